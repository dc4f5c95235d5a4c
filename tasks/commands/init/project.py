"""From files to `ssi.yaml`, which is tried on every delivery before it is written."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from ssi.cells.gaps import GAP_WORDS
from ssi.cells.spelling import counted, shown
from tasks.commands.init import warnings
from tasks.commands.init.draft import DraftFeed, render
from tasks.commands.init.naming import name_columns, own_name
from tasks.commands.init.overlap import report_overlap
from tasks.commands.init.series import find_series
from tasks.commands.init.survey import Survey, describe_column, find_key, read_series
from tasks.common.errors import DataError, PipelineError, Place, UsageError
from tasks.config import Column, Config
from tasks.config.document import Document
from tasks.config.settings import RESPONSE
from tasks.tables import fold, type_table
from tasks.tables.choices import NO_CHOICES, Choices
from tasks.tables.parsing.faults import describe, stopping


@dataclass(frozen=True)
class NewProject:
    config: str
    sources: dict[str, list[str]]
    warnings: tuple[str, ...]
    lines: tuple[str, ...]


def init_project(
    files: Sequence[Path], *, key: str, response: str, folder: Path, choices: Choices = NO_CHOICES
) -> NewProject:
    """Write `ssi.yaml` in `folder`. An existing one is never replaced."""
    target = folder / "ssi.yaml"
    if target.exists():
        raise _exists(target)
    if fold(key) == fold(response):
        raise UsageError(f"{shown(key)} cannot be both the key and the response.")
    found = find_series(files, folder)
    surveys = [
        read_series(series, folder, [key, response], choices, is_alone=len(found) == 1)
        for series in found
    ]
    key_names = _key_names(surveys, key, response)
    labels = _response_feed(key_names, key, response)
    drafts = [_source(survey, in_file, key, response) for survey, in_file in key_names.items()]
    key = own_name(key, "key")
    sources = name_columns([it for it in drafts if it.columns], [key, *labels.columns])
    if not sources:
        raise DataError("The files have no column of numbers or categories to predict from.")

    name = re.sub(r"[^\w.-]+", "_", folder.resolve().name).strip("._")[:100] or "project"
    text = render(name, key, labels, sources)
    config = Config.model_validate(Document(text).content)
    by_path = {survey.series.path: survey for survey in surveys}
    remarks, labelled = _try_out(config, by_path)
    used = {feed.path: by_path[feed.path] for feed in (labels, *sources)}
    keys = {path: it.keys(key_names[it]) for path, it in used.items()}
    overlap = report_overlap(keys, labelled)
    remarks += [
        *warnings.split_keys(keys),
        *warnings.split_sources(surveys),
        *warnings.unused_responses(key_names, response, labels.path, labelled),
        *warnings.drafted_gaps(config, by_path),
    ]
    _write(target, text)
    unused = [draft for draft in drafts if not draft.columns]
    lines = [*_summary(labels, sources, unused), "", *overlap, "", f"Wrote {target}. Next: ssi run"]
    columns = {source.name: list(source.columns) for source in sources}
    return NewProject(str(target), columns, tuple(remarks), tuple(lines))


def _key_names(surveys: list[Survey], key: str, response: str) -> dict[Survey, str]:
    """What each source calls the key."""
    named = [survey for survey in surveys if survey.latest.find(key) is not None]
    if not named:
        raise _in_no_file(surveys, key, "--key")
    known = pc.unique(pa.chunked_array([survey.keys(key) for survey in named]))
    return {it: key if it in named else find_key(it, key, known, response) for it in surveys}


def _in_no_file(surveys: list[Survey], column: str, flag: str) -> UsageError:
    headers = [f"{it.latest.name} has {it.latest.listing}." for it in surveys[:10]]
    return UsageError("\n".join([f"{flag}: no file has a column {shown(column)}.", *headers]))


def _key_from(in_file: str, key: str) -> str | None:
    return None if in_file == own_name(key, "key") else in_file


def _response_feed(key_names: dict[Survey, str], key: str, response: str) -> DraftFeed:
    holders = [survey for survey in key_names if survey.latest.find(response) is not None]
    if not holders:
        raise _in_no_file(list(key_names), response, "--response")
    survey = max(
        holders, key=lambda it: pc.sum(pc.not_equal(it.stacked(response)[0], "")).as_py() or 0
    )
    column = describe_column(survey, response, key_names[survey], is_response=True)
    if isinstance(column, str):
        raise DataError(
            f"the response {shown(response)} must be numbers or categories. Found: {column}.",
            Place(survey.series.path),
        )
    name = own_name(response, RESPONSE)
    column = column.model_copy(
        update={"since": None, "from_": None if name == response else response}
    )
    key_from = _key_from(key_names[survey], key)
    return DraftFeed(RESPONSE, survey.series.path, key_from, {name: column}, {}, survey.choices)


def _source(survey: Survey, key_in_file: str, key: str, response: str) -> DraftFeed:
    raw = survey.latest
    roles = (raw.find(key_in_file), raw.find(response))
    found: dict[str, Column | str] = {
        name: describe_column(survey, name, key_in_file) if name else "a column without a name"
        for at, name in enumerate(raw.header)
        if at not in roles and (not name or raw.find(name) == at)
    }
    for earlier in survey.deliveries.values():
        gone = (name for name in earlier.header if name and raw.find(name) is None)
        found |= dict.fromkeys(gone, "absent from the latest delivery")
    return DraftFeed(
        survey.series.name,
        survey.series.path,
        _key_from(key_in_file, key),
        {name: it for name, it in found.items() if isinstance(it, Column)},
        {name: it for name, it in found.items() if isinstance(it, str)},
        survey.choices,
    )


def _try_out(config: Config, surveys: dict[str, Survey]) -> tuple[list[str], pa.Array]:
    """What a run will warn of, and the keys that have a response."""
    remarks: list[str] = []
    labelled = []
    for name, feed in config.feeds.items():
        for day, raw in surveys[str(feed.path)].deliveries.items():
            typed = type_table(raw, config.rules(name, day))
            remarks += typed.notes
            if typed.rejection:
                raise stopping(typed.rejection, "written")
            if len(typed.faults):
                count = counted(len(typed.faults), "fault")
                remarks.append(
                    f"{describe(raw, typed.faults.iloc[0])} A run will quarantine {count}."
                )
            if name == RESPONSE:
                labelled.append(pa.array(typed.rows.dropna()[config.key], pa.string()))
    return list(dict.fromkeys(remarks)), pa.chunked_array(labelled).combine_chunks()


def _summary(labels: DraftFeed, sources: list[DraftFeed], unused: list[DraftFeed]) -> list[str]:
    ((name, column),) = labels.columns.items()
    lines = [f"The response {shown(name)} is a {column.type}, in {labels.path}."]
    for source in sources:
        lines.append(
            f"Source {source.name}: {counted(len(source.columns), 'column')} in {source.path}"
        )
        lines += [f"  {remark}" for remark in _remarks(source)]
    for draft in unused:
        if draft.path != labels.path or draft.left_out:
            lines.append(f"No covariate in {draft.path}")
            lines += [f"  {remark}" for remark in _remarks(draft)]
    return lines


def _remarks(feed: DraftFeed) -> list[str]:
    remarks = [f"Its key is {shown(feed.key_from)}."] if feed.key_from else []
    for name, column in feed.columns.items():
        if column.from_:
            remarks.append(f"Renamed {shown(column.from_)} to {shown(name)}, as its name is taken.")
        if column.missing:
            remarks.append(f"In {shown(name)}, a gap is {' or '.join(map(shown, column.missing))}.")
        remarks += [
            f"In {shown(name)}, {shown(level)} is a category and not a gap."
            for level in column.levels or ()
            if fold(level) in GAP_WORDS
        ]
    return remarks + [f"Left out {shown(name)}: {holds}." for name, holds in feed.left_out.items()]


def _write(target: Path, text: str) -> None:
    try:
        with target.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise _exists(target) from None
    except OSError as error:
        raise PipelineError(f"{target} cannot be written: {error.strerror}.") from None


def _exists(target: Path) -> UsageError:
    return UsageError(f"{target} exists already. Edit it, or move it away to start again.")

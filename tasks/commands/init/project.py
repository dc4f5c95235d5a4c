"""From files to `ssi.yaml`, which is tried on every delivery before it is written."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ssi.cells.spelling import counted, shown
from tasks.commands.init import warnings
from tasks.commands.init.blanks import covariates_of, draft_blanks
from tasks.commands.init.dates import UNRECOGNISED, days_of, describe_dates
from tasks.commands.init.draft import DraftSource, render
from tasks.commands.init.naming import name_columns, name_in, own_name
from tasks.commands.init.overlap import report_links, report_overlap
from tasks.commands.init.routes import Route, find_routes
from tasks.commands.init.series import find_series
from tasks.commands.init.sources import InitRequest, draft_source
from tasks.commands.init.summary import summary
from tasks.commands.init.survey import Survey, describe_column, read_series
from tasks.commands.init.timing import DecisionDates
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
    files: Sequence[Path],
    *,
    key: str,
    response: str,
    folder: Path,
    choices: Choices = NO_CHOICES,
    decided: str | None = None,
    date_format: str | None = None,
) -> NewProject:
    """Write `ssi.yaml` in `folder`. An existing one is never replaced."""
    target = folder / "ssi.yaml"
    if target.exists():
        raise _exists(target)
    if fold(key) == fold(response):
        raise UsageError(f"{shown(key)} cannot be both the key and the response.")
    try:
        Column.can_give_a_date(date_format)
    except ValueError as error:
        raise UsageError(f"--date-format: {error}.") from None
    all_series = find_series(files, folder)
    surveys = [
        read_series(series, folder, [key, response], choices, is_alone=len(all_series) == 1)
        for series in all_series
    ]
    if all(survey.latest.find(key) is None for survey in surveys):
        raise _in_no_file(surveys, key, "--key")
    routes = find_routes(surveys, key, response)
    key_names = {
        survey: route.column
        for survey, route in routes.items()
        if route.by.table is None and not route.doubt
    }
    labels = _response_source(surveys, routes, key_names, key, response)
    decision = _decision(routes, key_names, decided, labels, date_format) if decided else None
    by_path = {survey.series.path: survey for survey in surveys}
    labelled_in = by_path[labels.path]
    outcomes = routes[labelled_in].for_records(labelled_in, response)
    [label] = labels.columns.values()
    if not label.is_category:
        outcomes = labelled_in.as_numbers(response, outcomes, label.missing)
    request = InitRequest(response, outcomes, routes, decision, date_format)
    drafts = [draft_source(survey, request) for survey in surveys]
    key = own_name(key, "key")
    sources = name_columns([draft for draft in drafts if draft.columns], [key, *labels.columns])
    if decision:
        holder = next(
            settings for settings in sources if settings.path == decision.table.series.path
        )
        decided = name_in(holder, decision.name)
    _require_covariates(sources, decided)

    name = re.sub(r"[^\w.-]+", "_", folder.resolve().name).strip("._")[:100] or "project"
    config = Config.model_validate(Document(render(name, key, labels, sources, decided)).content)
    remarks, rows = _try_out(config, by_path)
    labelled = pa.array(rows[RESPONSE].dropna()[key], pa.string())
    tables = {
        draft.name: covariates_of(config, draft, rows[draft.name], route, decision)
        for draft in sources
        if not (route := routes[by_path[draft.path]]).doubt and not draft.summaries
    }
    blanks = draft_blanks(tables)
    used = {source.path: by_path[source.path] for source in (labels, *sources)}
    keys = {
        path: survey.keys(key_names[survey]) for path, survey in used.items() if survey in key_names
    }
    overlap, links = report_overlap(keys, labelled), report_links(routes)
    overlap = links if links and len(keys) == 1 else [*overlap, *links]
    remarks += [
        *warnings.split_keys(keys),
        *warnings.split_sources(surveys),
        *warnings.unused_responses(key_names, response, labels.path, labelled),
        *warnings.drafted_gaps(config, by_path),
        *warnings.drafted_flags(used.values(), choices.flags),
        *warnings.of_links_and_time(sources, is_decided=bool(decided)),
    ]
    _write(target, render(name, key, labels, sources, decided, blanks))
    sure = [settings for settings in sources if not settings.doubt]
    unused = [draft for draft in drafts if not draft.columns]
    lines = [*summary(labels, sure, unused, blanks), "", *overlap]
    lines += ["", f"Wrote {target}. Next: ssi run"]
    columns = {name: list(config.covariates_of(name)) for name in config.sources}
    return NewProject(str(target), columns, tuple(remarks), tuple(lines))


def _decision(
    routes: dict[Survey, Route],
    key_names: dict[Survey, str],
    decided: str,
    labels: DraftSource,
    date_format: str | None,
) -> DecisionDates:
    """The decision dates, from the response's file if it has the column, or else another."""
    holders = [
        survey
        for survey in key_names
        if survey.latest.find(decided) is not None and not routes[survey].has_many_rows
    ]
    if not holders:
        raise UsageError(
            f"--decided: no file with one row for each key has a column {shown(decided)}."
        )
    table = max(holders, key=lambda survey: survey.series.path == labels.path)
    column = describe_dates(table, decided, date_format, is_known=True)
    if not isinstance(column, Column):
        contents = column or f"no dates, or {UNRECOGNISED}"
        if date_format and UNRECOGNISED in contents:
            contents = f"values that are not dates in the format {date_format}"
        raise DataError(f"it holds {contents}.", Place(table.series.path, column=decided))
    texts = routes[table].for_records(table, decided).dropna()
    days = pd.Series(days_of(table.texts(decided, list(texts)), column), texts.index)
    return DecisionDates(table, decided, column, days)


def _require_covariates(sources: list[DraftSource], decided: str | None) -> None:
    for source in sources:
        covariates = [name for name, column in source.columns.items() if column.type != "id"]
        if not source.doubt and (source.summaries or set(covariates) - {decided}):
            return
    advice = " ".join(
        f"{source.doubt} If it is, give both one name." for source in sources if source.doubt
    )
    raise DataError(
        "The files have no column of numbers or categories to predict from.", advice=advice
    )


def _in_no_file(surveys: list[Survey], column: str, flag: str) -> UsageError:
    headers = [f"{survey.latest.name} has {survey.latest.listing}." for survey in surveys[:10]]
    return UsageError("\n".join([f"{flag}: no file has a column {shown(column)}.", *headers]))


def _key_from(in_file: str, key: str) -> str | None:
    return None if in_file == own_name(key, "key") else in_file


def _response_source(
    surveys: list[Survey],
    routes: dict[Survey, Route],
    key_names: dict[Survey, str],
    key: str,
    response: str,
) -> DraftSource:
    anywhere = [survey for survey in surveys if survey.latest.find(response) is not None]
    if not anywhere:
        raise _in_no_file(surveys, response, "--response")
    if not (holders := [survey for survey in anywhere if survey in key_names]):
        reason = f"has the response, but no column {shown(key)}. Name its own key with --key."
        raise DataError.of_file(anywhere[0].series.path, reason).advised(
            routes[anywhere[0]].doubt or ""
        )
    survey = max(
        holders,
        key=lambda holder: pc.sum(pc.not_equal(holder.stacked(response)[0], "")).as_py() or 0,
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
    draft = DraftSource(RESPONSE, survey.series.path, key_from, {name: column}, {}, survey.choices)
    if not column.is_category:
        return draft
    statuses = pc.unique(survey.categories(response, column.levels).values).drop_null().to_pylist()
    return replace(draft, statuses=tuple(sorted(set(statuses) - set(column.missing))))


def _try_out(
    config: Config, surveys: dict[str, Survey]
) -> tuple[list[str], dict[str, pd.DataFrame]]:
    """Type every delivery. Returns the warnings, and the rows of each source without summaries."""
    remarks: list[str] = []
    rows: dict[str, list[pd.DataFrame]] = {}
    for name, source in config.all_sources.items():
        for day, raw in surveys[str(source.path)].deliveries.items():
            typed = type_table(raw, config.rules(name, day))
            remarks += typed.notes
            if typed.rejection:
                raise stopping(typed.rejection, "written")
            if len(typed.faults):
                count = counted(len(typed.faults), "fault")
                remarks.append(
                    f"{describe(raw, typed.faults.iloc[0])} A run will quarantine {count}."
                )
            if name == RESPONSE or not config.sources[name].summaries:
                rows.setdefault(name, []).append(typed.rows)
    return list(dict.fromkeys(remarks)), {name: pd.concat(parts) for name, parts in rows.items()}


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

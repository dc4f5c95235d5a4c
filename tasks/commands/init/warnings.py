"""Warnings on a draft that is valid, but probably not what the user means."""

import re
from collections.abc import Collection, Iterable, Iterator
from itertools import combinations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ssi.cells.notation import readings
from ssi.cells.spelling import counted, shown
from tasks.commands.init.draft import DraftSource
from tasks.commands.init.survey import Survey
from tasks.config import Config
from tasks.tables import fold
from tasks.tables.parsing.codes import Code, described
from tasks.tables.parsing.keys import near_miss

_COMPARED_KEYS = 100_000


def split_keys(keys: dict[str, pa.Array]) -> Iterator[str]:
    """Warn of keys spelled two ways, as 0042 and 42. Longer keys still match, and hide it."""
    for (path, ours), (other, theirs) in combinations(keys.items(), 2):
        if hint := near_miss(_unmatched(ours, theirs), _unmatched(theirs, ours)):
            yield f"{path} may spell some keys unlike {other}, so they will not be joined. {hint}"


def _unmatched(keys: pa.Array, among: pa.Array) -> list[str]:
    return keys.filter(pc.invert(pc.is_in(keys, among)))[:_COMPARED_KEYS].to_pylist()


def split_sources(surveys: list[Survey]) -> Iterator[str]:
    """Warn of files with the same columns whose names differ only in digits, like 20260131."""
    groups: dict[tuple[str, frozenset[str]], list[str]] = {}
    for survey in surveys:
        path, columns = survey.series.path, frozenset(map(fold, survey.latest.header))
        groups.setdefault((re.sub(r"\d+", "0", path), columns), []).append(path)
    for first, *others in groups.values():
        if others:
            yield (
                f"{first} and {others[0]} have the same columns, but are taken for different "
                "sources. If they are deliveries of one, date their names as YYYY-MM-DD."
            )


def unused_responses(
    key_names: dict[Survey, str], response: str, chosen: str, labelled: pa.Array
) -> Iterator[str]:
    for survey, key in key_names.items():
        if survey.series.path != chosen and survey.latest.find(response) is not None:
            count = pc.sum(pc.invert(pc.is_in(survey.keys(key), labelled))).as_py()
            if count:
                yield (
                    f"{survey.series.path} also has {shown(response)}, and {counted(count, 'key')} "
                    f"with none in {chosen}. Only that file's responses are used."
                )


def drafted_gaps(config: Config, surveys: dict[str, Survey]) -> Iterator[str]:
    """The signs and special codes that the draft lists under `missing`, with their counts."""
    for source in config.all_sources.values():
        survey = surveys[str(source.path)]
        for name, column in source.columns.items():
            in_file, missing = column.from_ or name, (*source.missing, *column.missing)
            values = readings(pa.array(missing, pa.string())).with_point
            if np.isnan(values).all():
                if missing and column.is_category:
                    yield from survey.categories(in_file, column.levels).notes
                continue
            numbers = survey.numbers(in_file, ())
            codes = [
                Code(text, int((numbers == value).sum()))
                for text, value in zip(missing, values, strict=True)
                if not np.isnan(value)
            ]
            yield (
                f"{source.path}, column {in_file}: {described(codes)}. The draft has "
                f"'missing: [{', '.join(code.text for code in codes)}]'; take out any real amount."
            )


def drafted_flags(surveys: Iterable[Survey], given: Collection[str]) -> Iterator[str]:
    for survey in surveys:
        if found := [flag for flag in survey.choices.flags if flag not in given]:
            yield (
                f"{survey.series.path}: took {' and '.join(map(shown, found))} after a number for "
                "a flag, which is dropped. The draft has 'flags'; take out any that is a unit."
            )


def of_links_and_time(sources: list[DraftSource], *, is_decided: bool) -> Iterator[str]:
    for source in sources:
        if source.doubt:
            yield f"{source.doubt} So {source.name} is only a comment in ssi.yaml, until you say."
            continue
        yield from source.warnings
        if is_decided and source.summaries and not source.timing:
            yield f"{source.path} has no date, so rows from after a decision cannot be left out."
    if not is_decided and (timed := [source.path for source in sources if source.timing]):
        yield (
            f"{timed[0]} has dated rows, and all up to today will count, also those from after "
            "the outcome. If each record is decided on a day of its own, name that with --decided."
        )

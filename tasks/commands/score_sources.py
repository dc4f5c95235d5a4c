"""Predict from the sources' own files. The daily run's code builds the records; none is stored."""

import dataclasses
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import pandas as pd

from ssi.cells.new_rows import Remark
from ssi.serving import Model
from tasks.commands.scorer import ScoredBlock, ScoredFile, Scorer, check_output
from tasks.common.errors import DataError, Place, UsageError
from tasks.config import Config, Source
from tasks.config.field_error import not_among
from tasks.config.links import holders
from tasks.config.project import ProjectFolder
from tasks.history.inputs import mark_of
from tasks.history.stores import open_tracker
from tasks.modelling.bounds import bounds_as_text
from tasks.modelling.records import Records
from tasks.records.join import Join, joined
from tasks.tables import read_chunked
from tasks.tables.choices import Choices
from tasks.tables.frames import read_frame
from tasks.tables.parsing.selection import is_among
from tasks.tables.temporary import TempObjects
from tasks.verdict.baseline import trusted_deliveries
from tasks.warehouse import Connection, Delivery, TypedDelivery, arrivals, temporary_rows


@dataclass(frozen=True)
class SourceFile:
    source: str
    path: Path  # or, for a DataFrame, what messages call it
    frame: pd.DataFrame | None = field(default=None, compare=False)


@dataclass(frozen=True)
class NewRecords:
    join: Join  # in the files' order
    faults: dict[SourceFile, pd.DataFrame]
    rejection: DataError | None
    stored: frozenset[str]  # the sources of which the warehouse has deliveries
    warnings: tuple[str, ...]


def score_sources(
    project: ProjectFolder,
    files: Sequence[SourceFile],
    output: Path | None,
    number: int | None,
    choices: Choices,
    with_reasons: bool = False,
    day: date | None = None,
) -> ScoredFile:
    check_output(output, [file.path for file in files])
    scorer = Scorer.open(project, output, number, with_reasons, builds_records=True)
    day = day or project.config.today()
    config, batches = project.config.as_of(day), TempObjects[ScoredBlock]()
    with new_records(project, files, choices, day) as new:
        faults = list(new.faults.values())
        warnings = [*new.warnings, *new.join.warnings(), *scorer.list_faults(faults, new.rejection)]
        if not len(new.join):
            raise DataError("it has no rows to score.", Place(str(files[0].path)))
        check_output(output, [], len(new.join))
        trusted = trusted_deliveries(open_tracker(project))
        for records in new.join.blocks():
            rows = _without_changed_presences(scorer.model, records.covariates)
            for name, bounds in bounds_as_text(records).items():
                rows[name] = rows[name].astype(object).mask(bounds.notna(), bounds)
            reading = scorer.model.read(pd.concat([rows, records.inputs], axis=1), decimal=".")
            doubts = _untrusted(new.join, records, trusted)
            remarks = (*_remarks_on_sources(config, new, records), *doubts, *reading.remarks)
            batches.append(ScoredBlock(records.keys, dataclasses.replace(reading, remarks=remarks)))
    return scorer.write(batches, sum(map(len, faults)), warnings)


@contextmanager
def new_records(
    project: ProjectFolder, files: Sequence[SourceFile], choices: Choices, day: date
) -> Iterator[NewRecords]:
    """Build a record for each key in the files, as a run for `day` would if it were sent them."""
    project = project.as_of(day)
    config = project.config
    _check_sources(config, files)
    typed_deliveries, given, faults, warnings = {}, {}, {}, []
    with temporary_rows.unchanged(project.warehouse_path) as warehouse:
        for name, source in config.sources.items():
            known = arrivals.stored(warehouse, project, name)
            stored = arrivals.up_to(day, source, known)
            typed_deliveries[name] = temporary_rows.typed_as_stored(warehouse, config, stored)
            source_files = [file for file in dict.fromkeys(files) if file.source == name]
            warnings += _not_ingested(project, name, known, source_files, day)
            for file in source_files:
                given[file], faults[file] = _typed(warehouse, config, file, choices)
                if not _would_count_twice(source, file, typed_deliveries[name]):
                    typed_deliveries[name].append(given[file])
                warnings += given[file].notes
        keyed = [given[file] for file in files if not config.sources[file.source].join]
        rejection = next((typed.rejection for typed in given.values() if typed.rejection), None)
        held = {
            name
            for name in typed_deliveries
            if any(not typed.is_given for typed in typed_deliveries[name])
        }
        with joined(
            warehouse, config, typed_deliveries, day, temporary_rows.keys_in(keyed)
        ) as join:
            yield NewRecords(join, faults, rejection, frozenset(held), tuple(warnings))


def _without_changed_presences(model: Model, covariates: pd.DataFrame) -> pd.DataFrame:
    """Drop each `rows_in_*` column that has other levels than the model's, which then infers it.

    Adding a `std` to a window splits its level `some` into `one` and `several`.
    """
    names = [presence.reason for presence in model.applicability.presences]
    changed = [
        name
        for name in covariates.columns.intersection(names)
        if tuple(covariates[name].cat.categories) != model.levels[name]
    ]
    return covariates.drop(columns=changed)


def _check_sources(config: Config, files: Sequence[SourceFile]) -> None:
    for file in files:
        if file.source not in config.sources:
            raise UsageError(not_among(file.source, config.sources, "a source"))
    if all(config.sources[file.source].join for file in files):
        makers = [name for name, source in config.sources.items() if not source.join]
        raise UsageError(
            f"A source with 'join' makes no record. Give a file for {' or '.join(makers)} too."
        )


def _typed(
    warehouse: Connection, config: Config, file: SourceFile, choices: Choices
) -> tuple[TypedDelivery, pd.DataFrame]:
    """Parse `file` like a delivery of its source, with the flags on top. Also return its faults."""
    flags = choices.model_dump(exclude_defaults=True, include=set(Source.model_fields))
    source = config.sources[file.source].model_copy(update=flags)
    config = config.model_copy(update={"sources": config.sources | {file.source: source}})
    expected = [source.key or config.link_of(file.source)]
    expected += [column.from_ or name for name, column in source.columns.items()]
    if file.frame is None:
        table = read_chunked(file.path, source.read_options, name=str(file.path), expected=expected)
    else:
        table = read_frame(file.frame, str(file.path))
    return temporary_rows.typed_as_given(warehouse, config, file.source, table)


def _would_count_twice(
    source: Source, file: SourceFile, typed_deliveries: Sequence[TypedDelivery]
) -> bool:
    """Whether `file` holds events that a run has already ingested."""
    if not (source.has_events and source.is_dated and source.delivery == "changes"):
        return False
    ingested = {typed.delivery.sha256 for typed in typed_deliveries}
    return file.frame is None and arrivals.sha256_of(file.path) in ingested


def _not_ingested(
    project: ProjectFolder,
    name: str,
    known: Mapping[Delivery, str],
    given: Sequence[SourceFile],
    day: date,
) -> list[str]:
    """Warn of deliveries that wait for a run. `known` has the stored ones, with signatures."""
    source, paths = project.config.sources[name], {file.path.resolve() for file in given}
    ingested = {(delivery.day, delivery.sha256) for delivery in known}
    alone = project.config.model_copy(update={"sources": {name: source}})
    on_disk = arrivals.as_a_run_would_find(ProjectFolder(project.config_path, alone), known)
    waiting = [
        delivery.file
        for delivery in arrivals.up_to(day, source, on_disk)
        if delivery.source == name
        and (delivery.day, delivery.sha256) not in ingested
        and arrivals.locate(delivery.file, project.folder).resolve() not in paths
    ]
    if source.database and source.is_dated and day not in {delivery.day for delivery in known}:
        waiting.append(f"the query of {name} for {day}")
    more = f" and {len(waiting) - 1:,} more" if waiting[1:] else ""
    return [
        f"These scores do not use {file}{more}, which no run has ingested. "
        "Run 'ssi run' first, or see 'ssi status' if it has failed."
        for file in waiting[:1]
    ]


def _untrusted(
    join: Join, records: Records, trusted: Collection[tuple[date | None, str]]
) -> Iterator[Remark]:
    """Remark on the records that rest on a stored delivery which no good day has used."""
    reason = "this score rests on a file of a day that was held back or failed; see 'ssi status'"
    for name, source in join.config.sources.items():
        origins, in_effect = records.origins[name], join.matches[name].rows.typed_deliveries
        is_replaced = any(typed.is_given for typed in in_effect)
        for delivery in (typed.delivery for typed in in_effect if not typed.is_given):
            if (delivery.day, mark_of(delivery.sha256)) in trusted:
                continue
            rows = origins == delivery.label
            if not (source.is_dated and source.delivery == "changes"):
                rows |= origins.isna() & (not is_replaced)  # It may have lost the record's row.
            elif source.has_events:  # A record names only the last file that it has events from.
                rows = origins.cat.codes >= origins.cat.categories.get_loc(delivery.label)
            if rows.any():
                yield Remark("unsound", delivery.file, reason, rows.to_numpy())


def _remarks_on_sources(config: Config, new: NewRecords, records: Records) -> Iterator[Remark]:
    """Remark on each record's faults in the files, and on the sources that it has no row in."""
    for file, listed in new.faults.items():
        link = config.link_of(file.source)
        links = records.keys if link == config.key or records.ids is None else records.ids[link]
        for (column, reason), faults in listed.groupby(["column", "reason"], sort=False):
            place = f"{column or 'a row'} in {file.source}"
            yield Remark("bad", place, reason, is_among(links, faults["key"]))
    given, holder = {file.source for file in new.faults}, holders(config.sources, "id")
    for name, source in config.sources.items():
        # If the record's id came from the warehouse, then so would any rows for that id.
        is_known = source.join in holder and holder[source.join] not in given and name in new.stored
        if name not in given and not is_known:
            reason = "no file was given, and the warehouse has no row for this record"
            yield Remark("absent", name, reason, records.origins[name].isna().to_numpy())

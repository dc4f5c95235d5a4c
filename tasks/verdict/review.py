"""Run the checks on a day's records and models. A new check is called from `review`."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from typing import Literal

import numpy as np
import pandas as pd

from ssi.data import outputs
from ssi.serving import Model
from tasks.common.errors import Place
from tasks.config import Config
from tasks.config.settings import RESPONSE
from tasks.modelling.fit import Fit
from tasks.modelling.records import Records
from tasks.verdict import leaks, models, values
from tasks.verdict.cells import ColumnValues
from tasks.verdict.concern import Concern
from tasks.verdict.drift import share_move

# The chance of a false alarm on one day, which is shared among its columns.
_CHANCE = 1e-3
_SHRUNK = 0.75
_MOST_SCORED = 20_000


@dataclass(frozen=True)
class BaselineDay:
    """The day that a new one is compared with. Its tables are indexed by key."""

    table: pd.DataFrame  # as it was published
    origins: pd.DataFrame  # as in `Records`; with no columns for a day of ledger format 1
    deliveries: frozenset[tuple[date | None, str]]  # the day and the mark of each that it used
    has_response: bool  # the same as today's
    model: Model | None  # fitted without its held-out rows; None if it cannot be used
    is_later: bool = False
    in_random_sample: np.ndarray | None = None  # as in `Records`

    def scores(self) -> pd.DataFrame | None:
        """Return that day's predictions, unless they are of another response."""
        if not self.has_response:
            return None
        scores = self.table[list(filter(outputs.is_published, self.table))]
        return scores if self.in_random_sample is None else scores[self.in_random_sample]

    def cells(self, source: str, name: str, like: ColumnValues) -> ColumnValues | None:
        """Return a column's observed values, if that day had the column with the same type."""
        if name not in self.table or (source == RESPONSE and not self.has_response):
            return None
        observed = self.table[name]
        if outputs.flag_of(name) in self.table:
            observed = observed.mask(self.table[outputs.flag_of(name)])
        unnamed = pd.Series("", observed.index, "category")
        cells = ColumnValues(
            observed, _files(self.origins[source]) if source in self.origins else unnamed
        )
        return cells if cells.is_category == like.is_category else None


def review(
    config: Config, records: Records, fit: Fit, baseline: BaselineDay | None
) -> list[Concern]:
    """Return the concerns about the data or, if there are none, those about the model."""
    columns = list(_columns(config, records, baseline))
    # A baseline from a later day shows what was accepted, but its values are bound to differ.
    earlier = baseline if baseline and not baseline.is_later else None
    in_data = [
        *(_of_values(config, columns) if earlier else ()),
        *_of_wild_cells(config, columns, records),
        *_of_leaks(config, columns),
        *(
            _of_coverage(config, columns, earlier.in_random_sample, records.in_random_sample)
            if earlier
            else ()
        ),
    ]
    concerns = _first_of_each_place(in_data) or _of_models(records, fit, earlier, columns[-1])
    return [
        replace(concern, is_sampled=records.in_random_sample is not None) for concern in concerns
    ]


def losses_of(model: Model, testing: Records) -> np.ndarray | None:
    """Return each record's loss, or None if the model cannot score these records."""
    try:
        return model.losses(testing.covariates, testing.target)
    except ValueError:
        return None


@dataclass(frozen=True)
class _Column:
    source: str
    name: str
    now: ColumnValues
    then: ColumnValues | None


def _columns(config: Config, records: Records, baseline: BaselineDay | None) -> Iterator[_Column]:
    """Yield each covariate, and then the response."""
    table = pd.concat([records.covariates, records.response], axis=1).set_axis(records.keys)
    for source in config.all_sources:
        files = _files(records.origins[source]).set_axis(records.keys)
        for name in config.covariates_of(source):
            now = ColumnValues(table[name], files)
            yield _Column(
                source, name, now, baseline.cells(source, name, now) if baseline else None
            )


def _files(labels: pd.Series) -> pd.Series:
    """Return the file's name for each `Delivery.label`. One query's deliveries may share it."""
    names = [label.partition(" ")[2] for label in labels.cat.categories]
    files = pd.Categorical(names, list(dict.fromkeys(names)))
    return pd.Series(files.take(labels.cat.codes.to_numpy(), allow_fill=True), labels.index)


def _of_values(config: Config, columns: list[_Column]) -> Iterator[Concern]:
    for column in columns:
        chance = _CHANCE / len(columns)
        way = _comparison_for(config, column)
        if column.then and way == "whole":
            place = Place(_origin(config, column.source), column=column.name)
            yield from filter(None, [values.unlike_column(place, column.then, column.now, chance)])
        elif column.then and way == "by file":
            # A response is often empty at first.
            may_be_blank = column.source == RESPONSE
            yield from values.unlike_values(
                column.name, column.then, column.now, chance, may_be_blank
            )


def _of_wild_cells(config: Config, columns: list[_Column], records: Records) -> Iterator[Concern]:
    for column in columns:
        # With nothing to compare it with, a wild covariate is only a warning.
        if not column.now.is_category and (column.then or column.source == RESPONSE):
            fence = records.fences.get(column.name)
            yield from values.wild_values(column.name, column.then, column.now, config.key, fence)


def _comparison_for(config: Config, column: _Column) -> Literal["by file", "whole"] | None:
    """Say how a column is compared with the baseline, if at all.

    Days since a date, counts and sums grow by themselves. Dated events are left to `of_events`.
    """
    if (source := config.sources.get(column.source)) is None:
        return "by file"
    summary = source.summaries.get(column.name)
    declared = source.columns.get(summary.column if summary else column.name)
    if declared is not None and declared.type == "date":
        return None
    if not source.has_events:
        return "by file"
    grows = declared is None or (summary is not None and summary.is_zero_without_rows)
    return None if source.is_dated or grows else "whole"


def of_events(
    events: pd.DataFrame, files: pd.Series, is_in_baseline: np.ndarray
) -> Iterator[Concern]:
    """Compare each new delivery of a table of events with those that the baseline had."""
    for name, cells in events.items():
        then, now = (
            ColumnValues(cells[is_in_baseline], files[is_in_baseline]),
            ColumnValues(cells, files),
        )
        yield from values.unlike_values(str(name), then, now, _CHANCE / events.shape[1])


def _of_leaks(config: Config, columns: list[_Column]) -> Iterator[Concern]:
    *covariates, response = columns
    for column in covariates:
        place = Place(_origin(config, column.source), column=column.name)
        if concern := leaks.leak(place, column.now.values, response.now.values):
            then, answers = column.then, response.then
            if not (then and answers and leaks.leak(place, then.values, answers.values)):
                yield concern


def _of_coverage(
    config: Config, columns: list[_Column], *random_samples: np.ndarray | None
) -> Iterator[Concern]:
    """Flag a source that knows far fewer people than it did, as after a truncated snapshot."""
    for source in config.all_sources:
        pairs = [
            (column.then, column.now)
            for column in columns
            if column.source == source and column.then
        ]
        if not pairs:
            continue
        before, now = (
            np.logical_or.reduce([cells.values.notna().to_numpy() for cells in side])[
                slice(None) if in_random_sample is None else in_random_sample
            ]
            for side, in_random_sample in zip(zip(*pairs, strict=True), random_samples, strict=True)
        )
        had, has = int(before.sum()), int(now.sum())
        if has < _SHRUNK * had and share_move(had, len(before), has, len(before), _CHANCE):
            delivered = pairs[0][1].files.cat.categories
            place = delivered[-1] if len(delivered) else _origin(config, source)
            figures = f"{has:,}, against {had:,}"
            yield Concern(Place(place), f"{source} has values for far fewer records", figures)


def _of_models(
    records: Records, fit: Fit, baseline: BaselineDay | None, response: _Column
) -> Iterator[Concern]:
    is_tested = _thinned(records.held_out)
    testing = records.take(is_tested)
    if baseline and baseline.model and response.then:
        theirs = losses_of(baseline.model, testing) if len(testing) else None
        if theirs is not None:
            before = response.then.plain.reindex(response.now.values.index)
            is_new = (response.now.plain != before) & records.target.notna().to_numpy()
            is_scored = _thinned(is_new.to_numpy())
            yield from models.unpredictable(
                baseline.model,
                testing,
                is_new[is_tested],
                records.take(is_scored),
                response.now.files[is_scored].astype("str"),
                _CHANCE,
            )
            ours = fit.evaluation_model.losses(testing.covariates, testing.target)
            yield from filter(None, [models.jump(ours, theirs, testing.groups)])
    yield from filter(
        None, [models.unlike_its_trial(fit.model, fit.evaluation_model, testing, records.target)]
    )


def _thinned(rows: np.ndarray) -> np.ndarray:
    return rows & (np.cumsum(rows) % (1 + rows.sum() // _MOST_SCORED) == 0)


def _first_of_each_place(concerns: list[Concern]) -> list[Concern]:
    return list({concern.place: concern for concern in reversed(concerns)}.values())[::-1]


def _origin(config: Config, source: str) -> str:
    return config.all_sources[source].path or f"The source {source}"

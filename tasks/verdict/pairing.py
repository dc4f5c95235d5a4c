"""Pair today's records with the baseline day's, by key. Every check reads this one view."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import cache, cached_property, partial

import numpy as np
import pandas as pd

from tasks.common.errors import Place
from tasks.config import Config
from tasks.config.settings import RESPONSE
from tasks.modelling.records import Records
from tasks.verdict.baseline_day import BaselineDay
from tasks.verdict.cells import ColumnValues, file_of

# The chance of a false alarm from one check on one day, which is shared among the columns.
CHANCE = 1e-3
# A group that has both this many records and this share of them is a site rather than a person.
_LARGE_GROUP, _LARGE_SHARE = 30, 0.01


@dataclass(frozen=True)
class PairedColumn:
    source: str
    name: str
    now: ColumnValues
    then: ColumnValues | None
    # The baseline day has no values to compare, so `then` has today's for that day's keys.
    is_stand_in: bool = False


@dataclass(frozen=True)
class Pairing:
    config: Config
    records: Records
    baseline: BaselineDay | None
    day: date
    days: Mapping[str, date | None] = field(default_factory=dict)  # by `Delivery.label`

    @property
    def earlier(self) -> BaselineDay | None:
        """The baseline, unless it is from a later day, whose values are bound to differ."""
        return self.baseline if self.baseline and not self.baseline.is_later else None

    @property
    def chance(self) -> float:
        return CHANCE / len(self.columns)

    @cached_property
    def columns(self) -> list[PairedColumn]:
        """Each covariate, and then the response."""
        table = pd.concat([self.records.covariates, self.records.response], axis=1)
        return [
            self._paired(source, name, table[name])
            for source in self.config.all_sources
            for name in self.config.covariates_of(source)
        ]

    @property
    def response(self) -> PairedColumn:
        return self.columns[-1]

    def compared(self) -> Iterator[tuple[PairedColumn, ColumnValues]]:
        """Yield each column that can be compared with an earlier day, and its values then."""
        return ((one, one.then) for one in self.columns if self.earlier and one.then)

    def links(self) -> Iterator[PairedColumn]:
        """Yield each id that a source is joined by, as 1 where a record has it."""
        ids, config = self.records.ids, self.config
        for source, settings in config.sources.items():
            for name in settings.record_columns:
                if ids is not None and name in map(config.link_of, config.sources):
                    yield self._paired(source, name, _ones(ids[name].notna()), is_stored=False)

    def presence(self, source: str) -> PairedColumn:
        """Return a column that is 1 for the records with a row in the source, and else 0."""
        now = self._today(source, self.records.origins[source].notna().astype(float))
        baseline, then = self.baseline, None
        redefined = any(one.is_stand_in for one in self.columns if one.source == source)
        if baseline and source in baseline.origins and not redefined:
            files = baseline.origins[source]
            then = ColumnValues(files.notna().astype(float), files, now.groups, self._joined)
        return PairedColumn(source, source, now, then)

    def place(self, column: PairedColumn, keys: pd.Index | None = None) -> Place:
        """Name the file that has changed these records or, with no keys, the source's path."""
        name = column.name if column.name != column.source else None
        labels = column.now.files.cat.categories
        if keys is None or not len(labels):
            path = self.config.all_sources[column.source].path
            return Place(path or f"The source {column.source}", column=name)
        files = column.now.files.reindex(keys).dropna()
        if not len(files) and column.then and self._accumulates(column.source):
            files = column.then.files.reindex(keys).dropna()
        return Place(file_of(files.mode()[0] if len(files) else labels[-1]), column=name)

    def _paired(
        self, source: str, name: str, values: pd.Series, *, is_stored: bool = True
    ) -> PairedColumn:
        now, baseline = self._today(source, values), self.baseline
        if baseline is None or (source == RESPONSE and not baseline.has_response):
            return PairedColumn(source, name, now, None)
        if not is_stored or name in baseline.redefined:
            known = baseline.table.index.get_indexer(now.values.index) >= 0
            then = ColumnValues(now.values[known], now.files[known], now.groups, self._joined)
            return PairedColumn(source, name, now, then, is_stand_in=True)
        if name not in baseline.table:
            return PairedColumn(source, name, now, None)
        files = baseline.files(source)
        arrivals = cache(partial(self._arrivals, baseline, source, name))
        then = ColumnValues(baseline.observed(name), files, now.groups, arrivals)
        return PairedColumn(
            source, name, now, then if then.is_category == now.is_category else None
        )

    def _today(self, source: str, values: pd.Series) -> ColumnValues:
        keys, files = self._keys, self.records.origins[source]
        groups = self._groups[self.config.group or self.config.link_of(source)]
        return ColumnValues(values.set_axis(keys), files.set_axis(keys), groups)

    @cached_property
    def _keys(self) -> pd.Index:
        return pd.Index(self.records.keys)

    @cached_property
    def _groups(self) -> dict[str, pd.Series | None]:
        """Number the records that share each id. Those of a large group count one by one."""
        groups: dict[str, pd.Series | None] = {self.config.key: None}
        large = max(_LARGE_GROUP, _LARGE_SHARE * len(self.records))
        for name, ids in () if self.records.ids is None else self.records.ids.items():
            numbers = pd.Series(ids.factorize()[0], self._keys).where(ids.notna().to_numpy())
            groups[str(name)] = numbers.where(numbers.map(numbers.value_counts()) < large)
        return groups

    def _arrivals(self, baseline: BaselineDay, source: str, name: str) -> pd.Series:
        """Return the day on which each of the baseline's cells came, as a number."""
        delivered = self._delivered(baseline.files(source))
        if self._accumulates(source):
            return delivered.fillna(self._joined())
        # A snapshot repeats every row, so only the earlier days' tables show what was new.
        known = np.fmin(delivered, baseline.known_since(name))
        return known.where(baseline.observed(name).notna(), self._joined())

    def _joined(self) -> pd.Series:
        """Return the day on which each of the baseline's records came, as a number."""
        assert self.baseline
        days = [self._delivered(files) for _, files in self.baseline.origins.items()]
        return pd.concat([self.baseline.keys_known_since, *days], axis=1).min(axis=1)

    def _delivered(self, files: pd.Series) -> pd.Series:
        return files.map(
            {label: day.toordinal() for label, day in self.days.items() if day}
        ).astype(float)

    def _accumulates(self, source: str) -> bool:
        settings = self.config.all_sources[source]
        return settings.is_dated and settings.delivery == "changes"


def _ones(flags: pd.Series) -> pd.Series:
    return flags.astype(float).where(flags)

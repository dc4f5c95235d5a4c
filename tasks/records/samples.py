"""The samples of a day's records that are held in memory. On a small day, each is all of them."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa

from ssi.cells.spelling import counted
from ssi.data.wild import Fence, WildCells
from tasks.common.blocks import FEWEST_OF_A_LEVEL, FEWEST_VALUES, fitted_rows
from tasks.common.key_sampling import in_sample, sampling_rank
from tasks.config import Config
from tasks.modelling.assessment.uncertainty import FEWEST_GROUPS
from tasks.modelling.records import Records
from tasks.records.record_table import GROUP, HELD_OUT, KEY, RESPONSE, TRAINABLE, RecordTable

_MOST_UNLABELLED = 0.25  # of the sample, while there are labelled records to take their place
_LARGEST_WHOLE_GROUP = 0.001  # as a share of the sample
_MOST_LEVELS = 2_000
_MOST_WILD, _FEWEST_WILD = 0.01, 10  # of each column, in an extract: a share, or else a count
_FEW_OF_A_CLASS = 1_000


class Samples:
    """A sample takes the lowest sampling ranks, so a record tends to stay in it from day to day."""

    def __init__(self, config: Config, table: RecordTable) -> None:
        self.table, self._config = table, config
        self.size = config.fit_rows or fitted_rows(len(config.covariates))

    @cached_property
    def fitted(self) -> Records:
        """The records that the methods learn from and are scored on.

        They are a random sample, topped up so that no column or level is missing.
        """
        table, census = self.table, self.table.census
        if len(table) <= self.size:
            return table.where("true")
        unlabelled = census.rows - census.labelled
        share = min(unlabelled / census.rows, _MOST_UNLABELLED)
        unlabelled = min(unlabelled, max(self.size - census.labelled, round(share * self.size)))
        chosen = [
            self._lowest(f"{RESPONSE} IS NULL", unlabelled),
            self._lowest(f"{RESPONSE} IS NOT NULL", self.size - unlabelled),
        ]
        return self._numbered([*chosen, *self._top_ups(self._numbered(chosen))])

    def share(self, other_rows: int = 0) -> float:
        """Return the largest share that fits in a sample, of this day and one of `other_rows`."""
        return min(self.size / max(len(self.table), other_rows, 1), 1.0)

    def extract(self, share: float, fresh: Collection[str] = (), of_each: int = 0) -> Records:
        """Return a random `share` of the records, the wildest, and more from new deliveries.

        `fresh` has the labels of those deliveries. All are sampled at one rate, but each gives
        about `of_each` records at least.
        """
        if share >= 1:
            return self.fitted
        table = self.table
        counts = [
            (table.census.deliveries[str(source)] * origins.cat.categories.isin(fresh)).tolist()
            for source, origins in table.outline.origins.items()
        ]
        rate = self.size / max(min(sum(map(sum, counts)), len(table)), 1)
        limits = [
            f"{[max(rate, of_each / count) if count else 0.0 for count in source]}::DOUBLE[]"
            for source in counts
        ]
        by_origin = [f"({rates})[origins_{source} + 1]" for source, rates in enumerate(limits)]
        drawn = f"sampling_rank < greatest({share}::DOUBLE, {', '.join(by_origin)})"
        records = table.where(drawn, also=self._wildest)
        fences = {str(cells.name): fence for _, cells, fence in self._fences}
        return replace(records, in_random_sample=in_sample(records.keys, share), fences=fences)

    def warnings(self) -> Iterator[str]:
        census, sample = self.table.census, self.fitted
        yield from self._too_few_held_out()
        if len(sample) < census.rows and self._config.imputation.draws:
            yield (
                f"The draws are of the {len(sample):,} records that the methods learn from. "
                f"For all {census.rows:,}, raise fit_rows."
            )
        if len(sample) < census.rows and census.classes:
            counts = sample.response.value_counts()
            for level, count in counts[counts < _FEW_OF_A_CLASS].tail(1).items():
                if census.classes[str(level)] > 2 * count:
                    yield (
                        f"The methods learn from a sample, which has only {count:,} of the "
                        f"{census.classes[str(level)]:,} records of one class. A higher fit_rows "
                        "would give a better model, and take more memory."
                    )

    def wild_cells(self) -> Iterator[WildCells]:
        """Yield each column's wild values with their keys, among all records."""
        for name, cells, fence in self._fences:
            wild = self._beyond(name, fence, f"{KEY}, {name}::DOUBLE", "record")
            if len(wild):
                low, high = self.table.query(
                    f"SELECT min({name}), max({name}) FROM records "
                    f"WHERE {name} BETWEEN $low AND $high",
                    low=fence.bounds[0],
                    high=fence.bounds[1],
                ).columns
                keys, values = (tuple(column.to_pylist()) for column in wild.columns)
                yield WildCells(cells.name, keys, values, low[0].as_py(), high[0].as_py())

    def _too_few_held_out(self) -> Iterator[str]:
        group, count = self._config.group, _count_groups(self.fitted.testing())
        if count >= FEWEST_GROUPS:
            return
        held_out = f"{counted(count, 'group')} of {group}" if group else counted(count, "record")
        remedy = (
            "A group is kept whole, so name an id with more values under 'group', or remove it."
            if group
            else "More records with a response are needed."
        )
        yield (
            f"The model's errors are unmeasured: {held_out} could be kept for testing, and at "
            f"least {FEWEST_GROUPS} are needed. It may be worse than always predicting the "
            f"average. {remedy}"
        )

    @cached_property
    def _fences(self) -> list[tuple[str, pd.Series, Fence]]:
        """For each column of numbers: its name in SQL, its sampled values, and their fence."""
        return [
            (name, cells, Fence.of(cells.to_numpy(float, na_value=np.nan)))
            for name, cells in _modelled(self.fitted)
            if not isinstance(cells.dtype, pd.CategoricalDtype)
        ]

    @cached_property
    def _wildest(self) -> list[int]:
        numbers, most = [], max(int(_MOST_WILD * self.size), _FEWEST_WILD)
        for name, _, fence in self._fences:
            order = f"greatest($low - {name}, {name} - $high) DESC, record LIMIT {most}"
            numbers += self._beyond(name, fence, "record", order)["record"].to_pylist()
        return numbers

    def _beyond(self, name: str, fence: Fence, columns: str, order: str) -> pa.Table:
        return self.table.query(
            f"SELECT {columns} FROM records WHERE {name} < $low OR {name} > $high ORDER BY {order}",
            low=fence.bounds[0],
            high=fence.bounds[1],
        )

    def _top_ups(self, sample: Records) -> Iterator[list[int]]:
        """Yield more records for each column or level that the sample has too little of.

        Records that are not held out come first, because every fit learns from those.
        """
        for name, cells in _modelled(sample.training()):
            if cells.count() < FEWEST_VALUES:
                yield self._lowest(f"{name} IS NOT NULL", FEWEST_VALUES, f"{HELD_OUT}, ")
            if isinstance(cells.dtype, pd.CategoricalDtype):
                scarce = np.flatnonzero(cells.value_counts(sort=False) < FEWEST_OF_A_LEVEL)
                if len(scarce):
                    yield self.table.query(
                        f"SELECT record FROM records WHERE {name} IN (SELECT unnest($codes)) "
                        f"QUALIFY row_number() OVER (PARTITION BY {name} "
                        f"ORDER BY {HELD_OUT}, sampling_rank) <= {FEWEST_OF_A_LEVEL}",
                        codes=scarce[:_MOST_LEVELS].tolist(),
                    )["record"].to_pylist()
        if sample.groups is not None and _count_groups(sample.training()) < FEWEST_GROUPS:
            # One huge group can fill the sample, and cross-validation needs several.
            yield self.table.query(f"""
                SELECT arg_min(record, sampling_rank) AS record FROM records WHERE {TRAINABLE}
                GROUP BY {GROUP} ORDER BY count(*) DESC, {GROUP} LIMIT {FEWEST_GROUPS}
            """)["record"].to_pylist()

    def _lowest(self, condition: str, count: int, first_by: str = "") -> list[int]:
        """Return the numbers of `count` random records among those that meet a condition.

        A small group is taken whole, so that the imputer sees what one person's records share.
        A few large groups would fill the sample, so their records are drawn one by one. Either
        way, each record has the same chance, and stays on its group's side of the held-out split.
        """
        rank = "sampling_rank"
        if self.table.outline.groups is not None:
            large = f"""
                SELECT {GROUP} FROM records
                GROUP BY ALL HAVING count(*) > {_LARGEST_WHOLE_GROUP * self.size}
            """
            rank = f"CASE WHEN {GROUP} IN ({large}) THEN {rank} ELSE {sampling_rank(GROUP)} END"
        return self.table.query(
            f"SELECT record FROM records WHERE {condition} "
            f"ORDER BY {first_by}{rank}, record LIMIT {count}"
        )["record"].to_pylist()

    def _numbered(self, chosen: list[list[int]]) -> Records:
        return self.table.where("false", also=[record for part in chosen for record in part])


def _count_groups(records: Records) -> int:
    """Count the groups that have a response."""
    return records.groups_or_keys[records.response.notna()].nunique()


def _modelled(records: Records) -> Iterator[tuple[str, pd.Series]]:
    """Yield the covariates and the response, with their names in SQL."""
    for position, (_, cells) in enumerate(records.covariates.items()):
        yield f"covariates_{position}", cells
    yield RESPONSE, records.response

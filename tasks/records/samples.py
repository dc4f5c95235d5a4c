"""The parts of a day's records that are held in memory. A small day's are all of them."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa

from ssi.data.wild import Fence, WildCells
from tasks.common.blocks import FEWEST_OF_A_LEVEL, FEWEST_VALUES, fitted_rows
from tasks.common.key_sampling import in_sample, sampling_rank
from tasks.config import Config
from tasks.modelling.records import Records
from tasks.records.record_table import KEY, RESPONSE, RecordTable

_MOST_UNLABELLED = 0.25  # of the sample, while there are labelled records to take their place
_MOST_LEVELS = 2_000
_MOST_WILD, _FEWEST_WILD = 0.01, 10  # of each column, in an extract: a share, or else a count
_FEW_OF_A_CLASS = 1_000


class Samples:
    """They are drawn by lot, so a record tends to stay in them from day to day."""

    def __init__(self, config: Config, table: RecordTable) -> None:
        self.table, self._has_draws = table, bool(config.imputation.draws)
        self.size = config.fit_rows or fitted_rows(len(config.covariates))

    @cached_property
    def fitted(self) -> Records:
        """What the methods learn from and are scored on. It has every column and level."""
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
        return self._with([*chosen, *self._top_ups(self._with(chosen))])

    def share(self, other_rows: int = 0) -> float:
        """Of a plain random sample that keeps this day, and another of so many rows, in bounds."""
        return min(self.size / max(len(self.table), other_rows, 1), 1.0)

    def extract(self, share: float, fresh: Collection[str] = (), of_each: int = 0) -> Records:
        """A `share` of the records, those with wild values, and more from `fresh` deliveries.

        Those are named by their labels. They have one rate, but give at least `of_each`.
        """
        if share >= 1:
            return self.fitted
        table = self.table
        counts = [
            table.census.deliveries[str(source)] * origins.cat.categories.isin(fresh)
            for source, origins in table.outline.origins.items()
        ]
        rate = self.size / max(min(sum(int(own.sum()) for own in counts), len(table)), 1)
        limits = [
            f"{[max(rate, of_each / count) if count else 0.0 for count in own.tolist()]}::DOUBLE[]"
            for own in counts
        ]
        by_origin = [f"({own})[origins_{at} + 1]" for at, own in enumerate(limits)]
        drawn = f"lot < greatest({share}::DOUBLE, {', '.join(by_origin)})"
        records = table.where(drawn, also=self._wildest)
        fences = {str(cells.name): fence for _, cells, fence in self._fences}
        return replace(records, in_random_sample=in_sample(records.keys, share), fences=fences)

    def warnings(self) -> Iterator[str]:
        census, sample = self.table.census, self.fitted
        if len(sample) < census.rows and self._has_draws:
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
        """Every one, by key."""
        for name, cells, fence in self._fences:
            found = self._beyond(name, fence, f"{KEY}, {name}::DOUBLE", "record")
            if len(found):
                low, high = self.table.query(
                    f"SELECT min({name}), max({name}) FROM records "
                    f"WHERE {name} BETWEEN $low AND $high",
                    low=fence.bounds[0],
                    high=fence.bounds[1],
                ).columns
                keys, values = (tuple(column.to_pylist()) for column in found.columns)
                yield WildCells(cells.name, keys, values, low[0].as_py(), high[0].as_py())

    @cached_property
    def _fences(self) -> list[tuple[str, pd.Series, Fence]]:
        """The fitted records show what is usual."""
        return [
            (name, cells, Fence.of(cells.to_numpy(float, na_value=np.nan)))
            for name, cells in _modelled(self.fitted)
            if not isinstance(cells.dtype, pd.CategoricalDtype)
        ]

    @cached_property
    def _wildest(self) -> list[int]:
        found, most = [], max(int(_MOST_WILD * self.size), _FEWEST_WILD)
        for name, _, fence in self._fences:
            order = f"greatest($low - {name}, {name} - $high) DESC, record LIMIT {most}"
            found += self._beyond(name, fence, "record", order)["record"].to_pylist()
        return found

    def _beyond(self, name: str, fence: Fence, columns: str, order: str) -> pa.Table:
        return self.table.query(
            f"SELECT {columns} FROM records WHERE {name} < $low OR {name} > $high ORDER BY {order}",
            low=fence.bounds[0],
            high=fence.bounds[1],
        )

    def _top_ups(self, sample: Records) -> Iterator[list[int]]:
        """Records that are not held out come first, as only those teach every fit."""
        for name, cells in _modelled(sample.training()):
            if cells.count() < FEWEST_VALUES:
                yield self._lowest(f"{name} IS NOT NULL", FEWEST_VALUES, "held_out, ")
            if isinstance(cells.dtype, pd.CategoricalDtype):
                scarce = np.flatnonzero(cells.value_counts(sort=False) < FEWEST_OF_A_LEVEL)
                if len(scarce):
                    yield self.table.query(
                        f"SELECT record FROM records WHERE {name} IN (SELECT unnest($codes)) "
                        f"QUALIFY row_number() OVER (PARTITION BY {name} ORDER BY held_out, lot) "
                        f"<= {FEWEST_OF_A_LEVEL}",
                        codes=scarce[:_MOST_LEVELS].tolist(),
                    )["record"].to_pylist()

    def _lowest(self, condition: str, count: int, first_by: str = "") -> list[int]:
        """The records of one `group` stay together."""
        lot = "lot" if self.table.outline.groups is None else sampling_rank("groups_0")
        return self.table.query(
            f"SELECT record FROM records WHERE {condition} "
            f"ORDER BY {first_by}{lot}, record LIMIT {count}"
        )["record"].to_pylist()

    def _with(self, chosen: list[list[int]]) -> Records:
        return self.table.where("false", also=[record for part in chosen for record in part])


def _modelled(records: Records) -> Iterator[tuple[str, pd.Series]]:
    """Under their names in SQL."""
    for at, (_, cells) in enumerate(records.covariates.items()):
        yield f"covariates_{at}", cells
    yield RESPONSE, records.response

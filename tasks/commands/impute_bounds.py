"""Bounds such as `<5` and `>500` in a column of numbers, which `ssi impute` imputes within."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ssi.adaptive.censored import CensoredRegression
from ssi.cells.spelling import counted, matches, shown
from ssi.data.columns import holds_numbers
from ssi.data.schema import Schema
from tasks.tables.choices import Choices, for_column
from tasks.tables.chunks import ChunkedTable
from tasks.tables.inference.table import Block, InferredTable

_SIGN = r"\s*([<>]=?|[≤≥])\s*"
_NUMBER = r"[-+]?[.,]?\d[\d.,' ]*([eE][-+]?\d+)?%?\s*"
_FEW_VALUES = 10  # With no more exact values, <1, 1, 2 and >2 are the levels of a scale.


class TableWithBounds(InferredTable):
    """Its blocks have an estimate in the place of each bound, so other gaps are filled given it."""

    def __init__(
        self, chunks: ChunkedTable, choices: Choices, *, key: str | None, response: str | None
    ) -> None:
        self._regressions: dict[str, CensoredRegression] = {}
        bounds = {
            at: texts
            for at, texts in _bounds_in(chunks).items()
            if not texts.isin(for_column(choices.missing, chunks.outline.header[at])).any()
        }
        # Only the types show which columns are numbers, so the others get their signs back.
        while True:
            super().__init__(
                _without_signs(chunks, list(bounds)), choices, key=key, response=response
            )
            self._bounds = {chunks.outline.header[at]: cells for at, cells in bounds.items()}
            kept = {at: bounds[at] for at in bounds if self._is_amount(chunks.outline.header[at])}
            if len(kept) == len(bounds):
                break
            bounds = kept
            del self.sample
        if bounds:
            self._fit(self.sample)
            del self.sample

    def __iter__(self) -> Iterator[Block]:
        return map(self._imputed, super().__iter__())

    @property
    def bounded_cells(self) -> int:
        return sum(map(len, self._bounds.values()))

    @property
    def bound_notes(self) -> list[str]:
        return [
            f"{self.outline.place(texts.index[0], name)}: {shown(texts.iloc[0])} is a bound. "
            f"{counted(len(texts), 'such cell')} in this column got a value within the bound."
            for name, texts in self._bounds.items()
        ]

    def with_drawn_bounds(self, long: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
        """Return the `long_table` of all rows with a draw for each bound, and first a gap."""
        block = Block.stacked(list(super().__iter__()))
        for name, texts in self._bounds.items():
            gaps = block.rows[name].mask(block.lines.isin(texts.index))
            copies = [self._within(block, name, rng) for _ in range(long[".imp"].max())]
            is_bound = np.tile(block.lines.isin(texts.index), len(copies) + 1)
            long[name] = long[name].mask(is_bound, pd.concat([gaps, *copies], ignore_index=True))
        return long

    def _is_amount(self, name: str) -> bool:
        rows = self.sample.rows
        if name not in self.covariates or not holds_numbers(rows[name]):
            return False
        return rows[name][~self.sample.lines.isin(self._bounds[name].index)].nunique() > _FEW_VALUES

    def _fit(self, sample: Block) -> None:
        self._schema = Schema.infer(self._modelled_rows(sample).dropna(axis=1, how="all"))
        values = self._schema.encode(self._modelled_rows(sample))
        for name in self._bounds:
            column, sides = self._schema.names.index(name), self._sides(sample, name)
            fitted = CensoredRegression.fit(values, self._schema.n_levels, column, sides)
            self._regressions[name] = fitted

    def _imputed(self, block: Block) -> Block:
        columns = {name: self._within(block, name) for name in self._regressions}
        return replace(block, rows=block.rows.assign(**columns)) if columns else block

    def _within(self, block: Block, name: str, rng: np.random.Generator | None = None) -> pd.Series:
        """Return a column with an estimate, or with `rng` a draw, for each of its bounds."""
        cells, sides = block.rows[name].copy(), self._sides(block, name)
        if not (rows := sides != 0).any():
            return cells
        values = self._schema.encode(self._modelled_rows(block)[rows])
        imputed = self._regressions[name].impute(values, sides[rows], rng)
        if cells.dtype.kind == "i":
            is_strict = ~self._bounds[name][block.lines[rows]].str.contains("[=≤≥]").to_numpy()
            nearest = cells[rows].to_numpy(float) + sides[rows] * is_strict
            imputed = np.rint(np.where((imputed - nearest) * sides[rows] < 0, nearest, imputed))
        cells[rows] = imputed
        return cells

    def _sides(self, block: Block, name: str) -> np.ndarray:
        """Return -1 where a row's value is below a bound, 1 where it is above one, and else 0."""
        sides = self._bounds[name].str.contains("[>≥]") * 2 - 1
        return (
            sides.reindex(block.lines, fill_value=0).to_numpy()
            * block.rows[name].notna().to_numpy()
        )

    def _modelled_rows(self, block: Block) -> pd.DataFrame:
        rows = block.rows[self.covariates]
        return rows if block.response is None else rows.join(block.response.rename(0))


def _bounds_in(chunks: ChunkedTable) -> dict[int, pd.Series]:
    """Return, by each column's position, its cells that look like a bound, indexed by line."""
    parts = defaultdict(list)
    for raw in chunks:
        for position, cells in enumerate(raw.cells.columns):
            if (rows := matches(cells, _SIGN + _NUMBER)).any():
                parts[position].append(pd.Series(cells.filter(rows).to_pylist(), raw.lines[rows]))
    return {position: pd.concat(texts) for position, texts in parts.items()}


def _without_signs(chunks: ChunkedTable, positions: list[int]) -> ChunkedTable:
    def tables() -> Iterator[pa.Table]:
        for table in chunks.tables():
            for at in positions:
                cells = pc.replace_substring_regex(table[at], rf"^{_SIGN}({_NUMBER})$", r"\2")
                table = table.set_column(at, str(at), cells)
            yield table

    return replace(chunks, tables=tables)

"""Bounds such as `<5` and `>500` in a column of numbers, which `ssi impute` imputes within."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from ssi.adaptive.censored import CensoredColumns
from ssi.cells import bounds
from ssi.cells.spelling import counted, shown
from ssi.data.columns import holds_numbers
from tasks.tables.choices import Choices, for_column
from tasks.tables.chunks import ChunkedTable
from tasks.tables.inference.table import Block, InferredTable

_FEW_VALUES = 10  # With no more exact values, <1, 1, 2 and >2 are the levels of a scale.


class TableWithBounds(InferredTable):
    """Its blocks have an estimate in the place of each bound, so other gaps are filled given it."""

    def __init__(
        self, chunks: ChunkedTable, choices: Choices, *, key: str | None, response: str | None
    ) -> None:
        self._censored: CensoredColumns | None = None
        found = {
            at: texts
            for at, texts in _bounds_in(chunks).items()
            if not texts.isin(for_column(choices.missing, chunks.outline.header[at])).any()
        }
        # Only the types show which columns are numbers, so the others get their signs back.
        while True:
            super().__init__(
                _without_signs(chunks, list(found)), choices, key=key, response=response
            )
            self._bounds = {chunks.outline.header[at]: cells for at, cells in found.items()}
            kept = {at: found[at] for at in found if self._is_amount(chunks.outline.header[at])}
            if len(kept) == len(found):
                break
            found = kept
            del self.sample
        if found:
            self._censored = CensoredColumns.fit(*self._with_sides(self.sample))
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

    def with_sides(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return all rows, with the nearest number for each bound, and the bounds' sides."""
        block = Block.stacked(list(super().__iter__()))
        rows, sides = self._with_sides(block)
        return block.rows.assign(**rows[list(sides)]), sides

    def with_drawn_bounds(self, long: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
        """Return the `long_table` of all rows with a draw for each bound, and first a gap."""
        block = Block.stacked(list(super().__iter__()))
        drawn = [
            self._imputed(block, rng).rows[list(self._bounds)] for _ in range(long[".imp"].max())
        ]
        for name, texts in self._bounds.items():
            gaps = block.rows[name].mask(block.lines.isin(texts.index))
            copies = [rows[name] for rows in drawn]
            is_bound = np.tile(block.lines.isin(texts.index), len(copies) + 1)
            long[name] = long[name].mask(is_bound, pd.concat([gaps, *copies], ignore_index=True))
        return long

    def _is_amount(self, name: str) -> bool:
        rows = self.sample.rows
        if name not in self.covariates or not holds_numbers(rows[name]):
            return False
        return rows[name][~self.sample.lines.isin(self._bounds[name].index)].nunique() > _FEW_VALUES

    def _imputed(self, block: Block, rng: np.random.Generator | None = None) -> Block:
        if self._censored is None:
            return block
        columns = self._censored.impute(*self._with_sides(block), rng)
        return replace(block, rows=block.rows.assign(**columns))

    def _with_sides(self, block: Block) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the modelled columns, with the nearest number for each bound, and their sides."""
        rows, sides = block.rows[self.covariates], {}
        for name, texts in self._bounds.items():
            of_lines = pd.Series(bounds.sides_of(pa.array(texts)), texts.index)
            sides[name] = (
                of_lines.reindex(block.lines, fill_value=0).to_numpy() * rows[name].notna()
            )
            values, is_whole = (
                rows[name].to_numpy(float, na_value=np.nan),
                rows[name].dtype.kind == "i",
            )
            within = bounds.just_within(values, sides[name].to_numpy(), is_whole=is_whole)
            rows[name] = pd.Series(within, rows.index).astype(rows[name].dtype)
        table = rows if block.response is None else rows.join(block.response.rename(0))
        return table, pd.DataFrame(sides)


def _bounds_in(chunks: ChunkedTable) -> dict[int, pd.Series]:
    """Return, by each column's position, its cells that look like a bound, indexed by line."""
    parts = defaultdict(list)
    for raw in chunks:
        for position, cells in enumerate(raw.cells.columns):
            if (rows := bounds.sides_of(cells) != 0).any():
                parts[position].append(pd.Series(cells.filter(rows).to_pylist(), raw.lines[rows]))
    return {position: pd.concat(texts) for position, texts in parts.items()}


def _without_signs(chunks: ChunkedTable, positions: list[int]) -> ChunkedTable:
    def tables() -> Iterator[pa.Table]:
        for table in chunks.tables():
            for at in positions:
                cells = bounds.without_signs(table[at], bounds.sides_of(table[at]))
                table = table.set_column(at, str(at), cells)
            yield table

    return replace(chunks, tables=tables)

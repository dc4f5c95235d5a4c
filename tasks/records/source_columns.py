"""Turn a source's matched rows into typed columns of the records, with zeros and reasons."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ssi.applicability.conditions import NONE
from ssi.cells.spelling import fold
from tasks.config import Column, Config
from tasks.config.absence import ONE, SEVERAL, SOME, windows_of
from tasks.config.columns import IMPUTED_ROLES
from tasks.config.links import holders
from tasks.modelling.links import Link
from tasks.records.as_of import MatchedBlock, Matches
from tasks.warehouse.views import SourceRows

Spellings = dict[str, str]  # for each text of a category, its level


@dataclass
class SourceColumns:
    """The columns of one block of records, which are added a source at a time."""

    config: Config
    keys: pd.Series
    days: NDArray[np.int64]
    columns: dict[str, pd.Series] = field(default_factory=dict)
    ids: dict[str, pd.Series] = field(default_factory=dict)
    present: dict[str, NDArray[np.bool_]] = field(default_factory=dict)
    # For each source, the records that are known to have nothing in it.
    lacking: dict[str, NDArray[np.bool_]] = field(default_factory=dict)

    def add(
        self, link: Link, rows: SourceRows, matched: MatchedBlock, spellings: dict[str, Spellings]
    ) -> None:
        config, name = self.config, link.source
        source = config.sources[name]
        links = self.ids.get(source.join or "", self.keys)
        lacking = self.lacking.get(link.through or "", np.zeros(len(links), dtype=bool))
        is_complete = source.absent == "none"
        # Without the id, or before any delivery, it is unknown what the source has.
        if is_complete and rows.typed_deliveries:
            lacking = lacking | (links.notna().to_numpy() & (matched.rank == 0))
        self.lacking[name] = lacking
        self.columns |= _columns_of(
            config, name, matched, self.days, lacking & is_complete, spellings
        )
        for column in holders({name: source}, "id"):
            self.ids[column] = matched.cells[column].astype("str")
        roles = (*IMPUTED_ROLES, "input")
        block = self.table(
            [one for one, rules in config.columns_of(name).items() if rules.role in roles]
        )
        gives = block.notna().any(axis=1).to_numpy() if block.shape[1] else matched.rank > 0
        self.present[name] = gives | lacking

    def table(self, names: Collection[str]) -> pd.DataFrame:
        return pd.DataFrame({name: self.columns[name] for name in names})


def _columns_of(
    config: Config,
    name: str,
    matched: MatchedBlock,
    decided: NDArray[np.int64],
    has_none: NDArray[np.bool_],
    spellings: Mapping[str, Spellings],
) -> dict[str, pd.Series]:
    """Return the source's columns. `has_none` flags the records known to have no row in it."""
    source = config.sources[name]
    cells = dict(matched.cells.items())
    is_known = (matched.rank > 0) | has_none
    for column, values in matched.cells.items():
        summary = source.summaries.get(str(column))
        read = source.columns.get(summary.column if summary else str(column))
        is_date = read is not None and read.type == "date"
        if summary and summary.is_zero_without_rows:
            cells[column] = values.mask(matched.rows_behind[column] == 0, 0).where(is_known)
        elif is_date:
            cells[column] = decided - (values if summary else np.floor(values))
    for window in windows_of(name, source, config.decided):
        rows = matched.rows_behind[window.covariates[0]] if source.summaries else matched.rank > 0
        levels = [NONE, ONE, SEVERAL] if ONE in window.levels else [NONE, SOME, SOME]
        cells[window.name] = pd.Series(np.take(levels, np.minimum(rows, 2))).where(is_known)

    unset = pd.Series(np.nan, index=matched.cells.index, dtype="str")
    return {
        column: with_dtype(cells.get(column, unset), rules, spellings.get(column, {}))
        for column, rules in config.columns_of(name).items()
    }


def spellings_of(matches: Matches, name: str, condition: str = "true") -> Spellings:
    """Map each spelling of a category's level to its commonest spelling in the deliveries."""
    cell = matches.cell(name)
    texts = matches.rows.query(f"""
        SELECT {cell} FROM {matches.table} WHERE {cell} IS NOT NULL AND {condition}
        GROUP BY {cell} ORDER BY count(*) DESC, {cell}
    """)[cell].to_pylist()
    commonest = {fold(text): text for text in reversed(texts)}
    return {text: commonest[fold(text)] for text in texts}


def with_dtype(values: pd.Series, column: Column, spellings: Spellings) -> pd.Series:
    """Return `values` in the column's dtype. A category gets the same levels in every block."""
    if not column.is_category:
        return values.astype("float64" if column.type == "number" else "Int64")
    values = values.astype("str").astype("category")
    if column.levels:
        return values.cat.set_categories(pd.Index(column.levels, dtype="str"))
    levels = pd.Index(sorted(set(spellings.values())), dtype="str")
    codes = levels.get_indexer([spellings[text] for text in values.cat.categories])
    unified = pd.Categorical.from_codes(np.append(codes, -1)[values.cat.codes], levels)
    return pd.Series(unified, name=values.name)

"""What the as-of join found, as a source's typed columns, with zeros and reasons for absence."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ssi.applicability.conditions import NONE
from ssi.cells.spelling import fold
from tasks.config import Column, Config
from tasks.config.absence import ONE, SEVERAL, SOME, windows_of
from tasks.config.links import holders
from tasks.modelling.links import Link
from tasks.records.as_of import Found, Matches
from tasks.warehouse.views import SourceRows

Spellings = dict[str, str]  # for each text of a category, its level


@dataclass
class Sources:
    """What the sources have given one block of records so far."""

    config: Config
    keys: pd.Series
    days: NDArray[np.int64]
    columns: dict[str, pd.Series] = field(default_factory=dict)
    ids: dict[str, pd.Series] = field(default_factory=dict)
    present: dict[str, NDArray[np.bool_]] = field(default_factory=dict)
    # For each source, the records that are known to have nothing in it.
    lacking: dict[str, NDArray[np.bool_]] = field(default_factory=dict)

    def add(
        self, link: Link, rows: SourceRows, found: Found, spellings: dict[str, Spellings]
    ) -> None:
        config, name = self.config, link.source
        source = config.sources[name]
        links = self.ids.get(source.join or "", self.keys)
        lacking = self.lacking.get(link.through or "", np.zeros(len(links), dtype=bool))
        is_complete = source.absent == "none"
        # Without the id, or before any delivery, it is unknown what the source has.
        if is_complete and rows.typed_deliveries:
            lacking = lacking | (links.notna().to_numpy() & (found.rank == 0))
        self.lacking[name] = lacking
        self.columns |= _block_of(config, name, found, self.days, lacking & is_complete, spellings)
        for column in holders({name: source}, "id"):
            self.ids[column] = found.cells[column].astype("str")
        block = self.table(config.covariates_of(name))
        gives = block.notna().any(axis=1).to_numpy() if block.shape[1] else found.rank > 0
        self.present[name] = gives | lacking

    def table(self, names: Collection[str]) -> pd.DataFrame:
        return pd.DataFrame({name: self.columns[name] for name in names})


def _block_of(
    config: Config,
    name: str,
    found: Found,
    decided: NDArray[np.int64],
    has_none: NDArray[np.bool_],
    spellings: Mapping[str, Spellings],
) -> dict[str, pd.Series]:
    """The source's covariates and monitors. `has_none` marks the records that surely lack it."""
    source = config.sources[name]
    cells = dict(found.cells.items())
    is_known = (found.rank > 0) | has_none
    for column, values in found.cells.items():
        summary = source.summaries.get(str(column))
        is_date = source.columns[summary.column if summary else str(column)].type == "date"
        if summary and summary.is_zero_without_rows:
            cells[column] = values.mask(found.rows_behind[column] == 0, 0).where(is_known)
        elif is_date:
            cells[column] = decided - (values if summary else np.floor(values))
    for window in windows_of(name, source, config.decided):
        rows = found.rows_behind[window.covariates[0]] if source.summaries else found.rank > 0
        levels = [NONE, ONE, SEVERAL] if ONE in window.levels else [NONE, SOME, SOME]
        cells[window.name] = pd.Series(np.take(levels, np.minimum(rows, 2))).where(is_known)

    columns = config.covariates_of(name)
    columns |= {
        column: rules
        for column, rules in config.monitors.items()
        if column in source.record_columns
    }
    unset = pd.Series(np.nan, index=found.cells.index, dtype="str")
    return {
        column: typed(cells.get(column, unset), rules, spellings.get(column, {}))
        for column, rules in columns.items()
    }


def spellings_of(matches: Matches, name: str, condition: str = "true") -> Spellings:
    """Deliveries may spell one level differently. The commonest spelling stands for all."""
    cell = matches.cell(name)
    texts = matches.rows.query(f"""
        SELECT {cell} FROM {matches.table} WHERE {cell} IS NOT NULL AND {condition}
        GROUP BY {cell} ORDER BY count(*) DESC, {cell}
    """)[cell].to_pylist()
    commonest = {fold(text): text for text in reversed(texts)}
    return {text: commonest[fold(text)] for text in texts}


def typed(values: pd.Series, column: Column, spellings: Spellings) -> pd.Series:
    if not column.is_category:
        return values.astype("float64" if column.type == "number" else "Int64")
    values = values.astype("str").astype("category")
    if column.levels:
        return values.cat.set_categories(pd.Index(column.levels, dtype="str"))
    levels = pd.Index(sorted(set(spellings.values())), dtype="str")
    codes = levels.get_indexer([spellings[text] for text in values.cat.categories])
    unified = pd.Categorical.from_codes(np.append(codes, -1)[values.cat.codes], levels)
    return pd.Series(unified, name=values.name)

"""What the as-of join found, as a source's typed columns, with zeros and reasons for absence."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ssi.applicability import NONE
from ssi.cells.spelling import fold
from tasks.config import Column, Config
from tasks.config.absence import ONE, SEVERAL, SOME, windows_of
from tasks.warehouse.as_of import Found


def block_of(
    config: Config, name: str, found: Found, decided: NDArray[np.int64], has_none: NDArray[np.bool_]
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
    return {column: typed(cells.get(column, unset), rules) for column, rules in columns.items()}


def typed(values: pd.Series, column: Column) -> pd.Series:
    if not column.is_category:
        return values.astype("float64" if column.type == "number" else "Int64")
    values = values.astype("str").astype("category")
    if column.levels:
        return values.cat.set_categories(pd.Index(column.levels, dtype="str"))
    # Deliveries may spell one level differently. The commonest spelling stands for all.
    counts = values.value_counts()
    spelling: dict[str, str] = {}
    for level in sorted(counts.index, key=lambda level: (-counts[level], level)):
        spelling.setdefault(fold(level), level)
    levels = pd.Index(sorted(spelling.values()), dtype="str")
    codes = levels.get_indexer([spelling[fold(level)] for level in values.cat.categories])
    unified = pd.Categorical.from_codes(np.append(codes, -1)[values.cat.codes], levels)
    return pd.Series(unified, name=values.name)

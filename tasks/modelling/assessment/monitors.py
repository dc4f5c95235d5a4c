"""The held-out figures for each level of the columns that no model sees."""

from itertools import pairwise

import numpy as np
import pandas as pd

from tasks.modelling.assessment.figures import Monitor
from tasks.modelling.assessment.outcome import Outcome
from tasks.modelling.assessment.quality import quality
from tasks.modelling.assessment.scored import Scored

_MOST_LEVELS = 12
_RANGES = 5
_UNKNOWN, _OTHERS = "(unknown)", "(others)"


def monitors(columns: pd.DataFrame | None, outcome: Outcome, scored: Scored) -> tuple[Monitor, ...]:
    """`columns` are those of the `scored` records."""
    if columns is None or not len(scored):
        return ()
    return tuple(
        Monitor(
            str(name),
            {
                level: quality(outcome, scored.take(rows))
                for level, rows in _rows_by_level(cells).items()
                if rows.any()
            },
        )
        for name, cells in columns.items()
    )


def _rows_by_level(cells: pd.Series) -> dict[str, np.ndarray]:
    levels = cells if isinstance(cells.dtype, pd.CategoricalDtype) else _ranges(cells.astype(float))
    counts = levels.value_counts(sort=False).loc[lambda counts: counts > 0]
    if len(counts) > _MOST_LEVELS:
        counts = counts.nlargest(_MOST_LEVELS - 1)
    rows = {str(level): (levels == level).to_numpy(bool) for level in counts.index}
    unknown = levels.isna().to_numpy()
    return rows | {_OTHERS: ~levels.isin(counts.index).to_numpy() & ~unknown, _UNKNOWN: unknown}


def _ranges(numbers: pd.Series) -> pd.Series:
    """A few distinct numbers are levels of their own. More are cut into fifths."""
    if numbers.nunique() <= _RANGES:
        return numbers.astype("category").cat.rename_categories(_spelled)
    edges = numbers.quantile(np.arange(1, _RANGES) / _RANGES, interpolation="lower").unique()
    names = [f"up to {_spelled(edges[0])}"]
    names += [f"over {_spelled(low)} to {_spelled(high)}" for low, high in pairwise(edges)]
    names += [f"over {_spelled(edges[-1])}"]
    return pd.cut(numbers, [-np.inf, *edges, np.inf], labels=names)


def _spelled(number: float) -> str:
    return f"{number:,}".removesuffix(".0")

"""The held-out figures for each level of the monitored columns, which no model sees."""

from itertools import pairwise

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from tasks.modelling.assessment.figures import Monitor
from tasks.modelling.assessment.outcome import Outcome
from tasks.modelling.assessment.quality import quality
from tasks.modelling.assessment.scored import Scored
from tasks.modelling.small_groups import SMALLEST_GROUP, is_large, large_levels

_MOST_LEVELS = 12
_RANGES = 5
_UNKNOWN, _OTHERS = "(unknown)", "(others)"
_UP_TO, _OVER = "up to ", "over "


def monitors(columns: pd.DataFrame | None, outcome: Outcome, scored: Scored) -> tuple[Monitor, ...]:
    """One monitor for each of the `columns`, whose rows are the `scored` records."""
    if columns is None or not len(scored):
        return ()
    return tuple(_monitor(str(name), cells, outcome, scored) for name, cells in columns.items())


def levels_to_erase(monitor: Monitor, remaining: pd.Series) -> set[str]:
    """A stored monitor's levels that are too small, or that none of the `remaining` cells has."""
    is_number = is_numeric_dtype(remaining)
    values = remaining.dropna().unique()
    in_use = {_OTHERS, _UNKNOWN, *(_spelled(float(x)) if is_number else str(x) for x in values)}
    if is_number:
        in_use.update(level for level in monitor.levels if level.startswith((_UP_TO, _OVER)))
    return {
        level
        for level, figures in monitor.levels.items()
        if figures.rows < SMALLEST_GROUP or level not in in_use
    }


def _monitor(name: str, cells: pd.Series, outcome: Outcome, scored: Scored) -> Monitor:
    """Small levels are pooled as the others, and so are the rarest of too many."""
    levels = cells if isinstance(cells.dtype, pd.CategoricalDtype) else _ranges(cells.astype(float))
    named = large_levels(levels, scored.groups)
    small = levels.nunique() - len(named)
    if len(named) > _MOST_LEVELS:
        named = list(levels.value_counts(sort=False)[named].nlargest(_MOST_LEVELS - 1).index)
    unknown = levels.isna().to_numpy()
    if unknown.any() and not is_large(scored.groups[unknown]):
        small, unknown = small + 1, np.zeros_like(unknown)
    members = {level: (levels == level).to_numpy(bool) for level in named}
    members |= {_OTHERS: ~levels.isin(named).to_numpy() & ~unknown, _UNKNOWN: unknown}
    qualities = {
        level: quality(outcome, scored.take(rows))
        for level, rows in members.items()
        if is_large(scored.groups[rows])
    }
    return Monitor(name, qualities, small)


def _ranges(numbers: pd.Series) -> pd.Series:
    """Cut the numbers into fifths. If only a few are distinct, each is a level of its own."""
    if numbers.nunique() <= _RANGES:
        return numbers.astype("category").cat.rename_categories(_spelled)
    edges = numbers.quantile(np.arange(1, _RANGES) / _RANGES, interpolation="lower").unique()
    names = [_UP_TO + _spelled(edges[0])]
    names += [f"{_OVER}{_spelled(low)} to {_spelled(high)}" for low, high in pairwise(edges)]
    names += [_OVER + _spelled(edges[-1])]
    return pd.cut(numbers, [-np.inf, *edges, np.inf], labels=names)


def _spelled(number: float) -> str:
    return f"{number:,}".removesuffix(".0")

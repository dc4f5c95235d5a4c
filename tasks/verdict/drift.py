"""Measure how new values differ from earlier ones, and whether recent days were like them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from tasks.verdict.cells import ColumnValues

FEWEST_EARLIER = 20
FEWEST_NEW = 3
DISTANCE = 0.25
RATIO = 2.0
SHRUNK = 0.75
_UNUSUAL = 1e-3  # the p-value under which a span of days differed from the rest
_UNLIKE = 0.01  # the p-value under which today differs from that span


@dataclass(frozen=True)
class Shift:
    is_large: bool
    p_value: float
    level: str | None = None  # of a category: the one that moved

    def is_clear(self, chance: float) -> bool:
        return self.is_large and self.p_value < chance


Measure = Callable[[pd.Series, pd.Series], Shift]


def stands_out(
    measure: Measure, then: ColumnValues, now: ColumnValues, new: pd.Series, chance: float
) -> Shift | None:
    """Return the shift of the `new` values from the baseline's, if it is large and unprecedented.

    A precedent is a span of recent days that was itself unusual, and like today. That allows for
    a change that was accepted, for slow drift and for weekends.
    """
    earlier, new = then.independent(then.plain), now.independent(new)
    if len(earlier) < FEWEST_EARLIER or len(new) < FEWEST_NEW:
        return None
    if not (shift := measure(earlier, new)).is_clear(chance):
        return None
    return None if has_precedent(measure, then, new) else shift


def has_precedent(measure: Measure, then: ColumnValues, new: pd.Series) -> bool:
    spans = (map(then.independent, sides) for sides in then.recent_spans())
    return any(
        min(len(span), len(others)) >= FEWEST_NEW
        and not measure(span, new).is_clear(_UNLIKE)
        and measure(others, span).p_value < _UNUSUAL
        for span, others in spans
    )


def by_distance(before: pd.Series, now: pd.Series, least: float = DISTANCE) -> Shift:
    """Compare numbers by the Kolmogorov-Smirnov distance, and categories by each level's share."""
    if now.dtype != np.float64:
        return _of_levels(before, now, lambda old, new: abs(new - old) >= least)
    test = stats.ks_2samp(before, now, method="asymp")
    return Shift(test.statistic >= least, test.pvalue)


def by_ratio(before: pd.Series, now: pd.Series) -> Shift:
    """Compare each level's share by its ratio, which shows a change in a rare one."""
    return _of_levels(before, now, lambda old, new: (new >= RATIO * old) | (old >= RATIO * new))


def by_coverage(before: pd.Series, now: pd.Series) -> Shift:
    """Compare the shares of ones among ones and zeros. Only a fall counts."""
    ones, rows = before.sum() + now.sum(), len(before) + len(now)
    p_value = stats.hypergeom.cdf(now.sum(), rows, ones, len(now))
    return Shift(now.mean() < SHRUNK * before.mean(), p_value)


def _of_levels(
    before: pd.Series, now: pd.Series, is_large: Callable[[pd.Series, pd.Series], pd.Series]
) -> Shift:
    """Apply Fisher's exact test to each level, with Bonferroni's correction."""
    old, new = before.value_counts().align(now.value_counts(), fill_value=0)
    drawn = stats.hypergeom(len(before) + len(now), old + new, len(now))
    tests = len(old) if len(old) > 2 else 1
    p_values = pd.Series(2 * tests * np.minimum(drawn.cdf(new), drawn.sf(new - 1)), old.index)
    moved = p_values[is_large(old / len(before), new / len(now)) & (p_values < _UNLIKE)]
    level = (moved if len(moved) else p_values).idxmin()
    return Shift(len(moved) > 0, p_values[level], str(level))

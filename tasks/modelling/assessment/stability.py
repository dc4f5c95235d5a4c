"""How far the scores have moved since the champion's own day."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssi.data import outputs

_BANDS = 10
_BAND_ROWS = 20
_PRIOR_ROWS = 0.5  # in each band, so that an empty one gives a finite index


@dataclass(frozen=True)
class Shift:
    """A population stability index, and the shares of the records in the champion's bands."""

    rows: int
    index: float
    by_chance: float  # the index that two samples of these sizes give on average
    shares: tuple[float, ...]


@dataclass(frozen=True)
class Stability:
    edges: tuple[float, ...]  # between the bands
    before: tuple[float, ...]
    everyone: Shift
    newcomers: Shift | None  # also alone, since one day's records hardly move a year's


def stability(before: pd.DataFrame, now: pd.DataFrame, focus: str | None) -> Stability | None:
    """Compare two days' predictions, which are indexed by key. None if there are too few."""
    column = outputs.PREDICTION if focus is None else outputs.PROBABILITY_PREFIX + focus
    if column not in before or min(len(before), len(now)) < 2 * _BAND_ROWS:
        return None
    old, new = before[column].to_numpy(float), now[column].to_numpy(float)
    count = min(len(old) // _BAND_ROWS, _BANDS)
    # An edge lies between two scores. On a tied score, a refit's rounding would move them all.
    distinct = np.unique(old[np.isfinite(old)])
    above = np.unique(distinct.searchsorted(np.sort(old)[np.arange(1, count) * len(old) // count]))
    above = above[(above > 0) & (above < len(distinct))]
    if not len(above):
        return None
    edges, is_new = (distinct[above - 1] + distinct[above]) / 2, ~now.index.isin(before.index)
    counts = _counts(old, edges)
    return Stability(
        edges=tuple(edges.tolist()),
        before=tuple((counts / len(old)).tolist()),
        everyone=_shift(counts, _counts(new, edges)),
        newcomers=_shift(counts, _counts(new[is_new], edges))
        if is_new.sum() >= 2 * _BAND_ROWS
        else None,
    )


def _counts(scores: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return np.bincount(edges.searchsorted(scores), minlength=len(edges) + 1)


def _shift(before: np.ndarray, now: np.ndarray) -> Shift:
    old, new = ((counts + _PRIOR_ROWS) / (counts + _PRIOR_ROWS).sum() for counts in (before, now))
    return Shift(
        rows=int(now.sum()),
        index=float((new - old) @ np.log(new / old)),
        by_chance=float((len(now) - 1) * (1 / before.sum() + 1 / now.sum())),
        shares=tuple((now / now.sum()).tolist()),
    )

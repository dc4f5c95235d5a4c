"""How far the records have moved since a model's own day, by its scores and by each column."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

_BANDS, _MOST_COLUMNS = 10, 5
_BAND_ROWS = 20
_BEYOND_CHANCE, _LEAST_INDEX = 3, 0.05  # for a column to be listed
_PRIOR_ROWS = 0.5  # in each band, so that an empty one gives a finite index


@dataclass(frozen=True)
class Shift:
    """A population stability index, and the shares of the records in the bands."""

    rows: int
    index: float
    by_chance: float  # the index that two samples of these sizes give on average
    shares: tuple[float, ...]


@dataclass(frozen=True)
class MovedColumn:
    """A column's population stability index, with its gaps as a band of their own."""

    name: str
    index: float
    missing_before: float
    missing_now: float


@dataclass(frozen=True)
class Stability:
    edges: tuple[float, ...]  # between the bands
    before: tuple[float, ...]
    everyone: Shift
    newcomers: Shift | None  # also alone, since one day's records hardly move a year's
    columns: tuple[MovedColumn, ...] = ()  # of the newcomers, if any; the largest move first

    def metrics(self) -> dict[str, float | None]:
        of_new = self.newcomers.index if self.newcomers else None
        return {"score_stability": self.everyone.index, "score_stability_new_records": of_new}


@dataclass(frozen=True)
class Population:
    """Some records' observed covariates, and one model's scores for them."""

    covariates: pd.DataFrame
    scores: np.ndarray


def stability(before: Population, now: Population, newcomers: Population) -> Stability | None:
    """Compare today's records, and the new ones alone, with the model's own. None if too few."""
    if min(len(before.scores), len(now.scores)) < 2 * _BAND_ROWS:
        return None
    if not len(edges := _edges(before.scores)):
        return None
    counts, has_new = _counts(before.scores, edges), len(newcomers.scores) >= 2 * _BAND_ROWS
    moved = _moved(before.covariates, (newcomers if has_new else now).covariates)
    return Stability(
        edges=tuple(edges.tolist()),
        before=tuple((counts / counts.sum()).tolist()),
        everyone=_shift(counts, _counts(now.scores, edges)),
        newcomers=_shift(counts, _counts(newcomers.scores, edges)) if has_new else None,
        columns=tuple(sorted(moved, key=lambda column: -column.index)[:_MOST_COLUMNS]),
    )


def _moved(before: pd.DataFrame, now: pd.DataFrame) -> Iterator[MovedColumn]:
    """Yield the columns that have moved by more than chance gives."""
    for name, old in before.items():
        if isinstance(old.dtype, pd.CategoricalDtype):
            # The rarer levels, and any new one, share a band.
            common = old.value_counts().index[:_BANDS].astype(object)
            bands = [common.get_indexer(cells.astype(object)) + 1 for cells in (old, now[name])]
        else:
            edges = _edges(old.dropna().to_numpy(float))
            bands = [
                edges.searchsorted(cells.to_numpy(float, na_value=np.nan))
                for cells in (old, now[name])
            ]
        gaps = old.isna().to_numpy(), now[name].isna().to_numpy()
        counts = np.array(
            [
                np.bincount(np.where(gap, 0, band + 1), minlength=_BANDS + 2)
                for gap, band in zip(gaps, bands, strict=True)
            ]
        )
        shift = _shift(*counts[:, counts.any(axis=0)])
        if shift.index > max(_BEYOND_CHANCE * shift.by_chance, _LEAST_INDEX):
            yield MovedColumn(str(name), shift.index, *(float(gap.mean()) for gap in gaps))


def _edges(values: np.ndarray) -> np.ndarray:
    """Return the edges of equal bands. Each lies between two values, so ties stay together."""
    count, distinct = min(len(values) // _BAND_ROWS, _BANDS), np.unique(values[np.isfinite(values)])
    ranks = np.arange(1, count) * len(values) // max(count, 1)
    above = np.unique(distinct.searchsorted(np.sort(values)[ranks]))
    # A value that most records share must not swallow the larger ones.
    above = np.unique(above.clip(min=1))
    above = above[above < len(distinct)]
    return distinct[above - 1] / 2 + distinct[above] / 2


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

"""The rows that the equations are solved on: all of them, or anchors that stand for the rest."""

from dataclasses import dataclass

import numpy as np

from ssi.data.table import group_rows
from ssi.storage import stored


@stored("graph.nodes")
@dataclass(frozen=True)
class Nodes:
    """m `points` sorted by pattern, their table `positions`, and the rows that each stands for."""

    points: np.ndarray
    positions: np.ndarray
    mass: np.ndarray


def choose_nodes(
    points: np.ndarray, size: int, offset: float = 0.5, emphasis: np.ndarray | None = None
) -> Nodes:
    """Return about `size` of the `points`, or all if there are no more.

    Anchors are taken at even steps through each pattern's rows in the order of their values, so
    the choice needs no seed and ignores the order of the table. Another `offset` in [0, 1) gives
    another sample of the same design. A row's `emphasis` multiplies its chance.
    """
    groups = [rows for _, rows in group_rows(np.isnan(points))]
    if len(points) <= size:
        order = np.concatenate(groups)
        return Nodes(points[order], order, np.ones(len(points)))
    key = sort_key(points)
    order = np.concatenate([rows[np.argsort(key[rows], kind="stable")] for rows in groups])
    counts = np.array([len(rows) for rows in groups])
    observed = ~np.isnan(points)[order]
    importance = _importance(observed, np.repeat(counts, counts))
    chance = _chances(importance if emphasis is None else importance * emphasis[order], size)
    taken = np.diff(np.floor(np.cumsum(chance) + offset), prepend=0) > 0
    lacks_donor = observed.any(axis=0) & ~observed[taken].any(axis=0)
    taken[observed.argmax(axis=0)[lacks_donor]] = True
    return Nodes(points[order[taken]], order[taken], 1 / chance[taken])


def remoteness(points: np.ndarray, numeric: np.ndarray) -> np.ndarray:
    """Return each row's largest squared standardised number, and at least 1.

    A row in a tail has few neighbours and an extreme value to give, so leaving it out costs more.
    """
    farthest = np.ones(len(points))
    for j in np.flatnonzero(numeric):
        np.fmax(farthest, points[:, j] ** 2, out=farthest)
    return farthest


def sort_key(points: np.ndarray) -> np.ndarray:
    """Return a number for each row that puts like rows together, whatever their units."""
    key = np.zeros(len(points))
    for j, column in enumerate(points.T):
        # Slightly different weights separate rows that hold the same codes in different columns.
        key += np.nan_to_num(column) * (1 + 1e-9 * np.sqrt(j + 2))
    return key


def _importance(observed: np.ndarray, pattern_size: np.ndarray) -> np.ndarray:
    """Give half of the sample to patterns, favouring rare ones, and half to scarce donors."""
    by_pattern = pattern_size**-0.5
    by_column = np.zeros(len(observed))
    for donors in observed.T:
        np.maximum(by_column, donors / max(donors.sum(), 1), out=by_column)
    return by_pattern / by_pattern.sum() + by_column / by_column.sum()


def _chances(importance: np.ndarray, size: int) -> np.ndarray:
    """Scale `importance` into probabilities that sum to `size`, none above 1."""
    certain = np.zeros(len(importance), dtype=bool)
    while True:
        chance = importance * (size - certain.sum()) / importance[~certain].sum()
        if not (chance[~certain] > 1).any():
            return np.where(certain, 1.0, chance)
        certain |= chance > 1

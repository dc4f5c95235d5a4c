"""Draw a number by matching, as in predictive mean matching with local residual draws.

A receiver takes the value of a similar donor, shifted by the difference between their expected
scores. Donors count as similar if they share a leaf of a random tree.
"""

from dataclasses import dataclass

import numpy as np
from sklearn.base import BaseEstimator

from ssi.adaptive.draws.rank_scale import Scale

_TREES = 20
_LEAF_DONORS = 7
_MOST_POINT_MASSES = 3
_POINT_MASS_SHARE = 0.05
_COPIED_SHARE = 0.1
_COPIED_OVER_CHANCE = 3.0


@dataclass(frozen=True)
class Donors:
    """Copies of rows in which one number was hidden. Each array starts with (copies,)."""

    rows: np.ndarray
    values: np.ndarray
    centres: np.ndarray  # the value's expected score
    predictors: np.ndarray  # from `PartialDraw.predictors`


@dataclass(frozen=True)
class CopiedColumn:
    """Another column that the number often equals, as a loan's size equals the sum asked for."""

    column: int
    flags: np.ndarray  # (copies,) where the two are equal


@dataclass(frozen=True)
class _Leaves:
    """One tree, and one copy of each donor, sorted by leaf and then by value."""

    tree: BaseEstimator
    leaves: np.ndarray
    copies: np.ndarray


@dataclass(frozen=True)
class Matcher:
    scale: Scale
    donors: Donors
    copied: CopiedColumn | None
    forest: list[_Leaves]

    def draw(
        self,
        centres: np.ndarray,
        predictors: np.ndarray,
        table: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Draw a value for each receiver. `table` holds their rows, with the draws so far."""
        chosen, low, high = self._choose(_tree_inputs(centres, predictors), rng)
        scores = self.scale.score(self.donors.values[chosen], rng.random(len(chosen)))
        drawn = self.scale.value(scores + centres - self.donors.centres[chosen]).clip(low, high)
        if self.copied is None:
            return drawn
        return np.where(self.copied.flags[chosen], table[:, self.copied.column], drawn)

    def _choose(
        self, inputs: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return a donor copy from each receiver's leaf in a random tree, and bounds for the draw.

        A leaf's lowest or highest value is a bound if it occurs twice. So in a leaf of zeros, a
        draw stays zero.
        """
        chosen, bounds = np.empty(len(inputs), dtype=np.intp), np.empty((2, len(inputs)))
        tree_numbers = rng.integers(len(self.forest), size=len(inputs))
        for number in np.unique(tree_numbers):
            assigned, member = tree_numbers == number, self.forest[number]
            leaves = member.tree.apply(inputs[assigned])
            first, end = (member.leaves.searchsorted(leaves, side) for side in ("left", "right"))
            chosen[assigned] = member.copies[rng.integers(first, end)]
            values = self.donors.values[member.copies]
            low, second = values[first], values[np.minimum(first + 1, end - 1)]
            high, last_but_one = values[end - 1], values[np.maximum(end - 2, first)]
            bounds[0, assigned] = np.where(low == second, low, -np.inf)
            bounds[1, assigned] = np.where(high == last_but_one, high, np.inf)
        return chosen, bounds[0], bounds[1]


def fit_matcher(
    scale: Scale, donors: Donors, copied: CopiedColumn | None, rng: np.random.Generator
) -> Matcher:
    from sklearn.tree import ExtraTreeRegressor  # Scoring does without it.

    inputs = _tree_inputs(donors.centres, donors.predictors)
    targets = _targets(scale, donors, copied)
    forest = []
    for seed in rng.integers(2**31, size=_TREES).tolist():
        # Several copies of one row would fill a leaf with one value.
        shuffled = rng.permutation(len(inputs))
        copies = shuffled[np.unique(donors.rows[shuffled], return_index=True)[1]]
        tree = ExtraTreeRegressor(min_samples_leaf=_LEAF_DONORS, random_state=seed)
        leaves = tree.fit(inputs[copies], targets[copies]).apply(inputs[copies])
        order = np.lexsort((donors.values[copies], leaves))
        forest.append(_Leaves(tree, leaves[order], copies[order]))
    return Matcher(scale, donors, copied, forest)


def find_copied_column(donors: Donors, others: dict[int, np.ndarray]) -> CopiedColumn | None:
    """Find the column, if any, that equals the donors' values far more often than by chance.

    `others` holds the same copies' cells in each candidate column.
    """
    # Copies come in random order, so reversing them pairs unrelated rows.
    excess = {
        column: np.mean(cells == donors.values)
        - _COPIED_OVER_CHANCE * np.mean(cells[::-1] == donors.values)
        for column, cells in others.items()
    }
    best = max(excess, key=excess.__getitem__, default=None)
    if best is None or excess[best] < _COPIED_SHARE:
        return None
    return CopiedColumn(best, others[best] == donors.values)


def _tree_inputs(centres: np.ndarray, predictors: np.ndarray) -> np.ndarray:
    return np.column_stack([centres, predictors]).astype(np.float32)


def _targets(scale: Scale, donors: Donors, copied: CopiedColumn | None) -> np.ndarray:
    """Return what the trees split on: the score, the residual, its size, and some flags.

    The flags mark the commonest point masses, and the values that equal the copied column.
    """
    scores = scale.score(donors.values)
    errors = scores - donors.centres
    errors /= np.sqrt(np.mean(errors**2)) or 1.0
    values, counts = np.unique(donors.values, return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[:_MOST_POINT_MASSES]
    point_masses = values[commonest[counts[commonest] > _POINT_MASS_SHARE * len(scores)]]
    flags = [donors.values == value for value in point_masses] + ([copied.flags] if copied else [])
    # Flags are doubled, as their standard deviation is at most 0.5. The first two targets are
    # halved, as the expected score already accounts for most of them.
    return np.column_stack(
        [scores / 2, errors / 2, np.abs(errors), *(2.0 * flag for flag in flags)]
    )

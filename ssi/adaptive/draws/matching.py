"""A number's draw: the value of a like donor, moved by as much as the two rows' centres differ."""

from dataclasses import dataclass

import numpy as np
from sklearn.tree import ExtraTreeRegressor

from ssi.adaptive.draws.rank_scale import Scale

_TREES = 20
_LEAF_DONORS = 7
_MOST_HEAPS = 3
_HEAP_SHARE = 0.05
_ECHO_SHARE = 0.1
_ECHO_OVER_CHANCE = 3.0


@dataclass(frozen=True)
class Donors:
    """Copies of rows in which one number was hidden. Each array starts with (copies,)."""

    rows: np.ndarray
    values: np.ndarray
    centres: np.ndarray  # the score that was expected of the value
    traits: np.ndarray  # what else was known of the copy


@dataclass(frozen=True)
class CopiedColumn:
    """Another column that the number often repeats, as a loan's size repeats the sum asked for."""

    column: int
    flags: np.ndarray  # (copies,) where it does


@dataclass(frozen=True)
class _Leaves:
    """One tree, with a copy of each donor, sorted by leaf and then by value."""

    tree: ExtraTreeRegressor
    leaves: np.ndarray
    copies: np.ndarray


@dataclass(frozen=True)
class Matcher:
    scale: Scale
    donors: Donors
    echo: CopiedColumn | None
    forest: list[_Leaves]

    def draw(
        self, centres: np.ndarray, traits: np.ndarray, table: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw a value for each receiver. `table` holds their rows, as far as they are drawn."""
        chosen, low, high = self._choose(_places(centres, traits), rng)
        scores = self.scale.score(self.donors.values[chosen], rng.random(len(chosen)))
        drawn = self.scale.value(scores + centres - self.donors.centres[chosen]).clip(low, high)
        if self.echo is None:
            return drawn
        return np.where(self.echo.flags[chosen], table[:, self.echo.column], drawn)

    def _choose(
        self, places: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A copy from each receiver's leaf in a random tree, and the bounds that the leaf sets.

        A lowest or highest value is a bound if it repeats. So among zeros, a draw stays zero.
        """
        chosen, bounds = np.empty(len(places), dtype=np.intp), np.empty((2, len(places)))
        which = rng.integers(len(self.forest), size=len(places))
        for number in np.unique(which):
            own, part = which == number, self.forest[number]
            leaves = part.tree.apply(places[own])
            first, end = (part.leaves.searchsorted(leaves, side) for side in ("left", "right"))
            chosen[own] = part.copies[rng.integers(first, end)]
            values = self.donors.values[part.copies]
            low, second = values[first], values[np.minimum(first + 1, end - 1)]
            high, last_but_one = values[end - 1], values[np.maximum(end - 2, first)]
            bounds[0, own] = np.where(low == second, low, -np.inf)
            bounds[1, own] = np.where(high == last_but_one, high, np.inf)
        return chosen, bounds[0], bounds[1]


def fit_matcher(
    scale: Scale, donors: Donors, echo: CopiedColumn | None, rng: np.random.Generator
) -> Matcher:
    places, targets = _places(donors.centres, donors.traits), _targets(scale, donors, echo)
    forest = []
    for seed in rng.integers(2**31, size=_TREES).tolist():
        # Several copies of one row would fill a leaf with one value.
        shuffled = rng.permutation(len(places))
        copies = shuffled[np.unique(donors.rows[shuffled], return_index=True)[1]]
        tree = ExtraTreeRegressor(min_samples_leaf=_LEAF_DONORS, random_state=seed)
        leaves = tree.fit(places[copies], targets[copies]).apply(places[copies])
        order = np.lexsort((donors.values[copies], leaves))
        forest.append(_Leaves(tree, leaves[order], copies[order]))
    return Matcher(scale, donors, echo, forest)


def find_copied_column(donors: Donors, others: dict[int, np.ndarray]) -> CopiedColumn | None:
    """Of the copies' cells in `others`, by column, find those that equal theirs beyond chance."""
    # Copies come in random order, so reversing them pairs strangers.
    excess = {
        column: np.mean(cells == donors.values)
        - _ECHO_OVER_CHANCE * np.mean(cells[::-1] == donors.values)
        for column, cells in others.items()
    }
    best = max(excess, key=excess.__getitem__, default=None)
    if best is None or excess[best] < _ECHO_SHARE:
        return None
    return CopiedColumn(best, others[best] == donors.values)


def _places(centres: np.ndarray, traits: np.ndarray) -> np.ndarray:
    return np.column_stack([centres, traits]).astype(np.float32)


def _targets(scale: Scale, donors: Donors, echo: CopiedColumn | None) -> np.ndarray:
    """What a leaf's donors should share: their size, their error and its size, and any heap."""
    scores = scale.score(donors.values)
    errors = scores - donors.centres
    errors /= np.sqrt(np.mean(errors**2)) or 1.0
    values, counts = np.unique(donors.values, return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[:_MOST_HEAPS]
    heaps = values[commonest[counts[commonest] > _HEAP_SHARE * len(scores)]]
    flags = [donors.values == heap for heap in heaps] + ([echo.flags] if echo else [])
    # A flag's deviation is at most a half. The centre has already taken most of the first two.
    return np.column_stack(
        [scores / 2, errors / 2, np.abs(errors), *(2.0 * flag for flag in flags)]
    )

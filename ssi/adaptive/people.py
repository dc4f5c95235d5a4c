"""Repeated measurements: move a gap's estimate towards the person's values in their other rows.

With m the model's estimate and t the linear trend, which both see only the row itself,

    estimate = m + a·(x̄ − m) + b·(x̃ − m) + c·(t − t̄) + d·(t − t̃)

A bar is the mean over the person's other rows that have the column, and a tilde that over the
nearest such rows before and after. The last two terms allow for how this row differs from those.
The weights are fitted on masked copies, separately for people with few and many such rows.
"""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from ssi.adaptive.draws.partial_draw import PointEstimates, point_estimates
from ssi.adaptive.masked_copies import FEWEST_DONORS, MaskedCopies, mask_copies_like
from ssi.adaptive.model import AdaptiveModel
from ssi.numerics.threads import quiet_libraries

_COUNTS = (1, 2, 4)  # the fewest other values in each class that has weights of its own
_PRIOR_ROWS = 5.0  # shrinks each weight, as so many rows that show no effect would
_LEAST_GAIN = 0.02  # of the squared error, beyond what the weights gain by chance
_MOST_GAPS = 0.1  # among a column's receivers, in another column that its trend may use
_MOST_ROUNDS = 10


@dataclass(frozen=True)
class People:
    """The rows `values`, whose `key` numbers each one's person."""

    model: AdaptiveModel
    values: np.ndarray
    key: np.ndarray
    _trends: dict[int, np.ndarray] = field(default_factory=dict)

    @quiet_libraries()
    def refill(self, filled: np.ndarray) -> None:
        """Replace the estimates in `filled` of the columns that a person's other rows inform."""
        model, columns = self.model, list(self.model.person_weights)
        asked = np.isnan(self.values) & np.isin(np.arange(self.values.shape[1]), columns)
        for rows in model.chunks(np.where(asked, np.nan, 0)):
            alone = point_estimates(model, model.rows(self.values[rows]), asked[rows])
            estimates = self.informed(alone, rows, asked[rows], self.values).estimates
            for j in columns:
                values = model.encoding.decode(estimates[:, model.encoding.span(j)], j)
                filled[rows, j] = np.where(asked[rows, j], values, filled[rows, j])

    def informed(
        self, alone: PointEstimates, rows: np.ndarray, asked: np.ndarray, known: np.ndarray
    ) -> PointEstimates:
        """Return the estimates of these `rows`, with the `asked` cells moved by the weights.

        `known` is `values`, perhaps with some gaps drawn.
        """
        encoding = self.model.encoding
        estimates, variance = alone.estimates.copy(), alone.conditional_variance.copy()
        for column, weights in self.model.person_weights.items():
            if len(gaps := np.flatnonzero(asked[:, column])):
                span = encoding.span(column)
                classes, terms = self.terms(column, rows[gaps], estimates[gaps, span], known)
                moves = np.einsum("rft,rt->rf", terms, weights[classes, :-1])
                moved = estimates[gaps, span] + moves
                estimates[gaps, span] = np.clip(moved, encoding.low[span], encoding.high[span])
                variance[gaps, span] *= weights[classes, -1:]
        return replace(alone, estimates=estimates, conditional_variance=variance)

    def terms(
        self, column: int, rows: np.ndarray, estimates: np.ndarray, known: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's class, which is 0 without other values, and its terms (rows, f, 4)."""
        key, n = self.key, len(self.key)
        donors = np.flatnonzero(~np.isnan(known[:, column]) & np.isin(key, key[rows]))
        donors = donors[np.argsort(key[donors], kind="stable")]
        trend = self._trend(column)
        cells = self.model.encoding.encode_column(known[donors, column], column)
        sums = np.cumsum(np.stack([cells, trend[donors]], axis=2), axis=0)
        sums = np.concatenate([np.zeros((1, *sums.shape[1:])), sums])
        # Among the sorted donors, a person's are start:end, and the row itself is before:after.
        places, first = key[donors] * n + donors, key[rows] * n
        start, before, after, end = places.searchsorted(
            [first, first + rows, first + rows + 1, first + n]
        )

        def mean(low: np.ndarray, high: np.ndarray) -> np.ndarray:
            total = sums[before] - sums[low] + sums[high] - sums[after]
            return total / np.maximum(before - low + high - after, 1)[:, None, None]

        whole, near = (
            mean(start, end),
            mean(np.maximum(before - 1, start), np.minimum(after + 1, end)),
        )
        terms = [part[..., 0] - estimates for part in (whole, near)]
        terms += [trend[rows] - part[..., 1] for part in (whole, near)]
        return np.digitize(before - start + end - after, _COUNTS), np.stack(terms, axis=2)

    def rounds(self) -> np.ndarray:
        """Number each person's rows with gaps, so that a later one is drawn given the earlier."""
        rows = np.flatnonzero(np.isnan(self.values[:, list(self.model.person_weights)]).any(axis=1))
        rows = rows[np.argsort(self.key[rows], kind="stable")]
        rounds = np.zeros(len(self.key), dtype=np.intp)
        rounds[rows] = np.arange(len(rows)) - self.key[rows].searchsorted(self.key[rows])
        return rounds % _MOST_ROUNDS

    def _trend(self, column: int) -> np.ndarray:
        """Return the column's trend from those that its receivers have, so that rows compare."""
        if column not in self._trends:
            gaps = np.isnan(self.model.values)
            is_lacking = gaps[gaps[:, column]].sum(axis=0) >= _MOST_GAPS * gaps[:, column].sum()
            hidden = np.where(is_lacking, np.nan, self.values)
            span = self.model.encoding.span(column)
            self._trends[column] = self.model.rows(hidden).completion.ranked[:, span].copy()
        return self._trends[column]


@quiet_libraries()
def with_people(
    model: AdaptiveModel, key: np.ndarray, traits: Collection[int], rng: np.random.Generator
) -> AdaptiveModel:
    """Return `model` with weights for the columns that they help. `key` is that of the table."""
    values, key = model.values, key[model.positions]
    gaps = np.isnan(values)
    has_gaps = gaps[:, : len(model.recipes)].any(axis=0)
    columns = [j for j in np.flatnonzero(has_gaps).tolist() if j not in traits]
    if not columns or len(key) - len(np.unique(key)) < FEWEST_DONORS:
        return model
    model = replace(model, key=key)
    receivers = gaps[gaps[:, columns].any(axis=1)]
    masked = mask_copies_like(receivers, model.encoding, values, model.weights, model.folds, rng)
    alone = point_estimates(model, masked.copies, masked.hidden, masked.origin)
    people, places = _fitted_people(model)
    weights = {j: _fit_weights(people, places, masked, alone, j) for j in columns}
    weights = {j: fitted for j, fitted in weights.items() if fitted[:, :-1].any()}
    return replace(model, person_weights=weights)


def informed_copies(
    model: AdaptiveModel,
    masked: MaskedCopies,
    alone: PointEstimates,
    receivers: People,
    rng: np.random.Generator,
) -> PointEstimates:
    """Return the copies' estimates, informed as often as those of the `receivers` will be.

    A donor's person nearly always has other values, and a receiver's may have none.
    """
    people, places = _fitted_people(model)
    asked, chance = masked.hidden.copy(), rng.random(len(masked.hidden))
    for j in model.person_weights:
        gaps = np.isnan(receivers.values[:, j])
        without_values = np.setdiff1d(receivers.key[gaps], receivers.key[~gaps])
        asked[:, j] &= gaps.any() & (chance * gaps.sum() >= len(without_values))
    return people.informed(alone, places[masked.origin], asked, people.values)


def _fitted_people(model: AdaptiveModel) -> tuple[People, np.ndarray]:
    """Return the model's rows in the order of their table, and each one's place among those."""
    assert model.key is not None
    order = np.argsort(model.positions)
    return People(model, model.values[order], model.key[order]), np.argsort(order)


def _fit_weights(
    people: People, places: np.ndarray, masked: MaskedCopies, alone: PointEstimates, column: int
) -> np.ndarray:
    """Return for each class its four weights, and last the share of the variance that is left."""
    copies, span = np.flatnonzero(masked.hidden[:, column]), people.model.encoding.span(column)
    rows, estimates = places[masked.origin[copies]], alone.estimates[copies, span]
    classes, terms = people.terms(column, rows, estimates, people.values)
    errors = masked.truth[copies, span] - estimates
    weights = np.tile([0.0, 0, 0, 0, 1], (len(_COUNTS) + 1, 1))
    for number in range(1, len(weights)):
        # A class with few donors borrows those of the nearest classes.
        near = (np.abs(classes - number) <= reach for reach in range(len(_COUNTS)))
        wider = (flags & (classes > 0) for flags in near)
        among = next((f for f in wider if len(np.unique(rows[f])) >= 2 * FEWEST_DONORS), None)
        if among is None or not errors[among].any():
            continue
        n_donors = len(np.unique(rows[among]))
        A, b = terms[among].reshape(-1, 4), errors[among].ravel()
        ridge = np.eye(4) * _PRIOR_ROWS / n_donors * (b @ b)
        slopes = np.linalg.solve(A.T @ A + ridge, A.T @ b)
        left = np.sum((b - A @ slopes) ** 2) / (b @ b)
        if left < 1 - _LEAST_GAIN - 2 * len(slopes) / n_donors:
            weights[number] = *slopes, left
    return weights

"""A direct solver for a few receivers, accurate however small their weights to the donors are."""

import numpy as np

from ssi.graph.kernels import relative_weights
from ssi.graph.weights import Graph
from ssi.numerics.threads import spans

# The weight of an extra edge to a receiver's nearest donors. It matters only if all others are 0.
_FALLBACK_WEIGHT = 1e-280
# If every row has this share of its weight outside the group, plain LU loses under 4 digits.
_SAFE_EXIT_SHARE = 1e-4
_CELLS_AT_ONCE = 2**20


def eliminate(
    graph: Graph, values: np.ndarray, rows: np.ndarray, donors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Solve for `rows`, taking the `values` (w, n) of all other rows as known.

    Returns their values (w, m), and which of them had no path to a donor (m,).
    """
    outside = np.ones(values.shape[1], dtype=bool)
    outside[rows] = False
    known = np.vstack([np.where(outside, values, 0.0), outside]).T
    within, leaving = np.empty((len(rows), len(rows))), np.empty((len(rows), len(values) + 1))
    for span in _spans(graph, rows):
        weights = relative_weights(graph.log_weights(rows[span]))
        within[span], leaving[span] = weights[:, rows], weights @ known
    inflow, exits = leaving[:, :-1], leaving[:, -1]
    # A row with any real weight outside the group needs no fallback edge.
    closed = exits < _FALLBACK_WEIGHT**0.5
    fallback = _FALLBACK_WEIGHT * closed
    inflow[closed] += _FALLBACK_WEIGHT * nearest_donors(graph, values, rows[closed], donors).T
    solved = _absorb(within, exits + fallback, np.column_stack([inflow, fallback]))
    return solved[:, :-1].T, solved[:, -1] > 0.5


def nearest_donors(
    graph: Graph, values: np.ndarray, rows: np.ndarray, donors: np.ndarray
) -> np.ndarray:
    """Return the weighted mean (w, m) of the `donors` alone for each of the `rows`."""
    means = np.empty((len(values), len(rows)))
    for span in _spans(graph, rows):
        weights = relative_weights(graph.log_weights(rows[span])[:, donors])
        means[:, span] = values[:, donors] @ weights.T / weights.sum(axis=1)
    return means


def _spans(graph: Graph, rows: np.ndarray) -> list[slice]:
    return spans(len(rows), max(1, _CELLS_AT_ONCE // len(graph.mass)))


def _absorb(within: np.ndarray, exits: np.ndarray, inflow: np.ndarray) -> np.ndarray:
    """Solve (exits_i + Σ_j within_ij)·x_i = inflow_i + Σ_j within_ij·x_j.

    This is block elimination: the first half of the rows is solved in terms of the second, and
    substituted into it. Weights are only ever added, as in the Grassmann-Taksar-Heyman algorithm,
    so a tiny exit weight is not lost to cancellation as it is in 1 − W.
    """
    np.fill_diagonal(within, 0)
    totals = (exits + within.sum(axis=1))[:, None]
    if (exits >= _SAFE_EXIT_SHARE * totals[:, 0]).all():
        return np.linalg.solve(np.eye(len(exits)) - within / totals, inflow / totals)
    half = len(exits) // 2
    onward, back = within[:half, half:], within[half:, :half]
    first = _absorb(
        within[:half, :half],
        exits[:half] + onward.sum(axis=1),
        np.column_stack([onward, exits[:half], inflow[:half]]),
    )
    width = onward.shape[1]
    np.maximum(first[:, : width + 1], 0, out=first[:, : width + 1])
    through = back @ first
    second = _absorb(
        within[half:, half:] + through[:, :width],
        exits[half:] + through[:, width],
        inflow[half:] + through[:, width + 1 :],
    )
    return np.vstack([first[:, width + 1 :] + first[:, :width] @ second, second])

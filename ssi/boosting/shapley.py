"""Shapley values of trees: a row against a reference row, in one walk down each tree."""

import numpy as np
from scipy.special import beta

from ssi.numerics.compiling import compiled

_FREE, _ROW, _REFERENCE = 0, 1, 2


def shapley_weights(most: int) -> np.ndarray:
    """Return the Shapley weights a!·b! / (a + b + 1)! at [a, b], for a and b up to `most`."""
    counts = np.arange(most + 1)
    return beta(counts[:, None] + 1, counts + 1)


@compiled
def add_effects(
    binned: np.ndarray,
    reference: np.ndarray,
    column: np.ndarray,
    right: np.ndarray,
    child: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    effects: np.ndarray,
) -> None:
    """Add to `effects` (n, p) one tree's Shapley values for each row against the `reference` (p,).

    This is interventional TreeSHAP. Where the row and the reference take different branches, both
    are followed. Each leaf is then reached by taking some columns from the row and some from the
    reference, and its value is shared among those columns.
    """
    side = np.zeros(binned.shape[1], np.uint8)
    path = np.empty(len(child), np.int64)
    stack = np.empty((len(child), 3), np.int64)  # a node, its depth, and the row's columns so far
    for row in range(len(binned)):
        node = depth = taken = n_stacked = 0
        while True:
            while child[node]:
                j = np.uint32(column[node])
                row_branch = right[node, binned[row, j] >> 3] >> (binned[row, j] & 7) & 1
                reference_branch = right[node, reference[j] >> 3] >> (reference[j] & 7) & 1
                if row_branch != reference_branch and side[j] == _FREE:
                    stack[n_stacked, 0] = child[node] + reference_branch
                    stack[n_stacked, 1], stack[n_stacked, 2] = depth, taken
                    side[j], path[depth] = _ROW, j
                    n_stacked, depth, taken = n_stacked + 1, depth + 1, taken + 1
                node = child[node] + (reference_branch if side[j] == _REFERENCE else row_branch)
            gain = values[node] * weights[max(taken - 1, 0), depth - taken]
            loss = values[node] * weights[taken, max(depth - taken - 1, 0)]
            for step in range(depth):
                effects[row, path[step]] += gain if side[path[step]] == _ROW else -loss
            back = stack[n_stacked - 1, 1] if n_stacked else 0
            for step in range(back, depth):
                side[path[step]] = _FREE
            if not n_stacked:
                break
            n_stacked -= 1
            node, depth, taken = stack[n_stacked, 0], back + 1, stack[n_stacked, 2]
            side[path[back]] = _REFERENCE

"""Shapley values of trees: a row against a reference row, in one walk down each tree."""

import numpy as np
from scipy.special import beta

from ssi.boosting.compiling import compiled

_FREE, _ROW, _REFERENCE = 0, 1, 2


def order_chances(most: int) -> np.ndarray:
    """At [a, b], the chance that a column comes after a given others, and before b more."""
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
    chances: np.ndarray,
    effects: np.ndarray,
) -> None:
    """Add to `effects` (n, p) what one tree gives each row beyond the `reference` (p,).

    Where the two part ways, both are followed. A leaf is then reached by the mixtures that take
    some columns from the row and some from the reference, and its value goes to just those.
    """
    side = np.zeros(binned.shape[1], np.uint8)
    path = np.empty(len(child), np.int64)
    waiting = np.empty((len(child), 3), np.int64)  # a node, its depth, and the row's columns so far
    for row in range(len(binned)):
        node = depth = taken = n_waiting = 0
        while True:
            while child[node]:
                j = np.uint32(column[node])
                own = right[node, binned[row, j] >> 3] >> (binned[row, j] & 7) & 1
                other = right[node, reference[j] >> 3] >> (reference[j] & 7) & 1
                if own != other and side[j] == _FREE:
                    waiting[n_waiting, 0] = child[node] + other
                    waiting[n_waiting, 1], waiting[n_waiting, 2] = depth, taken
                    side[j], path[depth] = _ROW, j
                    n_waiting, depth, taken = n_waiting + 1, depth + 1, taken + 1
                node = child[node] + (other if side[j] == _REFERENCE else own)
            gain = values[node] * chances[max(taken - 1, 0), depth - taken]
            loss = values[node] * chances[taken, max(depth - taken - 1, 0)]
            for step in range(depth):
                effects[row, path[step]] += gain if side[path[step]] == _ROW else -loss
            back = waiting[n_waiting - 1, 1] if n_waiting else 0
            for step in range(back, depth):
                side[path[step]] = _FREE
            if not n_waiting:
                break
            n_waiting -= 1
            node, depth, taken = waiting[n_waiting, 0], back + 1, waiting[n_waiting, 2]
            side[path[back]] = _REFERENCE

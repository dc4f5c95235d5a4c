"""Equation 2.5, x0 = (I − W00)⁻¹·W01·x1, for all columns at once.

Scaled by the row sums the system is symmetric positive definite, so conjugate gradients apply. A
small residual is not a small error, though: receivers that are close to each other and far from the
rest have a small residual at any common value. So each system carries a probe, an extra column
whose donors are all 1. Its true solution is 1, and a row has converged only when its probe has
reached that. The few rows that converge slowly are solved directly.
"""

from dataclasses import dataclass

import numpy as np

from ssi.data.table import group_rows
from ssi.graph.elimination import eliminate, nearest_donors
from ssi.graph.iteration import ConjugateGradients, System
from ssi.graph.precision import Precision
from ssi.graph.weights import Graph

_MAX_ITERATIONS = 300
_ISOLATED = 1e-3
_FEW_ROWS = 48
_MAX_DIRECT_ROWS = 5_000


@dataclass(frozen=True)
class Solution:
    """Completed `values` (n, w), and what it took to find them.

    underflowed : (n,) rows whose weights all rounded to 0, or that had no path to a donor
    unconverged : (n,) rows given their nearest donors' mean because too many did not converge
    """

    values: np.ndarray
    iterations: int
    underflowed: np.ndarray
    unconverged: np.ndarray


def solve(graph: Graph, values: np.ndarray, guess: np.ndarray | None = None) -> Solution:
    """Fill the NaN of `values` (n, w), from a `guess` if given. An all-NaN column is left alone."""
    gaps = np.isnan(values).T
    (columns,) = (gaps.any(axis=1) & ~gaps.all(axis=1)).nonzero()
    completed = values.copy()
    underflowed, unconverged = np.zeros((2, len(values)), dtype=bool)
    if not len(columns):
        return Solution(completed, 0, underflowed, unconverged)
    given = values.T[columns]
    start = np.nanmean(given, axis=1, keepdims=True) if guess is None else guess.T[columns]
    # A system's probe is its last column, and starts as far from its solution as it can: at 0.
    systems = [
        (receivers, np.append(members, len(columns) + k))
        for k, (receivers, members) in enumerate(group_rows(gaps[columns]))
    ]
    probes = [~receivers for receivers, _ in systems]
    start = np.vstack([np.where(gaps[columns], start, given), *probes])
    iteration = _iterate(graph, start, systems)
    for receivers, members in systems:
        block = iteration.x[members[:-1]]
        rows = np.flatnonzero(_unconverged(iteration, members, graph.precision))
        if len(rows) > _MAX_DIRECT_ROWS:
            block[:, rows] = nearest_donors(graph, block, rows, ~receivers)
            unconverged[rows] = True
        elif len(rows):
            block[:, rows], stranded = eliminate(graph, block, rows, ~receivers)
            underflowed[rows] |= stranded
        completed[:, columns[members[:-1]]] = block.T
    return Solution(completed, iteration.count, underflowed | iteration.underflowed, unconverged)


def _iterate(graph: Graph, start: np.ndarray, systems: list[System]) -> ConjugateGradients:
    iteration = ConjugateGradients(graph, start, systems)
    while iteration.count < _MAX_ITERATIONS:
        for _, members in systems:
            pending = _unconverged(iteration, members, graph.precision)
            if pending.sum() <= _direct_rows(iteration, pending):
                iteration.active[members] = False
        if not iteration.active.any():
            break
        iteration.step()
    return iteration


def _direct_rows(iteration: ConjugateGradients, pending: np.ndarray) -> float:
    """Return how many `pending` rows are better solved directly than by more iterations.

    The number grows with the iterations so far. It also grows with the number of isolated rows,
    which converge slowly because the iteration corrects each row in proportion to its weight.
    """
    isolated = int((iteration.degree[pending] < _ISOLATED).sum())
    return min(max(_FEW_ROWS, iteration.count**2 / 2, 4 * isolated), _MAX_DIRECT_ROWS)


def _unconverged(
    iteration: ConjugateGradients, members: np.ndarray, precision: Precision
) -> np.ndarray:
    """Return which rows (n,) of one system may still be wrong."""
    still = (np.abs(iteration.correction[members[:-1]]) <= precision.residual).all(axis=0)
    reached = np.abs(iteration.x[members[-1]] - 1) <= precision.probe
    return ~(still & reached)

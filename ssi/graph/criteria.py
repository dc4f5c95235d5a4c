"""The three criteria by which τ is chosen. Each is a function of τ, and lower is better."""

import math
from collections.abc import Callable

import numpy as np
from scipy import linalg

from ssi.data.sampling import sort_key
from ssi.graph.precision import FINE, SEARCH
from ssi.graph.problem import Problem, Step
from ssi.graph.solver import solve
from ssi.graph.weights import Graph
from ssi.numerics.hiding import hide_cells

Criterion = Callable[[float], float]

_HIDDEN_SHARE = 0.3
_REMEMBERED = 4
# Up to this many rows, full precision costs nothing that one would notice.
_SMALL = 600
# Further sweeps hardly move the best τ, and each costs a graph for every column.
_MOST_SWEEPS = 3


class _WarmStart:
    """Solves one system at rising τ, starting each time from the earlier solutions."""

    def __init__(self) -> None:
        self._solved: dict[float, np.ndarray] = {}

    def solve(self, graph: Graph, tau: float, values: np.ndarray) -> np.ndarray:
        completed = solve(graph, values, self._guess(tau)).values
        self._solved = dict([*self._solved.items(), (tau, completed)][-_REMEMBERED:])
        return completed

    def _guess(self, tau: float) -> np.ndarray | None:
        """Extrapolate the last solutions by a Lagrange polynomial, clipped to their range."""
        if not self._solved:
            return None
        shares = [
            math.prod((tau - other) / (known - other) for other in self._solved if other != known)
            for known in self._solved
        ]
        past = np.array(list(self._solved.values()))
        return np.tensordot(shares, past, 1).clip(past[-1].min(axis=0), past[-1].max(axis=0))


class _Filler:
    """Completes a problem's covariates at rising τ, as the fit will: at once, or by sweeps."""

    def __init__(self, problem: Problem, sweeps: int) -> None:
        self._problem, self._sweeps = problem, min(sweeps, _MOST_SWEEPS)
        self._precision = FINE if len(problem.nodes.mass) <= _SMALL else SEARCH
        self._targets, self._forward, self._backward = problem.targets(), _WarmStart(), _WarmStart()

    def fill(self, tau: float) -> np.ndarray:
        if self._sweeps:
            return self._sweep(tau)[0]
        return self._forward.solve(self._problem.graph(tau, self._precision), tau, self._targets)

    def recover(self, tau: float) -> np.ndarray:
        """Impute the gaps, and then impute each column's donors back from them.

        A column is imputed back on the same graph that filled it.
        """
        gaps = np.isnan(self._targets)
        if not self._sweeps:
            graph = self._problem.graph(tau, self._precision)
            imputed = np.where(gaps, self._forward.solve(graph, tau, self._targets), np.nan)
            return self._backward.solve(graph, tau, imputed)
        completed, last_steps = self._sweep(tau)
        recovered = np.where(gaps, completed, np.nan)
        for step in last_steps:
            expanded = step.columns[self._problem.space.owner]
            graph = self._problem.with_points(step.graph.nodes.points).graph(tau, self._precision)
            recovered[:, expanded] = solve(graph, recovered[:, expanded]).values
        return recovered

    def _sweep(self, tau: float) -> tuple[np.ndarray, list[Step]]:
        completed, latest = self._targets.copy(), {}
        for step in self._problem.steps(tau, self._sweeps, self._precision):
            expanded = step.columns[self._problem.space.owner]
            completed[:, expanded] = step.solution.values[:, expanded]
            latest[step.columns.argmax()] = step
        return completed, list(latest.values())


def interchangeable(problem: Problem, sweeps: int = 0) -> Criterion:
    """Q(τ): impute the receivers, impute the donors back from them, and sum the squared errors."""
    targets, filler = problem.targets(), _Filler(problem, sweeps)

    def criterion(tau: float) -> float:
        errors = filler.recover(tau) - targets
        return float(problem.nodes.mass @ np.nansum(errors**2, axis=1))

    return criterion


def cross_validated(problem: Problem, response: np.ndarray, sweeps: int = 0) -> Criterion:
    """The summed leave-one-out squared error of least squares on the imputed table.

    `response` (m, k) is standardised or one-hot, and NaN where it is missing.
    """
    known = ~np.isnan(response[:, 0])
    root_mass = np.sqrt(problem.nodes.mass[known])[:, None]
    outcome = response[known] * root_mass
    space, filler = problem.space, _Filler(problem, sweeps)

    def criterion(tau: float) -> float:
        completed = filler.fill(tau)
        imputed = space.expand(space.collapse(completed[known]))
        design = np.column_stack([np.ones(len(imputed)), np.nan_to_num(imputed)])
        # An orthonormal basis gives the hat matrix even when columns are collinear.
        basis = linalg.orth(design * root_mass, rcond=1e-7)
        residuals = outcome - basis @ (basis.T @ outcome)
        one_minus_leverage = 1 - (basis**2).sum(axis=1)
        # A row that only its own coefficient fits has no leave-one-out prediction.
        scored = one_minus_leverage > 1e-8
        return float(((residuals[scored] / one_minus_leverage[scored, None]) ** 2).sum())

    return criterion


def hide(problem: Problem, random: np.random.RandomState) -> np.ndarray:
    """Choose observed blocks of the nodes to hide, in the patterns of the real gaps."""
    points = problem.nodes.points
    # Drawn in the order of the values, the mask does not depend on the order of the table.
    order = np.argsort(sort_key(points), kind="stable")
    hidden = np.zeros(points.shape, dtype=bool)
    hidden[order, :-1] = hide_cells(~np.isnan(points[order, :-1]), _HIDDEN_SHARE, random)
    return hidden


def holdout(problem: Problem, hidden: np.ndarray, sweeps: int = 0) -> Criterion:
    """The mean squared error on the `hidden` cells."""
    points, mass = problem.nodes.points, problem.nodes.mass
    truth = problem.space.expand(np.where(hidden, points, np.nan))
    masked = problem.with_points(np.where(hidden, np.nan, points))
    n_cells = max(mass @ hidden.sum(axis=1), 1)
    filler = _Filler(masked, sweeps)

    def criterion(tau: float) -> float:
        errors = filler.fill(tau) - truth
        return float(mass @ np.nansum(errors**2, axis=1) / n_cells)

    return criterion

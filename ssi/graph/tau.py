"""The three criteria by which τ is chosen. Each is a function of τ, and lower is better."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import linalg

from ssi.evaluation.masks import hide_cells
from ssi.graph.precision import FINE, SEARCH
from ssi.graph.problem import Problem
from ssi.graph.solver import solve
from ssi.graph.weights import Graph
from ssi.progress import tracked
from ssi.sampling import sort_key

SELECTORS = ("interchangeable", "cv", "holdout")
DEFAULT_GRID = np.arange(21) / 10

Criterion = Callable[[float], float]

_HIDDEN_SHARE = 0.3
_TIE = 1e-9
_REMEMBERED = 4
# Up to this many rows, full precision costs nothing that one would notice.
_SMALL = 600


class _Path:
    """One system solved at rising τ, each time from a guess that continues the last solutions."""

    def __init__(self) -> None:
        self._solved: dict[float, np.ndarray] = {}

    def solve(self, graph: Graph, tau: float, values: np.ndarray) -> np.ndarray:
        completed = solve(graph, values, self._guess(tau)).values
        self._solved = dict([*self._solved.items(), (tau, completed)][-_REMEMBERED:])
        return completed

    def _guess(self, tau: float) -> np.ndarray | None:
        """Lagrange's polynomial through the last solutions, held within their range."""
        if not self._solved:
            return None
        shares = [
            math.prod((tau - other) / (own - other) for other in self._solved if other != own)
            for own in self._solved
        ]
        past = np.array(list(self._solved.values()))
        return np.tensordot(shares, past, 1).clip(past[-1].min(axis=0), past[-1].max(axis=0))


def _graph(problem: Problem, tau: float) -> Graph:
    return problem.graph(tau, FINE if len(problem.nodes.mass) <= _SMALL else SEARCH)


def trace(criterion: Criterion, grid: np.ndarray) -> pd.Series:
    """Return the `criterion` at each τ of the `grid`."""
    losses = [criterion(tau) for tau in tracked(grid.tolist(), "Trying values of τ")]
    return pd.Series(losses, index=pd.Index(grid, name="tau"), dtype=float)


def best(curve: pd.Series) -> float:
    """Return the smallest τ that is within rounding of the lowest point of the `curve`."""
    return float(curve.index[curve <= curve.min() * (1 + _TIE) + _TIE**2][0])


def interchangeable(problem: Problem) -> Criterion:
    """Q(τ): impute the receivers, impute the donors back from them, and sum the squared errors."""
    targets, forth, back = problem.targets(), _Path(), _Path()

    def criterion(tau: float) -> float:
        graph = _graph(problem, tau)
        imputed = np.where(np.isnan(targets), forth.solve(graph, tau, targets), np.nan)
        errors = back.solve(graph, tau, imputed) - targets
        return float(problem.nodes.mass @ np.nansum(errors**2, axis=1))

    return criterion


def cross_validated(problem: Problem, response: np.ndarray) -> Criterion:
    """The summed leave-one-out squared error of least squares on the imputed table.

    `response` (m, k) is standardised or one-hot, and NaN where it is missing.
    """
    known = ~np.isnan(response[:, 0])
    root_mass = np.sqrt(problem.nodes.mass[known])[:, None]
    outcome = response[known] * root_mass
    space, targets, path = problem.space, problem.targets(), _Path()

    def criterion(tau: float) -> float:
        completed = path.solve(_graph(problem, tau), tau, targets)
        imputed = space.expand(space.collapse(completed[known]))
        design = np.column_stack([np.ones(len(imputed)), np.nan_to_num(imputed)])
        # An orthonormal basis gives the hat matrix even when columns are collinear.
        basis = linalg.orth(design * root_mass, rcond=1e-7)
        residuals = outcome - basis @ (basis.T @ outcome)
        freedom = 1 - (basis**2).sum(axis=1)
        # A row that only its own coefficient fits has no leave-one-out prediction.
        scored = freedom > 1e-8
        return float(((residuals[scored] / freedom[scored, None]) ** 2).sum())

    return criterion


def holdout(problem: Problem, random: np.random.RandomState) -> Criterion:
    """The mean squared error on observed blocks that are hidden in the shape of the real gaps."""
    points, mass = problem.nodes.points, problem.nodes.mass
    # Drawn in the order of the values, the mask does not depend on the order of the table.
    order = np.argsort(sort_key(points), kind="stable")
    hidden = np.zeros(points.shape, dtype=bool)
    hidden[order, :-1] = hide_cells(~np.isnan(points[order, :-1]), _HIDDEN_SHARE, random)
    truth = problem.space.expand(np.where(hidden, points, np.nan))
    masked = problem.with_points(np.where(hidden, np.nan, points))
    n_cells = max(mass @ hidden.sum(axis=1), 1)
    targets, path = masked.targets(), _Path()

    def criterion(tau: float) -> float:
        errors = path.solve(_graph(masked, tau), tau, targets) - truth
        return float(mass @ np.nansum(errors**2, axis=1) / n_cells)

    return criterion

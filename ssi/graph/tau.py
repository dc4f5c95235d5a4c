"""The three criteria by which τ is chosen. Each is a function of τ, and lower is better."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import linalg

from ssi.evaluation.masks import hide_cells
from ssi.graph.nodes import sort_key
from ssi.graph.problem import Problem
from ssi.graph.solver import solve
from ssi.progress import tracked

SELECTORS = ("interchangeable", "cv", "holdout")
DEFAULT_GRID = np.arange(21) / 10

Criterion = Callable[[float], float]

_HIDDEN_SHARE = 0.3
_TIE = 1e-9


def trace(criterion: Criterion, grid: np.ndarray) -> pd.Series:
    """Return the `criterion` at each τ of the `grid`."""
    losses = [criterion(tau) for tau in tracked(grid.tolist(), "Trying values of τ")]
    return pd.Series(losses, index=pd.Index(grid, name="tau"), dtype=float)


def best(curve: pd.Series) -> float:
    """Return the smallest τ that is within rounding of the lowest point of the `curve`."""
    return float(curve.index[curve <= curve.min() * (1 + _TIE) + _TIE**2][0])


def interchangeable(problem: Problem) -> Criterion:
    """Q(τ): impute the receivers, impute the donors back from them, and sum the squared errors."""
    targets = problem.targets()

    def criterion(tau: float) -> float:
        graph = problem.graph(tau)
        imputed = np.where(np.isnan(targets), solve(graph, targets).values, np.nan)
        errors = solve(graph, imputed).values - targets
        return float(problem.nodes.mass @ np.nansum(errors**2, axis=1))

    return criterion


def cross_validated(problem: Problem, response: np.ndarray) -> Criterion:
    """The summed leave-one-out squared error of least squares on the imputed table.

    `response` (m, k) is standardised or one-hot, and NaN where it is missing.
    """
    known = ~np.isnan(response[:, 0])
    root_mass = np.sqrt(problem.nodes.mass[known])[:, None]
    outcome = response[known] * root_mass
    space = problem.space

    def criterion(tau: float) -> float:
        imputed = space.expand(space.collapse(problem.step(tau).solution.values[known]))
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

    def criterion(tau: float) -> float:
        errors = masked.step(tau).solution.values - truth
        return float(mass @ np.nansum(errors**2, axis=1) / n_cells)

    return criterion

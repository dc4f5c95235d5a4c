"""The search for τ along a grid, on the graph that the fit will use."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssi.data.columns import DataWarning
from ssi.graph.criteria import Criterion, cross_validated, hide, holdout, interchangeable
from ssi.graph.problem import Problem
from ssi.numerics.progress import tracked

SELECTORS = ("interchangeable", "cv", "holdout")
DEFAULT_GRID = np.arange(21) / 10

_TIE = 1e-9
_PATIENCE = 3


@dataclass(frozen=True)
class TauSearch:
    """The criterion at each τ, and the number of sweeps that it was computed with."""

    curve: pd.Series
    sweeps: int


def search(
    problem: Problem,
    selector: str,
    grid: np.ndarray,
    sweeps: int,
    response: np.ndarray | None,
    random: np.random.RandomState,
) -> TauSearch:
    """Compute the `selector`'s criterion along the `grid`. Only "cv" takes a `response`."""
    if sweeps or selector == "holdout":
        hidden = hide(problem, random)
        errors = trace(holdout(problem, hidden), grid)
        if sweeps:
            swept = trace(holdout(problem, hidden, sweeps), grid, until_it_rises=True)
            if swept.min() <= errors.min():
                # After sweeps, imputed cells agree with one another, which the paper's criteria
                # mistake for accuracy. So τ is capped at its best value on hidden blocks.
                errors, grid = swept, grid[grid <= best(swept)]
            else:
                _warn_of_no_sweeps(swept.min() / errors.min())
                sweeps = 0
        if selector == "holdout":
            return TauSearch(errors, sweeps)
    if response is None:
        return TauSearch(trace(interchangeable(problem, sweeps), grid), sweeps)
    return TauSearch(trace(cross_validated(problem, response, sweeps), grid), sweeps)


def trace(criterion: Criterion, grid: np.ndarray, until_it_rises: bool = False) -> pd.Series:
    """Return the `criterion` at each τ of the `grid`, or only until just past its lowest point."""
    losses: list[float] = []
    for tau in tracked(grid.tolist(), "Trying values of τ"):
        losses.append(criterion(tau))
        if until_it_rises and len(losses) - 1 - np.argmin(losses) >= _PATIENCE:
            break
    return pd.Series(losses, index=pd.Index(grid[: len(losses)], name="tau"), dtype=float)


def best(curve: pd.Series) -> float:
    """Return the smallest τ that is within rounding of the lowest point of the `curve`."""
    return float(curve.index[curve <= curve.min() * (1 + _TIE) + _TIE**2][0])


def _warn_of_no_sweeps(ratio: float) -> None:
    warnings.warn(
        f"No sweeps were made: at their best τ, they raised the error on hidden blocks by "
        f"{ratio - 1:.1%}. To sweep anyway, give τ as a number.",
        DataWarning,
        stacklevel=2,
    )

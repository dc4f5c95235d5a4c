"""The published method as a scikit-learn imputer."""

import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state, check_scalar

from ssi.base import BaseImputer
from ssi.data.sampling import Nodes, choose_nodes, remoteness
from ssi.data.table import ColumnExplanation, Table
from ssi.graph import tau as selection
from ssi.graph.fitted import FittedGraph
from ssi.graph.kernels import KERNELS, rate_per_tau
from ssi.graph.problem import Problem
from ssi.graph.space import Space
from ssi.numerics.threads import quiet_libraries
from ssi.storage import stored

SOLVERS = ("auto", "exact", "anchors")
MAX_EXACT_ROWS = 5_000
N_ANCHORS = 4_000

_SEARCH_ANCHORS = 2_500
_CHECKED_ROWS = 1_000


@stored("graph.diagnostics")
@dataclass(frozen=True)
class Diagnostics:
    """How a fit went.

    rate : λ
    nodes : rows that the equations were solved on
    iterations : conjugate-gradient iterations of the longest solve
    underflow_rows : rows whose weights all rounded to 0, or that had no path to a donor
    unconverged_rows : rows given their nearest donors' mean because the solver gave up
    deviation : estimated root mean square difference between the anchors' result and the exact one,
        in standard deviations; None for the exact solver
    """

    rate: float
    nodes: int
    iterations: int
    underflow_rows: int
    unconverged_rows: int
    deviation: float | None


@stored("ssi_imputer")
class SSIImputer(BaseImputer):
    """Semi-supervised imputation (Lan, Chen, Zou and Tsai, arXiv 2205.07302).

    Each gap becomes the weighted mean of its column over all other rows, imputed ones included.
    Rows weigh more the closer they are in the response and in the covariates that both have.

    Parameters
    ----------
    tau : {"interchangeable", "cv", "holdout"} or float
        How fast weights fall with distance, or the criterion that chooses it. "cv" needs `y`.
    tau_grid : sequence of float, optional
        The candidates; by default 21 values from 0 to 2.
    kernel : {"gaussian", "laplacian", "cauchy"}
    sweeps : int
        Rounds of the sequential variant, in which imputed columns enter the later distances.
    use_response : bool
        Whether `y` enters the distances. Turn it off in front of a predictor of `y`.
    categorical : list of column names, or of positions in an array, optional
        Categories besides the text, boolean and `category` columns.
    solver : {"auto", "exact", "anchors"}
        "anchors" solves on about 4,000 rows and adds the others as new rows. "auto" does so above
        5,000 rows.
    n_jobs : int, optional
        Threads; -1 for all cores. The result does not depend on it.
    random_state : int or RandomState, optional
        Seeds the blocks that "holdout" hides. With sweeps, every criterion hides blocks.
    rules : bool
        Whether to go beyond the paper, as the adaptive imputer does: keep the relations that all
        observed rows keep, and ignore wild cells.
    blank : dict, optional
        What a column's blanks mean: "unknown" fills them without a warning, and any other text,
        such as "never late", leaves them empty.

    Attributes
    ----------
    tau_ : float
    tau_curve_ : Series
        The criterion, indexed by τ. It is empty when τ was given.
    tau_at_edge_ : bool
        Whether the largest candidate won, so that a wider grid might do better.
    sweeps_ : int
        `sweeps`, or 0 if τ was selected and sweeps did worse on hidden blocks than none.
    solver_ : {"exact", "anchors"}
    diagnostics_ : Diagnostics
    """

    def __init__(
        self,
        tau: str | float = "interchangeable",
        tau_grid: Sequence[float] | None = None,
        kernel: str = "gaussian",
        sweeps: int = 0,
        use_response: bool = True,
        categorical: Iterable[Hashable] | None = None,
        solver: str = "auto",
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = None,
        rules: bool = False,
        blank: Mapping[Hashable, str] | None = None,
    ) -> None:
        self.tau = tau
        self.tau_grid = tau_grid
        self.kernel = kernel
        self.sweeps = sweeps
        self.use_response = use_response
        self.categorical = categorical
        self.solver = solver
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.rules = rules
        self.blank = blank

    @quiet_libraries()
    def _fit(self, table: Table) -> None:
        problem, points = self._set_up(table)
        self._solve(problem, points, others=points[:0])

    @quiet_libraries()
    def _fit_fill(self, table: Table) -> np.ndarray:
        problem, points = self._set_up(table)
        is_other = np.ones(len(points), dtype=bool)
        is_other[problem.nodes.positions] = False
        points[is_other] = self._solve(problem, points, others=points[is_other])
        points[problem.nodes.positions] = problem.space.collapse(self.graph_.completed)
        return problem.space.values(points)

    def _fill(self, table: Table) -> np.ndarray:
        space = self.graph_.space
        return space.values(self.graph_.fill(self._locate(space, table), self.n_jobs))

    def _explain(self, table: Table, n_donors: int) -> Iterator[ColumnExplanation]:
        return self.graph_.explain(self._locate(self.graph_.space, table), n_donors)

    def _reads_response(self) -> bool:
        return self.use_response or self.tau == "cv"

    def _locate(self, space: Space, table: Table) -> np.ndarray:
        return space.locate(table if self.use_response else replace(table, response=None))

    def _set_up(self, table: Table) -> tuple[Problem, np.ndarray]:
        """Choose the solver, its nodes and τ. Returns the problem, and every row as a point."""
        self._check_parameters()
        small = self.solver == "auto" and len(table) <= MAX_EXACT_ROWS
        self.solver_ = "exact" if small or self.solver == "exact" else "anchors"
        space = Space.of(table)
        points = self._locate(space, table)
        nodes = _anchors(space, points, len(table) if self.solver_ == "exact" else N_ANCHORS)
        rate = rate_per_tau(~np.isnan(table.values))
        problem = Problem(space, nodes, self.kernel, rate, self.n_jobs)
        if isinstance(self.tau, str):
            is_whole = len(nodes.mass) == len(table)
            sample = nodes if is_whole else _anchors(space, points, _SEARCH_ANCHORS)
            search = self._search(replace(problem, nodes=sample), table)
            self.tau_curve_, self.sweeps_ = search.curve, search.sweeps
            self.tau_ = selection.best(self.tau_curve_)
        else:
            self.tau_curve_ = pd.Series(index=pd.Index([], name="tau", dtype=float), dtype=float)
            self.tau_, self.sweeps_ = float(self.tau), self.sweeps
        self.tau_at_edge_ = isinstance(self.tau, str) and bool(self.tau_ == self._grid()[-1])
        return problem, points

    def _search(self, problem: Problem, table: Table) -> selection.TauSearch:
        response, space, selector = None, problem.space, str(self.tau)
        if selector == "cv":
            if table.response is None:
                raise ValueError("tau='cv' needs a response: pass y, or choose another tau.")
            expanded = space.expand(space.locate(table.take(problem.nodes.positions)))
            response = expanded[:, space.owner == space.owner[-1]]
        elif not np.isnan(table.values).any():
            # Without gaps Q is 0 at every τ, and new rows would all get the mean.
            selector = "holdout"
        random = check_random_state(0 if self.random_state is None else self.random_state)
        return selection.search(problem, selector, self._grid(), self.sweeps, response, random)

    def _solve(self, problem: Problem, points: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Complete the nodes, and return the `others`, which are not nodes, filled from them."""
        gaps, completed = np.isnan(others), problem.targets()
        iterations, underflowed, unconverged = 0, *np.zeros((2, len(completed)), dtype=bool)
        for step in problem.steps(self.tau_, self.sweeps_):
            solved = step.columns[problem.space.owner]
            completed[:, solved] = step.solution.values[:, solved]
            others[gaps & step.columns] = np.nan
            np.copyto(others, step.graph.fill(others, self.n_jobs), where=step.columns)
            iterations = max(iterations, step.solution.iterations)
            underflowed |= step.solution.underflowed
            unconverged |= step.solution.unconverged
        self.graph_ = FittedGraph(problem.space, step.graph.kernel, problem.nodes, completed)
        self.diagnostics_ = Diagnostics(
            rate=step.graph.kernel.rate,
            nodes=len(completed),
            iterations=iterations,
            underflow_rows=int(underflowed.sum()),
            unconverged_rows=int(unconverged.sum()),
            deviation=self._deviation(problem, points) if self.solver_ == "anchors" else None,
        )
        if unconverged.any():
            warnings.warn(
                f"At τ = {self.tau_:g}, {unconverged.sum():,} rows did not converge and took the "
                "mean of their nearest donors. Use a smaller τ.",
                ConvergenceWarning,
                stacklevel=2,
            )
        if self.sweeps_:
            # A column whose only gaps lie outside the anchors was in no sweep.
            return self.graph_.fill(others, self.n_jobs)
        return others

    def _deviation(self, problem: Problem, points: np.ndarray) -> float:
        """Impute a sample from a second set of anchors, and see how far the results differ."""
        if len(points) <= N_ANCHORS:
            return 0.0
        second = replace(problem, nodes=_anchors(problem.space, points, N_ANCHORS, offset=0.0))
        first = problem.step(self.tau_).graph if self.sweeps_ else self.graph_
        sample = points[:: max(1, len(points) // _CHECKED_ROWS)]
        gaps = np.isnan(sample[:, :-1])
        differences = first.means(sample) - second.step(self.tau_).graph.means(sample)
        squares = np.nansum(differences[np.isnan(problem.space.expand(sample))] ** 2)
        # Each set of anchors errs on its own, so their difference has twice the variance.
        return float(np.sqrt(squares / max(gaps.sum(), 1) / 2))

    def _grid(self) -> np.ndarray:
        if self.tau_grid is None:
            return selection.DEFAULT_GRID
        grid = np.unique(np.asarray(self.tau_grid, dtype=float))
        if not len(grid) or grid[0] < 0 or not np.isfinite(grid).all():
            raise ValueError(f"tau_grid must hold numbers of 0 or more, not {self.tau_grid!r}.")
        return grid

    def _check_parameters(self) -> None:
        is_rate = isinstance(self.tau, Real) and 0 <= float(self.tau) < np.inf
        if not is_rate and not (isinstance(self.tau, str) and self.tau in selection.SELECTORS):
            raise ValueError(
                f"tau must be a number of 0 or more, or one of {selection.SELECTORS}, "
                f"not {self.tau!r}."
            )
        for name, choices in (("kernel", KERNELS), ("solver", SOLVERS)):
            if getattr(self, name) not in choices:
                raise ValueError(f"{name} must be one of {choices}, not {getattr(self, name)!r}.")
        check_scalar(self.sweeps, "sweeps", Integral, min_val=0)


def _anchors(space: Space, points: np.ndarray, size: int, offset: float = 0.5) -> Nodes:
    return choose_nodes(points, size, offset, remoteness(points, space.n_levels == 0))

"""One table's imputation problem, ready to be solved at any τ."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ssi.data.sampling import Nodes
from ssi.graph.fitted import FittedGraph
from ssi.graph.kernels import Kernel
from ssi.graph.precision import FINE, Precision
from ssi.graph.solver import Solution, solve
from ssi.graph.space import Space
from ssi.graph.weights import Graph
from ssi.numerics.progress import tracked

# Long before this only the nearest row counts, and beyond it log weights would overflow.
_MAX_RATE = 1e20


@dataclass(frozen=True)
class Step:
    """One solve: the `columns` (p + 1 flags) that it imputed, and the graph that it used."""

    columns: np.ndarray
    graph: FittedGraph
    solution: Solution


@dataclass(frozen=True)
class Problem:
    """The nodes to impute, and the kernel between them.

    `rate_per_tau` comes from the whole table, so that τ means the same on any sample of nodes.
    """

    space: Space
    nodes: Nodes
    kernel_name: str
    rate_per_tau: float
    n_jobs: int | None

    def with_points(self, points: np.ndarray) -> "Problem":
        return replace(self, nodes=replace(self.nodes, points=points))

    def kernel(self, tau: float) -> Kernel:
        return Kernel(self.kernel_name, min(tau * self.rate_per_tau, _MAX_RATE))

    def graph(self, tau: float, precision: Precision = FINE) -> Graph:
        points, mass = self.nodes.points, self.nodes.mass
        return Graph(self.space, points, mass, self.kernel(tau), precision, self.n_jobs)

    def targets(self, columns: np.ndarray | None = None) -> np.ndarray:
        """Return the expanded values (m, w) to complete, with NaN outside the `columns`."""
        wanted = self._covariates if columns is None else columns
        return self.space.expand(np.where(wanted, self.nodes.points, np.nan))

    def step(
        self, tau: float, columns: np.ndarray | None = None, precision: Precision = FINE
    ) -> Step:
        """Impute the `columns`, by default all covariates, on the graph of the nodes' values."""
        columns = self._covariates if columns is None else columns
        solution = solve(self.graph(tau, precision), self.targets(columns))
        graph = FittedGraph(self.space, self.kernel(tau), self.nodes, solution.values)
        return Step(columns, graph, solution)

    def steps(self, tau: float, sweeps: int, precision: Precision = FINE) -> Iterator[Step]:
        """Yield the only step of SSI, or a step for each column with gaps in each sweep of SSSI."""
        gaps = np.isnan(self.nodes.points) & self._covariates
        order = np.flatnonzero(gaps.any(axis=0)).tolist() * sweeps
        if not order:
            yield self.step(tau, precision=precision)
        points = self.nodes.points
        for j in tracked(order, "Sweeping columns"):
            column = np.arange(gaps.shape[1]) == j
            reopened = self.with_points(np.where(gaps & column, np.nan, points))
            step = reopened.step(tau, column, precision)
            points = np.where(column, self.space.collapse(step.solution.values), points)
            yield step

    @property
    def _covariates(self) -> np.ndarray:
        return np.arange(len(self.space.n_levels)) < len(self.space.n_levels) - 1

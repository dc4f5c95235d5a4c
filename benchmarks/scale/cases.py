"""Each case yields lines of the result. A race with a peer uses one thread, the rest all cores."""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import cpu_count
from sklearn.impute import KNNImputer
from threadpoolctl import threadpool_limits

from benchmarks.scale.costs import Cost, measure
from benchmarks.scale.samples import Sample, credit, wide
from ssi import AdaptiveSSIImputer, SSIImputer, storage
from ssi.data.sampling import choose_nodes
from ssi.data.schema import Schema
from ssi.data.table import Table
from ssi.evaluation.peers import MissForestPeer
from ssi.graph.kernels import Kernel, rate_per_tau
from ssi.graph.precision import FINE
from ssi.graph.space import Space
from ssi.graph.tau import DEFAULT_GRID
from ssi.graph.weights import Graph
from ssi.numerics.threads import in_threads
from tests.ssi.graph.literal import Literal

PAPER_ROWS = 2_390
TAU = 1.0


class Line(NamedTuple):
    work: str
    target: str
    figure: str
    detail: str


def run(case: Callable[[], Iterator[Line]]) -> list[Line]:
    return list(case())


def search() -> Iterator[Line]:
    sample = credit(PAPER_ROWS)
    with threadpool_limits(1):
        ours = measure(lambda: SSIImputer().fit_transform(sample.X, sample.y), repeats=2)
        literal = measure(lambda: _literal_search(sample))
        forest = measure(lambda: MissForestPeer().fit_transform(sample.X, sample.y))
    work = f"21 τ and imputing, n = {PAPER_ROWS:,}"
    yield _race(f"{work}, over the dense equations", "0.1", ours, literal)
    yield _race(f"{work}, over missForest", "0.25", ours, forest)


def fixed() -> Iterator[Line]:
    for n, repeats in ((PAPER_ROWS, 3), (20_000, 1)):
        sample = credit(n)
        with threadpool_limits(1):
            knn = measure(partial(KNNImputer().fit_transform, _for_knn(sample)), repeats)
            costs = {solver: _impute(sample, solver, repeats) for solver in ("auto", "exact")}
        for solver in costs if n > PAPER_ROWS else ["exact"]:
            yield _race(f"fixed τ, n = {n:,}, {solver}, over KNNImputer", "1", costs[solver], knn)
    (near, imputer), (exact, _) = costs["auto"].result, costs["exact"].result
    deviation = Sample(sample.X, sample.y, exact).error(near) ** 0.5
    yield Line(
        f"imputation error, anchors over exact, n = {n:,}",
        "0.99 to 1.01",
        f"{sample.error(near) / sample.error(exact):.4f}",
        f"deviation {deviation:.3f} sd, estimated as {imputer.diagnostics_.deviation:.3f}",
    )


def one_row() -> Iterator[Line]:
    sample = credit(PAPER_ROWS)
    numbers = _for_knn(sample).drop(columns="y")
    row = sample.X.isna().sum(axis=1).idxmax()
    with threadpool_limits(1):
        knn = measure(partial(KNNImputer().fit(numbers).transform, numbers.loc[[row]]), 200)
        for imputer in (SSIImputer(TAU), AdaptiveSSIImputer()):
            with tempfile.TemporaryDirectory() as folder:
                storage.save(imputer.fit(sample.X, sample.y), folder)
                ours = measure(partial(storage.load(folder).transform, sample.X.loc[[row]]), 200)
            yield _race(f"one new row, {type(imputer).__name__}, over KNNImputer", "1", ours, knn)


def growth(method: str) -> Iterator[Line]:
    imputer = _on_all_cores(method)
    small, large = (_fit_transform(imputer, credit(n)) for n in (100_000, 1_000_000))
    yield Line(
        f"time from 100,000 to 1,000,000 rows, {type(imputer).__name__}",
        "at most 12",
        f"{large.seconds / small.seconds:.1f}",
        f"{small}, then {large} and {large.gigabytes:.2f} GB",
    )


def many_columns(method: str) -> Iterator[Line]:
    imputer = _on_all_cores(method)
    cost = _fit_transform(imputer, wide(10_000))
    work = f"200 covariates in 20 sources, n = 10,000, {type(imputer).__name__}"
    yield Line(work, "under 4 GB", f"{cost.gigabytes:.2f} GB", f"{cost}, error {cost.result:.3f}")


def exact_pass(n: int = 100_000) -> Iterator[Line]:
    """One of the exact solver's products with the weight matrix, which is all of its time."""
    sample = credit(n)
    schema = Schema.infer(sample.X)
    table = Table(schema.encode(sample.X), schema.n_levels, sample.y.to_numpy())
    space = Space.of(table)
    nodes = choose_nodes(space.locate(table), n)
    kernel = Kernel("gaussian", TAU * rate_per_tau(~np.isnan(table.values)))
    graph = Graph(space, nodes.points, nodes.mass, kernel, FINE, n_jobs=-1)
    gaps = np.isnan(space.expand(nodes.points)).T
    # As in the solver's first pass: the observed values, and a column of ones for the row sums.
    vectors, wanted = np.vstack([~gaps, np.ones(n)]), np.vstack([gaps, np.ones(n, dtype=bool)])
    cost = measure(lambda: graph.multiply(vectors, wanted))
    pairs, bare = n * (n - 1) / 2 / cost.seconds, _exponentials_a_second()
    yield Line(
        f"one exact pass, n = {n:,}: distinct pairs a second over bare exp",
        "about 0.5",
        f"{pairs / bare:.2f}",
        f"{pairs / 1e6:.0f} against {bare / 1e6:.0f} million; {cost}, {cost.gigabytes:.2f} GB",
    )


def exact_solve(n: int = 100_000) -> Iterator[Line]:
    imputer = SSIImputer(TAU, solver="exact", n_jobs=-1)
    cost = _fit_transform(imputer, credit(n))
    detail = f"{cost}, {imputer.diagnostics_.iterations} iterations"
    yield Line(f"exact, fixed τ, n = {n:,}", "under 2 GB", f"{cost.gigabytes:.2f} GB", detail)


def sampled_tau(n: int = 10_000) -> Iterator[Line]:
    """How much worse the τ from a sample is than the one from all rows, in true error."""
    sample = credit(n)
    # On the default grid the largest τ wins for every selector, which would show nothing.
    grid = np.arange(0, 10.5, 0.5).tolist()
    for selector in ("interchangeable", "cv", "holdout"):
        imputer = partial(SSIImputer, selector, tau_grid=grid, n_jobs=-1)
        taus = [imputer(solver=it).fit(sample.X, sample.y).tau_ for it in ("anchors", "exact")]
        errors = {
            tau: _fit_transform(SSIImputer(tau, solver="exact", n_jobs=-1), sample).result
            for tau in set(taus)
        }
        yield Line(
            f"imputation error at the {selector} τ, sample over all rows, n = {n:,}",
            "near 1",
            f"{errors[taus[0]] / errors[taus[1]]:.4f}",
            f"τ = {taus[0]:g} against {taus[1]:g}",
        )


def _race(work: str, most: str, ours: Cost, peer: Cost) -> Line:
    ratio = ours.seconds / peer.seconds
    return Line(work, f"at most {most}", f"{ratio:.2g}", f"{ours} against {peer}")


def _on_all_cores(method: str) -> SSIImputer | AdaptiveSSIImputer:
    return SSIImputer(n_jobs=-1) if method == "ssi" else AdaptiveSSIImputer(n_jobs=-1)


def _fit_transform(imputer: SSIImputer | AdaptiveSSIImputer, sample: Sample) -> Cost:
    """Return the cost, with the imputation error as its result."""
    cost = measure(lambda: imputer.fit_transform(sample.X, sample.y))
    return Cost(sample.error(cost.result), cost.seconds, cost.cpu_seconds, cost.gigabytes)


def _impute(sample: Sample, solver: str, repeats: int) -> Cost:
    imputer = SSIImputer(TAU, solver=solver)
    return measure(lambda: (imputer.fit_transform(sample.X, sample.y), imputer), repeats)


def _literal_search(sample: Sample) -> pd.DataFrame:
    literal = Literal(sample.X, sample.y)
    return literal.impute(min(DEFAULT_GRID.tolist(), key=literal.q))


def _for_knn(sample: Sample) -> pd.DataFrame:
    """Standardised, with the categories as plain numbers: the least work that KNN can be given."""
    numbers = sample.X.astype(float).assign(y=sample.y)
    return (numbers - numbers.mean()) / numbers.std()


def _exponentials_a_second(repeats: int = 1_000) -> float:
    exponents = np.random.default_rng(0).uniform(-20, 0, 2**17)

    def work(_: int) -> None:
        out = np.empty_like(exponents)
        for _ in range(repeats):
            np.exp(exponents, out=out)

    cost = measure(lambda: list(in_threads(work, range(cpu_count()), -1)), repeats=3)
    return cpu_count() * repeats * exponents.size / cost.seconds

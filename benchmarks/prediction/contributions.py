"""The contributions' truth and cost: `python -m benchmarks.prediction.contributions`."""

import time
import warnings
from collections.abc import Callable
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import beta

from benchmarks.accuracy.cases import Case, make_case
from benchmarks.accuracy.summary import markdown
from benchmarks.prediction.methods import has_classes
from ssi import DataWarning, SSIClassifier, SSIImputer, SSIRegressor
from ssi.numerics.threads import quiet_libraries

_SLOPES = np.array([2.0, -1.5, 1.0, -1.0, 0.7, 0.5, 0.3, 0.0])
_EXPLAINED_ROWS, _BACKGROUND_ROWS = 60, 40


def simulate(
    signal: Callable[[np.ndarray], np.ndarray], n_rows: int, n_columns: int, seed: int
) -> tuple[pd.DataFrame, np.ndarray]:
    """Correlation 0.3 and R² = 0.8. The last two pairs of columns each miss 30% of the rows."""
    rng = np.random.default_rng(seed)
    X = np.sqrt(0.7) * rng.normal(size=(n_rows, n_columns))
    X += np.sqrt(0.3) * rng.normal(size=(n_rows, 1))
    y = signal(X) + rng.normal(scale=signal(X).std() / 2, size=n_rows)
    X[rng.random(n_rows) < 0.3, -4:-2] = X[rng.random(n_rows) < 0.3, -2:] = np.nan
    return pd.DataFrame(X), y


def linear(X: np.ndarray) -> np.ndarray:
    return X @ _SLOPES[::-1]


def curved(X: np.ndarray) -> np.ndarray:
    return X[:, 0] * X[:, 1] + 2 * np.sin(X[:, 2]) + np.abs(X[:, 3]) + 2 * (X[:, 4] > 0) * X[:, 5]


def top_reason_is_true(imputer: SSIImputer | None, n_rows: int, seed: int) -> float:
    model = SSIRegressor(imputer).fit(*simulate(linear, n_rows, len(_SLOPES), seed))
    new = simulate(linear, 4000, len(_SLOPES), seed + 100)[0].dropna()
    found = model.contributions(new).drop(columns="baseline").abs().to_numpy().argmax(axis=1)
    return float(np.mean(found == np.abs(new.to_numpy() * _SLOPES[::-1]).argmax(axis=1)))


def exact_shapley(model: SSIRegressor, rows: np.ndarray, background: np.ndarray) -> np.ndarray:
    """By the definition: every subset of a row's columns, set into every background row."""
    width = rows.shape[1]
    subsets = np.array(list(product([False, True], repeat=width)))
    mixed = np.where(subsets[:, None], rows[:, None, None], background)
    worth = model.predict(mixed.reshape(-1, width)).reshape(mixed.shape[:3]).mean(axis=2)
    others = subsets.sum(axis=1, keepdims=True) - subsets
    return worth @ (np.where(subsets, 1, -1) * beta(others + 1, width - others))


def agreement(n_rows: int, seed: int) -> dict[str, float]:
    X, y = simulate(curved, n_rows, 6, seed)
    model, complete = SSIRegressor().fit(X, y), X.dropna().to_numpy()
    rows = simulate(curved, 400, 6, seed + 100)[0].dropna().to_numpy()[:_EXPLAINED_ROWS]
    found = model.contributions(rows).drop(columns="baseline").to_numpy()
    exact = exact_shapley(model, rows, complete[:_BACKGROUND_ROWS])
    return {
        "correlation": np.corrcoef(found.ravel(), exact.ravel())[0, 1],
        "same top reason": np.mean(np.abs(found).argmax(axis=1) == np.abs(exact).argmax(axis=1)),
    }


def cost(case: Case) -> dict[str, float]:
    """CPU time over that of a plain score, for all held-out rows and for one."""
    model = SSIClassifier() if has_classes(case) else SSIRegressor()
    model.fit(case.X[~case.held_out], case.y[~case.held_out])
    new = case.X[case.held_out]
    model.contributions(new[:1])

    def seconds(method: Callable[[pd.DataFrame], object], rows: pd.DataFrame) -> float:
        start = time.process_time()
        method(rows)
        return time.process_time() - start

    return {
        name: seconds(model.contributions, rows) / seconds(model.predict, rows)
        for name, rows in (("all rows", new), ("one row", new[:1]))
    }


@quiet_libraries()
def main() -> None:
    warnings.simplefilter("ignore", DataWarning)  # held-out rows have levels of their own
    seeds, sizes = range(3), {"2,000 rows": 2000, "20,000 rows": 20_000}
    blind = SSIImputer(tau=1, use_response=False)
    tops = {
        name: np.mean([top_reason_is_true(None, n_rows, seed) for seed in seeds])
        for name, n_rows in sizes.items()
    } | {"least squares": np.mean([top_reason_is_true(blind, 2000, seed) for seed in seeds])}
    agreements = {
        name: pd.DataFrame([agreement(n_rows, seed) for seed in seeds]).mean()
        for name, n_rows in sizes.items()
    }
    costs = {
        name: cost(make_case(name, "random", 0)) for name in ("star", "storms", "diamonds", "hotel")
    }
    for table in (pd.DataFrame([tops], ["top reason is true"]), agreements, costs):
        print(markdown(pd.DataFrame(table).T, 3), end="\n\n")


if __name__ == "__main__":
    main()

"""Coverage and bias of pooled coefficients in simulation: `python -m benchmarks.coverage`."""

import argparse
import sys
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import zscore

from ssi import AdaptiveSSIImputer, pooled_ols
from ssi.pooling import rubin

COVERAGE = (0.90, 0.98)
LARGEST_BIAS = 0.15

# Rows with each set of sources in Lan et al.: in their Table 1, and in their simulation.
_TABLE_1 = {"11111": 113, "11110": 29, "11011": 231, "11100": 220, "11000": 1161, "10000": 636}
_SIMULATED = {"1111": 344, "1110": 43, "1101": 43, "1011": 43, "1100": 43, "1010": 42, "1001": 42}


@dataclass(frozen=True)
class Scenario:
    """Covariates with correlation 0.5, each with the coefficient 1, and R² = 0.6."""

    patterns: dict[str, int]
    source_sizes: tuple[int, ...]
    dependent: bool = False  # gaps follow the first source and the response
    skewed: bool = False  # some covariates are log-normal amounts, and some yes-or-no
    scattered: float = 0.0  # the share of single cells lost as well, responses included


SCENARIOS = {
    "half_complete": Scenario(_SIMULATED, (1, 3, 3, 3)),
    "table_1": Scenario(_TABLE_1, (2, 5, 2, 2, 2)),
    "dependent": Scenario(_TABLE_1, (2, 5, 2, 2, 2), dependent=True),
    "skewed": Scenario(_TABLE_1, (2, 5, 2, 2, 2), skewed=True),
    "scattered": Scenario(_SIMULATED, (1, 3, 3, 3), scattered=0.15),
}


def simulate(scenario: Scenario, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
    n, p = sum(scenario.patterns.values()), sum(scenario.source_sizes)
    X = np.sqrt(0.5) * (rng.normal(size=(n, p)) + rng.normal(size=(n, 1)))
    if scenario.skewed:
        X[:, 0::3] = 2 * np.exp(X[:, 0::3] / 2)
        X[:, 1::3] = 2.0 * (X[:, 1::3] > 0.5)
    signal = X.sum(axis=1)
    y = signal + rng.normal(scale=signal.std() * np.sqrt(0.4 / 0.6), size=n)
    score = rng.logistic(size=n) + scenario.dependent * zscore(zscore(y) + zscore(X[:, 0]))
    present = [
        np.repeat([s == "1" for s in key], scenario.source_sizes) for key in scenario.patterns
    ]
    observed = np.repeat(present, list(scenario.patterns.values()), axis=0)[
        score.argsort().argsort()
    ]
    X[~observed | (rng.random((n, p)) < scenario.scattered)] = np.nan
    y[rng.random(n) < scenario.scattered] = np.nan
    return pd.DataFrame(X).add_prefix("x"), y


def _pooled(X: pd.DataFrame, y: np.ndarray, seed: int) -> np.ndarray:
    return pooled_ols(X, y, random_state=seed).to_numpy()


def _sampled(X: pd.DataFrame, y: np.ndarray, seed: int) -> np.ndarray:
    tables = AdaptiveSSIImputer(random_state=seed).fit(X, y).sample(X, y)
    fits = np.array([pooled_ols(table, y).to_numpy() for table in tables])
    return rubin(fits[..., 0], fits[..., 1] ** 2, int(np.isfinite(y).sum()) - X.shape[1] - 1)


def _single(X: pd.DataFrame, y: np.ndarray, seed: int) -> np.ndarray:
    return pooled_ols(AdaptiveSSIImputer(random_state=seed).fit_transform(X, y), y).to_numpy()


METHODS: dict[str, Callable[[pd.DataFrame, np.ndarray, int], np.ndarray]] = {
    "pooled_ols": _pooled,
    "sample": _sampled,
    "one_table": _single,
}


def measure(scenario: Scenario, method: str, runs: int) -> dict[str, float | bool]:
    """Judge the slopes. The target holds for their joint coverage and for each one's mean."""
    tables = (simulate(scenario, np.random.default_rng(seed)) for seed in range(runs))
    slopes = np.array([METHODS[method](X, y, seed)[1:] for seed, (X, y) in enumerate(tables)])
    estimate, _, low, high = np.moveaxis(slopes, 2, 0)
    coverage, mean = ((low <= 1) & (high >= 1)).mean(axis=0), estimate.mean(axis=0)
    met = COVERAGE[0] <= coverage.mean() <= COVERAGE[1] and np.abs(mean - 1).max() <= LARGEST_BIAS
    return {
        "coverage": coverage.mean(),
        "lowest coverage": coverage.min(),
        "highest coverage": coverage.max(),
        "lowest mean": mean.min(),
        "highest mean": mean.max(),
        "its std error": estimate.std(axis=0).max() / np.sqrt(runs),
        "target met": bool(met),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200, help="simulated tables a scenario")
    parser.add_argument("--scenarios", nargs="+", choices=SCENARIOS, default=list(SCENARIOS))
    parser.add_argument("--method", choices=METHODS, default="pooled_ols")
    given = parser.parse_args()
    rows = {name: measure(SCENARIOS[name], given.method, given.runs) for name in given.scenarios}
    results = pd.DataFrame.from_dict(rows, orient="index")
    print(results.round(3).to_string())
    return 0 if results["target met"].all() else 1


if __name__ == "__main__":
    sys.exit(main())

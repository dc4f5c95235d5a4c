"""Coverage and bias of `pooled_logit` in simulation: `python -m benchmarks.logit_coverage`."""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import zscore

from benchmarks.coverage import SCENARIOS, Scenario, simulate
from ssi import pooled_logit

SLOPE = 0.2


def simulate_classes(
    scenario: Scenario, intercept: float, rng: np.random.Generator
) -> tuple[pd.DataFrame, np.ndarray]:
    """The scenario's covariates and gaps, with a response that follows a logistic model."""
    n_rows, sizes = sum(scenario.patterns.values()), scenario.source_sizes
    whole = replace(scenario, patterns={"1" * len(sizes): n_rows}, scattered=0.0)
    X = simulate(whole, rng)[0]
    signal = SLOPE * X.sum(axis=1).to_numpy()
    y = (rng.random(n_rows) < expit(intercept + signal - signal.mean())).astype(float)
    gaps = simulate(replace(scenario, dependent=False), rng)[0].isna().to_numpy()
    score = rng.logistic(size=n_rows) + scenario.dependent * zscore(zscore(y) + zscore(X["x0"]))
    gaps = gaps[np.argsort(gaps.sum(axis=1), kind="stable")][score.argsort().argsort()]
    y[rng.random(n_rows) < scenario.scattered] = np.nan
    return X.mask(gaps), y


def measure(scenario: Scenario, intercept: float, runs: int) -> dict[str, float]:
    """How often the slopes' 95% intervals hold the truth, and their means as shares of it."""
    slopes, events = [], []
    for seed in range(runs):
        X, y = simulate_classes(scenario, intercept, np.random.default_rng(seed))
        slopes.append(pooled_logit(X, y, random_state=seed).to_numpy()[1:] / SLOPE)
        events.append(np.nanmean(y))
    estimate, _, low, high = np.moveaxis(np.array(slopes), 2, 0)
    coverage = ((low <= 1) & (high >= 1)).mean(axis=0)
    return {
        "share of events": float(np.mean(events)),
        "coverage": coverage.mean(),
        "lowest coverage": coverage.min(),
        "mean over truth": estimate.mean(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100, help="simulated tables a scenario")
    parser.add_argument("--intercept", type=float, default=-2.0, help="lower makes events rarer")
    given = parser.parse_args()
    rows = {name: measure(case, given.intercept, given.runs) for name, case in SCENARIOS.items()}
    print(pd.DataFrame.from_dict(rows, orient="index").round(3).to_string())


if __name__ == "__main__":
    main()

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit


@pytest.fixture
def people():
    """Make a table without gaps, with an outcome for each family and a survey's design."""

    def make(n=400, seed=0):
        rng = np.random.default_rng(seed)
        a, kind = rng.normal(size=n), rng.choice(["low", "mid", "top"], n)
        b = 0.5 * a + rng.normal(size=n)
        signal = 0.5 * a - 0.5 * b + 0.5 * a * b + (kind == "top")
        time = np.ceil(10 * rng.exponential(np.exp(-signal / 2)))
        return pd.DataFrame(
            {
                "a": a,
                "b": b,
                "kind": kind,
                "y": signal + rng.normal(size=n),
                "event": 1 * (rng.random(n) < expit(signal)),
                "count": rng.poisson(np.exp(signal.clip(-3, 3) / 3)),
                "time": time.clip(max=15),
                "died": 1 * (time <= 15),
                "w": rng.uniform(1, 5, n),
                "stratum": rng.integers(0, 6, n),
                "psu": rng.integers(0, 4, n),
            }
        )

    return make

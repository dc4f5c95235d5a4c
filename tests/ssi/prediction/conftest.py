import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def applicants():
    """Make rows from three sources. Without the bureau, income is far harder to predict."""

    def make(n, seed=0):
        rng = np.random.default_rng(seed)
        age, spend, debt = rng.normal(size=(3, n))
        region = rng.choice(["east", "north", "west"], n)
        X = pd.DataFrame(
            {"age": age, "spend": spend + age, "region": region, "debt": debt},
            index=pd.Index([f"a{i}" for i in range(n)]),
        )
        y = age + 0.5 * X["spend"] + (region == "west") + 2 * debt + rng.normal(0, 0.3, n)
        X.loc[rng.random(n) < 0.3, ["spend", "region"]] = np.nan
        X.loc[rng.random(n) < 0.5, "debt"] = np.nan
        return X, y.rename("income")

    return make

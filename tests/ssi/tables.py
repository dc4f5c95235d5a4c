"""Seeded tables with gaps, and a comparison in standard deviations."""

import numpy as np
import pandas as pd

SOURCES = [["a", "b", "kind"], ["c"], ["d", "e"], ["f", "flag"]]


def complete_table(n: int, seed: int = 0) -> tuple[pd.DataFrame, pd.Series]:
    """Six numbers, one of them skewed, two categories and a response, with a common factor."""
    random = np.random.default_rng(seed)
    z = 0.8 * random.normal(size=(n, 1)) + 0.6 * random.normal(size=(n, 9))
    X = pd.DataFrame(z[:, :6] * [1, 10, 100, 0.1, 1, 1] + 5, columns=list("abcdef"))
    X["e"] = np.exp(0.7 * z[:, 4])
    X["kind"] = pd.Categorical.from_codes(np.digitize(z[:, 6], [-0.5, 0.5]), ["low", "mid", "top"])
    X["flag"] = pd.Categorical.from_codes((z[:, 7] > 0).astype(int), ["no", "yes"])
    return X, pd.Series(z[:, 8])


def block_table(n: int, seed: int = 0) -> tuple[pd.DataFrame, pd.Series]:
    """Three of the four sources are absent from 30% to 75% of the rows."""
    X, y = complete_table(n, seed)
    random = np.random.default_rng([seed, 1])
    for columns, absent in zip(SOURCES, [0.3, 0, 0.6, 0.75], strict=True):
        X.loc[random.random(n) < absent, columns] = np.nan
    return X, y


def scattered_table(n: int, seed: int = 0) -> tuple[pd.DataFrame, pd.Series]:
    """Any cell may be a gap, in the response too."""
    X, y = complete_table(n, seed)
    random = np.random.default_rng([seed, 2])
    return X.mask(random.random(X.shape) < 0.4), y.mask(random.random(n) < 0.2)


def assert_same(actual: pd.DataFrame, expected: pd.DataFrame, sd: float = 1e-6) -> None:
    """Numbers agree to `sd` standard deviations, and categories exactly."""
    assert actual.index.equals(expected.index)
    assert list(actual) == list(expected)
    for name, cells in expected.items():
        if cells.dtype.kind == "f":
            atol = sd * np.std(cells.to_numpy()) + 1e-12
            np.testing.assert_allclose(actual[name], cells, rtol=0, atol=atol, equal_nan=False)
        else:
            assert actual[name].tolist() == cells.tolist(), name

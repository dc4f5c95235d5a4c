import numpy as np
import pandas as pd
import pytest

from ssi.prediction.flexible import ridge
from ssi.prediction.flexible.kernel import learn_kernel
from ssi.prediction.flexible.trend_imputer import TrendImputer
from ssi.prediction.intervals import Calibration
from ssi.prediction.sources import find_sources


def test_trend_imputer_fills_and_explains_by_the_other_columns():
    rng = np.random.default_rng(0)
    a = rng.normal(size=2000)
    X = pd.DataFrame({"a": a, "b": 10 * a + rng.normal(0, 3, 2000), "sign": a > 0})
    new = pd.DataFrame({"a": [1.0, -1.0], "b": np.nan, "sign": None})
    imputer = TrendImputer().fit(X)
    assert imputer.transform(new)["b"].tolist() == pytest.approx([10, -10], abs=0.5)
    assert imputer.transform(new)["sign"].tolist() == [True, False]
    cells = imputer.explain(new[:1]).set_index("column")
    assert cells.loc["b", "spread"] == pytest.approx(3, rel=0.1)
    assert cells.loc["sign", "probabilities"][True] > 0.8


def test_ridge_leaves_rows_out_as_a_refit_would(monkeypatch):
    monkeypatch.setattr(ridge, "_BATCH_ROWS", 7)
    rng = np.random.default_rng(0)
    X, weights = rng.normal(size=(30, 3)) + 2, rng.uniform(0.5, 1.5, 30)
    y = X @ [1, -1, 2] + rng.normal(0, 0.01, 30)
    fitted = ridge.fit_ridge(lambda rows: [X[rows]], y[:, None], weights)
    # With so little noise, the penalty is too small to tell from none.
    design, root = np.column_stack([X, np.ones(30)]), np.sqrt(weights)
    refit = np.linalg.lstsq((design * root[:, None])[:-1], (y * root)[:-1])[0]
    assert fitted.left_out[-1, 0] == pytest.approx(design[-1] @ refit, abs=5e-5)


def test_ridge_switches_off_a_group_of_noise():
    rng = np.random.default_rng(0)
    signal, noise = rng.normal(size=(200, 1)), rng.normal(size=(200, 40))
    y = signal + rng.normal(0, 0.5, (200, 1))
    slopes = ridge.fit_ridge(lambda rows: [signal[rows], noise[rows]], y, np.ones(200)).slopes
    assert slopes[0, 0] == pytest.approx(1, abs=0.1)
    assert np.linalg.norm(slopes[1:]) < np.linalg.norm(np.linalg.lstsq(noise, y - signal)[0]) / 3


def test_kernel_stretches_the_directions_that_matter():
    position = np.random.default_rng(0).normal(size=(400, 6))
    scales = learn_kernel(position, np.sin(position[:, :1] * position[:, 1:2]), 50)[0].scales
    assert scales[:2].min() > 2 * scales[2:].max()


def test_columns_that_go_missing_together_are_one_source_despite_stray_gaps():
    rng = np.random.default_rng(0)
    first, second = rng.random((2, 1000)) < 0.5
    gaps = np.column_stack([first, second, first | (rng.random(1000) < 0.02), np.zeros(1000, bool)])
    assert find_sources(gaps).T.tolist() == [[1, 0, 1, 0], [0, 1, 0, 0]]


def half_widths(errors, gaps, asked, level):
    calibration = Calibration(errors, gaps, find_sources(gaps))
    return calibration.reaches(np.where(asked, np.nan, 0), np.zeros(len(asked)), level)[:, 0]


def test_interval_comes_from_the_pattern_then_its_sources_then_all_rows():
    whole, absent, stray = [0, 0, 0], [0, 1, 1], [0, 1, 0]
    gaps = np.array([whole] * 99 + [absent] * 99 + [stray], dtype=bool)
    errors = np.concatenate([np.arange(1, 100), -10 * np.arange(1, 100), [0]])
    asked = np.array([whole, absent, stray], dtype=bool)
    assert half_widths(errors, gaps, asked, 0.9).tolist() == [90, 900, 90]
    assert half_widths(errors[:108], gaps[:108], asked[[1]], 0.5).tolist() == [50]


def test_interval_is_infinite_when_the_rows_cannot_support_its_level():
    gaps = np.zeros((9, 1), dtype=bool)
    assert half_widths(np.arange(9.0), gaps, gaps[:1], 0.9) == 8
    assert half_widths(np.arange(9.0), gaps, gaps[:1], 0.95) == np.inf

import numpy as np
import pandas as pd
import pytest

from ssi.evaluation.masks import hide_blocks
from ssi.evaluation.metrics import imputation_error, prediction_losses
from tests.ssi.tables import SOURCES, block_table, complete_table


def test_hidden_cells_are_whole_observed_blocks_that_really_go_missing():
    X, _ = block_table(1_000)
    hidden = hide_blocks(X, share=0.5, random_state=1)
    assert not (hidden & X.isna()).any(axis=None)
    assert all(hidden[columns].nunique(axis=1).eq(1).all() for columns in SOURCES)
    assert hidden.any().tolist() == X.isna().any().tolist()
    assert hidden.any(axis=1).mean() == pytest.approx(0.5 * (X.count(axis=1) > 1).mean(), abs=0.03)
    assert hidden.equals(hide_blocks(X, share=0.5, random_state=1))
    assert not hidden.equals(hide_blocks(X, share=0.5, random_state=2))


def test_complete_table_loses_single_cells():
    hidden = hide_blocks(complete_table(100)[0], share=0.2)
    assert hidden.sum(axis=1).value_counts().to_dict() == {0: 80, 1: 20}


@pytest.mark.parametrize("seed", range(5))
def test_every_column_keeps_a_donor(seed):
    X, _ = block_table(12, seed)
    assert X.mask(hide_blocks(X, 1.0, seed)).notna().any().equals(X.notna().any())


def test_imputation_error_is_in_variances_and_shares():
    truth = pd.DataFrame({"x": [0.0, 4, 0, 4], "z": [0.0, 2, 0, 2], "c": list("uvuv")})
    filled = pd.DataFrame({"x": [2.0, 0, 9, 9], "z": [1.0, 9, 9, 9], "c": list("vvuu")})
    hidden = pd.DataFrame({"x": [1, 1, 0, 0], "z": [1, 0, 0, 0], "c": [1, 1, 1, 0]}, dtype=bool)
    error = imputation_error(truth, filled, hidden)
    assert error.by_column == pytest.approx({"x": 2.5, "z": 1, "c": 1 / 3})
    assert (error.overall, error.share_wrong, error.n_cells) == pytest.approx((2, 1 / 3, 6))


def test_cells_of_one_row_count_once_in_the_standard_error():
    x = pd.Series(np.random.default_rng(0).normal(size=200))
    truth = pd.DataFrame({"x": x, "twin": x})
    error = imputation_error(truth, truth * 0, truth.notna())
    assert error.std_error == pytest.approx((x**2 / x.var(ddof=0)).sem())
    assert error.share_wrong is None


def test_gap_left_in_a_hidden_cell_is_not_scored_as_right():
    truth = pd.DataFrame({"x": [1.0, 2.0]})
    with pytest.raises(ValueError, match="'x' still has gaps"):
        imputation_error(truth, truth.where(truth > 1), truth.notna())


def test_row_without_a_response_has_no_loss():
    losses = prediction_losses([1.0, None, 5.0], [2.0, 0.0, 2.0])
    np.testing.assert_array_equal(losses, [1, np.nan, 9])


def test_probabilities_are_scored_by_log_loss():
    probabilities = pd.DataFrame({"yes": [0.8, 0.5, 0.5, 1], "no": [0.2, 0.5, 0.5, 0]})
    losses = prediction_losses(pd.Series(["no", "yes", None, "other"]), probabilities)
    np.testing.assert_allclose(losses, -np.log([0.2, 0.5, np.nan, 1e-15]))

from itertools import permutations, product

import numpy as np
import pytest
from scipy.special import softmax
from sklearn.metrics import log_loss
from sklearn.tree import DecisionTreeRegressor

from ssi import load, save
from ssi.boosting import Growth, fit_booster


def numbers(n_columns):
    return np.zeros(n_columns, dtype=int)


def one_plain_tree(leaves):
    return Growth(leaves, rate=1, rounds=1, fewest_rows=5, prior_rows=0, column_share=1)


@pytest.mark.parametrize("n_targets", [1, 3])
def test_one_tree_is_the_tree_that_scikit_learn_grows(n_targets):
    rng = np.random.default_rng(0)
    X = rng.integers(12, size=(800, 4)).astype(float)
    X[rng.random(800) < 0.3, 1] = np.nan
    y = (X[:, 0] * X[:, 2] / 20 + np.nan_to_num(X[:, 1], nan=7))[:, None]
    y = y + rng.normal(size=(800, n_targets))
    expected = DecisionTreeRegressor(max_leaf_nodes=12, min_samples_leaf=5).fit(X, y).predict(X)
    predicted = fit_booster(X, numbers(4), y, growth=one_plain_tree(12)).predict(X)
    np.testing.assert_allclose(predicted, expected.reshape(800, -1))


def test_one_split_separates_any_set_of_levels():
    codes = np.arange(600.0)[:, None] % 30
    y = np.isin(codes[:, 0], [1, 8, 9, 17, 29]).astype(float)
    booster = fit_booster(codes, np.array([30]), y, growth=one_plain_tree(2))
    assert booster.predict(codes)[:, 0] == pytest.approx(y)


def test_commonest_of_very_many_levels_keep_their_own_effect():
    codes = np.concatenate([np.arange(900.0), np.full(100, 899)])[:, None]
    y = (codes[:, 0] == 899).astype(float)
    booster = fit_booster(codes, np.array([900]), y, growth=one_plain_tree(2))
    assert booster.predict(codes)[:, 0] == pytest.approx(y)


def test_gap_or_level_that_no_fitted_row_had_follows_the_majority():
    codes = (np.arange(100.0)[:, None] < 20) * 1.0
    for n_levels, new in ((0, [[np.nan]]), (2, [[np.nan], [7]])):
        booster = fit_booster(codes, np.array([n_levels]), codes[:, 0], growth=one_plain_tree(2))
        assert booster.predict(np.array(new)) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("n_classes", [2, 3, 12])
def test_probabilities_come_near_the_true_ones(n_classes):
    rng = np.random.default_rng(0)
    X = rng.integers(3, size=(6000, 3)).astype(float)
    cell = (3 * X[:, 0] + X[:, 1]).astype(int)
    chances = softmax(2 * rng.normal(size=(9, n_classes)), axis=1)[cell]
    y = (rng.random((6000, 1)) > chances.cumsum(axis=1)).sum(axis=1)
    held_out = np.arange(3000) < 500
    booster = fit_booster(X[:3000], numbers(3), y[:3000], n_classes, held_out=held_out)
    ours, best = (log_loss(y[3000:], p[3000:]) for p in (booster.predict(X), chances))
    assert ours < 1.04 * best


def test_class_that_no_row_has_gets_a_small_probability():
    X = np.arange(100.0)[:, None]
    booster = fit_booster(X, numbers(1), (X[:, 0] > 50) * 2, 3, growth=Growth(rounds=50))
    assert 0 < booster.predict(X)[:, 1].max() < 0.01


def test_held_out_rows_stop_the_fit_to_noise_and_are_not_learned():
    rng = np.random.default_rng(0)
    X, y, held_out = rng.normal(size=(1000, 5)), rng.normal(size=1000), np.arange(1000) < 300
    booster = fit_booster(X, numbers(5), y + 100 * held_out, held_out=held_out)
    assert booster.predict(X).mean() == pytest.approx(0, abs=0.2)
    assert fit_booster(X, numbers(5), y, held_out=held_out).rounds < 5


def test_classes_that_can_be_separated_stop_the_fit():
    X = np.arange(1000.0)[:, None] % 2
    booster = fit_booster(X, numbers(1), X[:, 0], 2, held_out=np.arange(1000) < 200)
    assert booster.rounds < 500
    assert booster.predict(X[:2])[:, 1] == pytest.approx([0, 1], abs=0.001)


def test_trees_add_to_a_start():
    X = np.random.default_rng(0).normal(size=(500, 2))
    step = 1.0 * (X[:, 1] > 0)
    booster = fit_booster(
        X, numbers(2), 9 * X[:, 0] + step, start=9 * X[:, :1], growth=Growth(rounds=100)
    )
    assert np.abs(booster.scores(X)[:, 0] - step).mean() < 0.03


def test_heavier_rows_count_for_more():
    y = np.arange(100.0) % 2
    booster = fit_booster(
        np.ones((100, 1)), numbers(1), y, weights=1 + 2 * y, growth=Growth(rounds=3)
    )
    assert booster.predict(np.ones((1, 1))) == pytest.approx(0.75)


def test_fit_repeats_and_its_answers_survive_saving_and_any_batch(tmp_path):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.normal(size=5000), rng.integers(5, size=5000), np.full(5000, np.nan)])
    first, second = (
        fit_booster(X, np.array([0, 5, 0]), X[:, 0] * X[:, 1], growth=Growth(rounds=9))
        for _ in range(2)
    )
    save(second, tmp_path)
    np.testing.assert_array_equal(load(tmp_path).predict(X[-3:]), first.predict(X)[-3:])


def test_target_with_a_gap_is_refused():
    with pytest.raises(ValueError, match="finite target"):
        fit_booster(np.ones((2, 1)), numbers(1), np.array([0, np.nan]), 2)


def test_effects_of_few_trees_are_the_exact_shapley_values():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, 4))
    y = X[:, 0] * X[:, 1] * X[:, 2] + X[:, 0]
    X[rng.random(500) < 0.3, 1] = np.nan
    booster = fit_booster(X, numbers(4), y, growth=Growth(rounds=4))
    rows, references = X[:9], X[9:12]
    expected = np.zeros(rows.shape)
    for reference, order in product(references, permutations(range(4))):
        mixed = np.tile(reference, (9, 1))
        for column in order:
            before = booster.scores(mixed)
            mixed[:, column] = rows[:, column]
            expected[:, column] += (booster.scores(mixed) - before)[:, 0] / (3 * 24)
    np.testing.assert_allclose(booster.effects(rows, references, np.ones(1)), expected, atol=1e-12)

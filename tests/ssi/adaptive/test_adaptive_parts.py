"""Each fast path of the adaptive method against its textbook form."""

import numpy as np
import pytest

from ssi.adaptive.blend import blend, error_products
from ssi.adaptive.encoding import fit_encoding
from ssi.adaptive.learners import network
from ssi.adaptive.learners.gaussian import Gaussian, fit_gaussian
from ssi.adaptive.learners.graph import DonorGraph, DonorResiduals
from ssi.adaptive.learners.patterns import Patterns
from ssi.adaptive.margin import fit_margin
from ssi.adaptive.masked_copies import FOLDS, mask_copies


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def gaussian(rng):
    root = rng.normal(size=(5, 5))
    return Gaussian.of(rng.normal(size=5), root @ root.T / 5 + 0.3 * np.eye(5))


@pytest.fixture
def rows(gaussian, rng):
    """Rare patterns of every size, from no gap to nothing observed, and one common pattern."""
    rows = rng.multivariate_normal(gaussian.mean, gaussian.covariance, size=120)
    rows[:40, 3:] = rows[40] = np.nan
    rows[42:][rng.random((78, 5)) < 0.4] = np.nan
    return rows


def condition(mean, covariance, row):
    gap, seen = np.isnan(row), ~np.isnan(row)
    slopes = covariance[:, seen] @ np.linalg.inv(covariance[np.ix_(seen, seen)])
    completed = np.where(gap, mean + slopes @ (row - mean)[seen], row)
    return completed, covariance - slopes @ covariance[seen]


def test_conditional_means_and_variances_are_the_textbook_ones(gaussian, rows):
    means, left = zip(
        *(condition(gaussian.mean, gaussian.covariance, r) for r in rows), strict=True
    )
    patterns = Patterns.of(np.isnan(rows))
    np.testing.assert_allclose(gaussian.complete(rows, patterns), means, atol=1e-10)
    variance = gaussian.gap_variance(patterns)
    np.testing.assert_allclose(variance, np.diagonal(left, axis1=1, axis2=2), atol=1e-10)


def test_em_ends_where_a_literal_round_changes_nothing(rows, rng):
    weights, prior = rng.exponential(size=len(rows)), np.arange(1.0, 6.0)
    fitted = fit_gaussian(rows, weights, 3.0, prior, tolerance=1e-10)
    completed, left = zip(
        *(condition(fitted.mean, fitted.covariance, r) for r in rows), strict=True
    )
    centred = np.array(completed) - fitted.mean
    scatter = (centred.T * weights) @ centred + np.tensordot(weights, left, 1) + np.diag(prior)
    np.testing.assert_allclose(weights @ centred, 0, atol=1e-6)
    np.testing.assert_allclose(scatter / (weights.sum() + 3), fitted.covariance, atol=1e-7)


@pytest.mark.parametrize("n_gaps", [2, 4])
def test_noise_has_the_conditional_covariance(gaussian, rng, n_gaps):
    row = np.where(np.arange(5) < n_gaps, np.nan, 0.0)
    gaps = np.tile(np.isnan(row), (40_000, 1))
    noise = gaussian.draw_noise(Patterns.of(gaps), rng)
    expected = condition(gaussian.mean, gaussian.covariance, row)[1]
    np.testing.assert_allclose(np.cov(noise.T), expected, atol=0.04)


def test_uncertain_score_maps_to_the_log_normal_mean(rng):
    margin = fit_margin(np.exp(rng.normal(size=100_000)))
    mean, variance = np.array([-1.0, 0.0, 0.6]), np.array([0.3, 1.0, 0.5])
    np.testing.assert_allclose(
        margin.expect(mean, variance), np.exp(mean + variance / 2), rtol=0.03
    )


def test_graph_gradient_is_that_of_the_literal_leave_one_out_error(rng):
    donors = DonorResiduals(np.arange(0, 60, 2), rng.normal(size=(30, 3)), rng.normal(size=(30, 2)))
    receivers = DonorResiduals(
        np.arange(50, 70), rng.normal(size=(20, 3)), rng.normal(size=(20, 2))
    )

    def smoothed(logs):
        squares = (receivers.places[:, None] - donors.places) ** 2
        weights = np.exp(-squares @ np.exp(logs[:3])) * (receivers.rows[:, None] != donors.rows)
        return weights @ donors.residuals / (weights.sum(axis=1, keepdims=True) + np.exp(logs[3]))

    def error(logs):
        return ((smoothed(logs) - receivers.residuals) ** 2).sum() / 2

    logs = rng.normal(size=4) - 1
    graph = DonorGraph(donors, np.exp(logs[:3]), np.exp(logs[3]))
    np.testing.assert_allclose(graph.smooth(receivers.places, receivers.rows), smoothed(logs))
    numeric = [(error(logs + step) - error(logs - step)) / 2e-6 for step in 1e-6 * np.eye(4)]
    np.testing.assert_allclose(
        graph.gradient_on(receivers)(logs, np.arange(20)), numeric, rtol=1e-5
    )


def test_network_gradient_is_that_of_its_squared_error(rng):
    sizes = [3, 4, 4, 2]
    parameters = 0.4 * rng.normal(size=len(network._initial_parameters(sizes, rng)))
    inputs, truth = rng.normal(size=(FOLDS, 9, 3)), 0.3 * rng.normal(size=(FOLDS, 9, 2))
    cell_weights, gradient = rng.random(truth.shape), np.zeros_like(parameters)

    def error(parameters):
        layers = network._as_layers(parameters, sizes)
        estimate = network._forward(layers.weights, layers.biases, inputs)
        return (cell_weights * (estimate - truth) ** 2).sum() / 2

    layers, slopes = network._as_layers(parameters, sizes), network._as_layers(gradient, sizes)
    network._backward(layers, slopes, inputs, truth, cell_weights)
    steps = 1e-6 * np.eye(len(parameters))
    numeric = [(error(parameters + step) - error(parameters - step)) / 2e-6 for step in steps]
    np.testing.assert_allclose(gradient, numeric, atol=1e-6)


def test_blend_weighs_by_precision_and_never_subtracts(rng):
    truth, noise = rng.normal(size=50_000), rng.normal(size=(2, 50_000))
    estimates = [truth + noise[0], truth + 2 * noise[1], truth + 3 * noise[0]]
    weights = blend(error_products(np.array(estimates), truth), len(truth))
    np.testing.assert_allclose(weights, [0.8, 0.2, 0], atol=0.01)


def test_hidden_cell_takes_no_part_in_its_own_trend(rows):
    encoding, weights = fit_encoding(rows, np.zeros(5)), np.ones(len(rows))
    changed = rows.copy()
    changed[7, 0] += 5.0
    before, after = (
        mask_copies(encoding, values, weights, 5, np.random.default_rng(1), None)
        for values in (rows, changed)
    )
    of_changed_row = (before.origin == 7) & before.hidden[:, 0]
    moved = np.abs(after.copies.completion.linear - before.copies.completion.linear)[:, 0]
    assert of_changed_row.any()
    assert moved[of_changed_row].max() == 0 < moved[before.hidden[:, 0]].max()
    assert not (before.hidden & np.isnan(rows)[before.origin]).any()

"""Multiple imputation: tables whose gaps are drawn at random around the model's estimates."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ssi.adaptive.gaussian import Gaussian, batches_of, bootstrap_weights
from ssi.adaptive.margin import Margin
from ssi.adaptive.model import Model
from ssi.adaptive.trend import fit_linear
from ssi.progress import tracked


@dataclass(frozen=True)
class _Centre:
    """What all draws of some rows share. Each array is (rows, features)."""

    estimate: np.ndarray
    linear: np.ndarray  # the linear Gaussian's estimate, from which a refit's departure is measured
    scale: np.ndarray  # the model's spread over the linear Gaussian's


def draw_tables(
    model: Model, values: np.ndarray, m: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Yield `m` completions of the covariates, each after a bootstrap refit of the linear trend."""
    chunks = model.chunks(values)
    centres = [_centre(model, values[chunk]) for chunk in chunks]
    features = model.encoding.encode(model.values)
    for _ in tracked(range(m), "Drawing tables"):
        weights = model.weights * bootstrap_weights(len(features), rng)
        refit = fit_linear(model.encoding, features, weights)
        drawn = values.copy()
        for chunk, centre in zip(chunks, centres, strict=True):
            rows = values[chunk]
            _draw_categories(model, refit, centre, rows, rng)
            _draw_numbers(model, refit, centre, rows, rng)
            drawn[chunk] = rows
        yield drawn[:, : len(model.recipes)]


def _centre(model: Model, values: np.ndarray) -> _Centre:
    features, linear = model.encoding.encode(values), model.trend.linear
    gaps = np.isnan(features)
    batches = list(batches_of(gaps))
    mean, variance = linear.complete(features, batches), linear.gap_variance(gaps, batches)
    estimate, scale = mean.copy(), np.ones_like(mean)
    for column, rows, cells in model.cells(values):
        recipe, own = model.recipes[column], model.encoding.span(column)
        estimate[rows, own] = recipe.estimate(cells)
        if recipe.spread is not None:
            at = rows, own.start
            scale[at] = recipe.spread.of(estimate[at], cells.doubt) / np.sqrt(variance[at])
    return _Centre(estimate, mean, scale)


def _draw_categories(
    model: Model, refit: Gaussian, centre: _Centre, values: np.ndarray, rng: np.random.Generator
) -> None:
    """Draw one category after another into `values`, each given those drawn before it."""
    encoding = model.encoding
    for column in filter(encoding.is_category, range(len(model.recipes))):
        rows, own = np.flatnonzero(np.isnan(values[:, column])), encoding.span(column)
        features = encoding.encode(values[rows])
        mean = refit.complete(features, list(batches_of(np.isnan(features))))
        departure = mean[:, own] - centre.linear[rows, own]
        shares = encoding.probabilities(centre.estimate[rows, own] + departure, column)
        passed = shares.cumsum(axis=1)[:, :-1] < rng.random((len(rows), 1))
        values[rows, column] = encoding.level[own][passed.sum(axis=1)]


def _draw_numbers(
    model: Model, refit: Gaussian, centre: _Centre, values: np.ndarray, rng: np.random.Generator
) -> None:
    """Draw all numbers at once: Gaussian noise ties them, and the donors' errors shape each."""
    encoding = model.encoding
    features = encoding.encode(values)
    gaps = np.isnan(features)
    batches = list(batches_of(gaps))
    departure = refit.complete(features, batches) - centre.linear
    deviation = np.sqrt(refit.gap_variance(gaps, batches))
    noise = refit.draw_noise(gaps, batches, rng)
    for column, recipe in enumerate(model.recipes):
        if recipe.spread is not None:
            feature = encoding.first_feature[column]
            at = gaps[:, feature], feature
            error = deviation[at] * recipe.spread.error_at(ndtr(noise[at] / deviation[at]))
            drawn = centre.estimate[at] + centre.scale[at] * (departure[at] + error)
            drawn = _snapped(drawn, encoding.margins[feature])
            values[at[0], column] = encoding.decode(drawn[:, None], column)


def _snapped(drawn: np.ndarray, margin: Margin) -> np.ndarray:
    """A column of few distinct values, such as a count, is drawn from among them."""
    if not margin.discrete:
        return drawn
    return margin.values[np.searchsorted((margin.values[1:] + margin.values[:-1]) / 2, drawn)]

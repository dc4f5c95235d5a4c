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

    bend: np.ndarray  # the model's estimate less the linear Gaussian's
    spread: np.ndarray  # the model's spread over the linear Gaussian's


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
    bend, spread = np.zeros((2, *features.shape))
    for column, rows, cells in model.cells(values):
        recipe, own = model.recipes[column], model.encoding.span(column)
        bend[rows, own] = recipe.estimate(cells) - mean[rows, own]
        if not model.encoding.is_category(column):
            spread[rows, own] = recipe.spread(cells)[:, None] / np.sqrt(variance[rows, own])
    return _Centre(bend, spread)


def _draw_categories(
    model: Model, refit: Gaussian, centre: _Centre, values: np.ndarray, rng: np.random.Generator
) -> None:
    """Draw one category after another into `values`, each given those drawn before it."""
    encoding = model.encoding
    for column in filter(encoding.is_category, range(len(model.recipes))):
        rows, own = np.flatnonzero(np.isnan(values[:, column])), encoding.span(column)
        features = encoding.encode(values[rows])
        mean = refit.complete(features, list(batches_of(np.isnan(features))))
        shares = encoding.probabilities(mean[:, own] + centre.bend[rows, own], column)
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
    mean = refit.complete(features, batches) + centre.bend
    deviation = np.sqrt(refit.gap_variance(gaps, batches))
    noise = refit.draw_noise(gaps, batches, rng)
    for feature, margin in encoding.margins.items():
        column = encoding.column[feature]
        if column < len(model.recipes):
            cells, errors = (gaps[:, feature], feature), model.recipes[column].noise
            rank = ndtr(noise[cells] / deviation[cells]) * len(errors) - 0.5
            error = np.interp(rank, np.arange(len(errors)), errors)
            drawn = mean[cells] + error * deviation[cells] * centre.spread[cells]
            values[cells[0], column] = encoding.decode(_snapped(drawn, margin)[:, None], column)


def _snapped(drawn: np.ndarray, margin: Margin) -> np.ndarray:
    """A column of few distinct values, such as a count, is drawn from among them."""
    if not margin.discrete:
        return drawn
    return margin.values[np.searchsorted((margin.values[1:] + margin.values[:-1]) / 2, drawn)]

"""Small neural networks for the nonlinear relations that the trend misses, one for each fold.

They are written here because scikit-learn's `MLPRegressor` cannot weight single cells of a target,
and the loss must count only each copy's hidden cells. Stacking the folds' layers also lets one
matrix product train them all, and a model is stored as plain arrays, with no pickle and no
deep-learning library to install where it is served.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass
from itertools import chain, pairwise

import numpy as np

from ssi.adaptive.encoding import Encoding
from ssi.adaptive.learners.adam import descend
from ssi.adaptive.learners.trend import Completion
from ssi.adaptive.masked_copies import FEWEST_DONORS, FOLDS, IncompleteRows, TrainingData
from ssi.numerics.compiling import compiled
from ssi.numerics.progress import tracked
from ssi.numerics.threads import in_threads, spans
from ssi.storage import stored

_KNOTS = np.linspace(-1.5, 1.5, 5)
_WIDTH = (64, 192)
_GATE_SLOPE = 0.35
_TILE_ROWS = 256
_BATCH = 128
_COPIES_A_STEP = 60
_STEPS = (60, 2_500)
_RATE = 0.016
_WEIGHT_DECAY = 0.3
_HUBER_THRESHOLD = 3.0
_RESPONSE_WEIGHT = 0.3


@stored("adaptive.network")
@dataclass(frozen=True)
class Network:
    """The layers of all folds' networks: `weights` (folds, in, out), `biases` (folds, 1, out)."""

    weights: list[np.ndarray]
    biases: list[np.ndarray]

    def estimate(
        self, encoding: Encoding, rows: IncompleteRows, columns: Collection[int]
    ) -> np.ndarray:
        if rows.folds is not None:
            return self._held_out(_inputs(encoding, rows.completion, np.float32), rows.folds)
        # In double precision, a row's result does not depend on the rows beside it.
        inputs = _inputs(encoding, rows.completion, np.float64)
        tiles = (inputs[tile] for tile in spans(len(inputs), _TILE_ROWS))
        return np.vstack([_forward(self.weights, self.biases, tile).mean(axis=0) for tile in tiles])

    def _held_out(self, inputs: np.ndarray, folds: np.ndarray) -> np.ndarray:
        estimate = np.empty((len(inputs), self.biases[-1].shape[-1]))
        for fold in range(FOLDS):
            weights, biases = ([part[fold] for part in p] for p in (self.weights, self.biases))
            estimate[folds == fold] = _forward(weights, biases, inputs[folds == fold])
        return estimate


def fit_network(training: TrainingData, rng: np.random.Generator) -> Network | None:
    """Train on the hidden cells of the copies, each network on all folds but its own."""
    encoding, masked, n_covariates = training.encoding, training.masked, training.n_covariates
    if len(np.unique(masked.origin)) < FEWEST_DONORS:
        return None
    inputs = _inputs(encoding, masked.copies.completion, np.float32)
    truth = masked.truth.astype(np.float32)
    feature_weights = np.where(encoding.column < n_covariates, 1.0, _RESPONSE_WEIGHT)
    cell_weights = (masked.hidden[:, encoding.column] * feature_weights).astype(np.float32)
    width = int(np.clip(2 * n_covariates, *_WIDTH))
    sizes = [inputs.shape[1], width, width, truth.shape[1]]
    initial = _as_layers(_initial_parameters(sizes, rng), sizes)
    steps = int(np.clip(len(inputs) // _COPIES_A_STEP, *_STEPS))
    training_copies = [np.flatnonzero(masked.copies.folds != fold) for fold in range(FOLDS)]
    batches = np.stack([rng.choice(copies, (steps, _BATCH)) for copies in training_copies], axis=1)
    # Long training needs smaller steps, or it ends in their noise.
    top_rate = _RATE * min(1.0, 300 / steps) ** 0.5

    def train(folds: slice) -> Network:
        layers = chain.from_iterable(zip(initial.weights, initial.biases, strict=True))
        parameters = np.concatenate([part[folds].ravel() for part in layers])
        gradient, average = np.zeros_like(parameters), parameters.copy()
        network, gradients = _as_layers(parameters, sizes), _as_layers(gradient, sizes)
        moments = np.zeros((2, len(parameters)), np.float32)
        logs_progress = folds.start == 0
        for step in tracked(range(steps), "Learning curves") if logs_progress else range(steps):
            batch = batches[step, folds]
            _backward(network, gradients, inputs[batch], truth[batch], cell_weights[batch])
            rate = top_rate * min(1.0, (step + 1) / 10, 2 * (1 - step / steps))
            descend(parameters, gradient, moments, step + 1, rate, _WEIGHT_DECAY)
            average *= 1 - (share := min(1.0, 6 / (step + 1)))
            average += share * parameters
        return _as_layers(average, sizes)

    groups = spans(FOLDS, math.ceil(FOLDS / training.n_jobs))
    trained = list(in_threads(train, groups, training.n_jobs))
    return Network(
        list(map(np.concatenate, zip(*(part.weights for part in trained), strict=True))),
        list(map(np.concatenate, zip(*(part.biases for part in trained), strict=True))),
    )


def _inputs(encoding: Encoding, completion: Completion, dtype: type) -> np.ndarray:
    """Return the coordinates, the indicators of gaps, and hat functions of each observed number."""
    coordinates: np.ndarray = completion.coordinates.astype(dtype)
    numbers = np.where(completion.gaps, np.inf, coordinates)[:, encoding.is_number]
    spacing = float(_KNOTS[1] - _KNOTS[0])
    hats = [np.maximum(1 - np.abs(numbers - knot) / spacing, 0) for knot in _KNOTS.tolist()]
    return np.hstack([coordinates, completion.gaps[:, encoding.first_feature], *hats])


def _initial_parameters(sizes: list[int], rng: np.random.Generator) -> np.ndarray:
    count = FOLDS * sum((n_in + 1) * n_out for n_in, n_out in pairwise(sizes))
    parameters = np.zeros(count, dtype=np.float32)
    # The last layer stays 0, so that training starts from the mean.
    for layer in _as_layers(parameters, sizes).weights[:-1]:
        layer[:] = rng.standard_normal(layer.shape) / np.sqrt(layer.shape[1])
    return parameters


def _as_layers(parameters: np.ndarray, sizes: list[int]) -> Network:
    """Return layers that are views of one vector, which the optimiser can update at once.

    The vector may hold any number of folds.
    """
    shapes = [(rows, n_out) for n_in, n_out in pairwise(sizes) for rows in (n_in, 1)]
    ends = np.cumsum(np.prod(shapes, axis=1))
    n_folds = len(parameters) // ends[-1]
    parts = np.split(parameters, n_folds * ends[:-1])
    arrays = [part.reshape(-1, *shape) for part, shape in zip(parts, shapes, strict=True)]
    return Network(arrays[::2], arrays[1::2])


def _gate(signal: np.ndarray) -> np.ndarray:
    """Return the factor of the activation signal·gate: a hard swish, which needs no costly exp."""
    gate = signal * _GATE_SLOPE
    gate += 0.5
    return np.clip(gate, 0.0, 1.0, out=gate)


def _forward(weights: list[np.ndarray], biases: list[np.ndarray], inputs: np.ndarray) -> np.ndarray:
    signal = inputs @ weights[0] + biases[0]
    for weight, bias in zip(weights[1:], biases[1:], strict=True):
        signal *= _gate(signal)
        signal = signal @ weight
        signal += bias
    return signal


@compiled
def _activate(signal: np.ndarray, bias: np.ndarray) -> np.ndarray:
    """Add the `bias` and multiply by `_gate`, in place and in one pass. Return the derivative."""
    derivative = np.empty_like(signal)
    slope, zero, half, one = np.array([_GATE_SLOPE, 0, 0.5, 1], signal.dtype)
    for fold in range(len(signal)):
        for row in range(signal.shape[1]):
            for unit in range(signal.shape[2]):
                value = signal[fold, row, unit] + bias[fold, 0, unit]
                rise = slope * value
                gate = min(max(rise + half, zero), one)
                signal[fold, row, unit] = value * gate
                derivative[fold, row, unit] = gate + (rise if abs(rise) < half else zero)
    return derivative


def _backward(
    network: Network,
    gradients: Network,
    inputs: np.ndarray,
    truth: np.ndarray,
    cell_weights: np.ndarray,
) -> None:
    """Write into `gradients` the gradient of the Huber loss, weighted by `cell_weights`."""
    layers, derivatives = [inputs], []
    for weight, bias in zip(network.weights[:-1], network.biases, strict=False):
        layers.append(layers[-1] @ weight)
        derivatives.append(_activate(layers[-1], bias))
    error = layers[-1] @ network.weights[-1] + network.biases[-1] - truth
    error = np.clip(error, -_HUBER_THRESHOLD, _HUBER_THRESHOLD) * cell_weights
    for depth in reversed(range(len(layers))):
        np.matmul(layers[depth].mT, error, out=gradients.weights[depth])
        np.sum(error, axis=1, keepdims=True, out=gradients.biases[depth])
        if depth:
            error = error @ network.weights[depth].mT
            error *= derivatives[depth - 1]

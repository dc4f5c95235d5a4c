"""Small neural networks that learn the curves which the trend misses, one for each fold."""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ssi.adaptive.encoding import Encoding
from ssi.adaptive.learners.adam import Adam
from ssi.adaptive.learners.trend import Completion
from ssi.adaptive.rehearsal import FEWEST_DONORS, FOLDS, GappyRows, TrainingData
from ssi.numerics.progress import tracked
from ssi.numerics.threads import spans
from ssi.storage import stored

_BUMPS = np.linspace(-1.5, 1.5, 5)
_WIDTH = (64, 192)
_GATE_SLOPE = 0.35
_TILE_ROWS = 256
_BATCH = 128
_COPIES_A_STEP = 60
_STEPS = (60, 2_500)
_RATE = 0.016
_DECAY = 0.3
_LARGEST_ERROR = 3.0
_RESPONSE_WEIGHT = 0.3


@stored("adaptive.network")
@dataclass(frozen=True)
class Network:
    """The layers of all folds' networks: `weights` (folds, in, out), `biases` (folds, 1, out)."""

    weights: list[np.ndarray]
    biases: list[np.ndarray]

    def estimate(self, encoding: Encoding, rows: GappyRows, columns: Collection[int]) -> np.ndarray:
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


def fit_network(lesson: TrainingData, rng: np.random.Generator) -> Network | None:
    """Train on the hidden cells of the copies, each network on all folds but its own."""
    encoding, rehearsal, n_covariates = lesson.encoding, lesson.rehearsal, lesson.n_covariates
    if len(np.unique(rehearsal.origin)) < FEWEST_DONORS:
        return None
    inputs = _inputs(encoding, rehearsal.copies.completion, np.float32)
    truth = rehearsal.truth.astype(np.float32)
    emphasis = np.where(encoding.column < n_covariates, 1.0, _RESPONSE_WEIGHT)
    counted = (rehearsal.hidden[:, encoding.column] * emphasis).astype(np.float32)
    width = int(np.clip(2 * n_covariates, *_WIDTH))
    sizes = [inputs.shape[1], width, width, truth.shape[1]]
    parameters = _first_parameters(sizes, rng)
    gradient, average = np.zeros_like(parameters), parameters.copy()
    network, slopes = _laid_out(parameters, sizes), _laid_out(gradient, sizes)
    adam = Adam(parameters)
    steps = int(np.clip(len(inputs) // _COPIES_A_STEP, *_STEPS))
    taught = [np.flatnonzero(rehearsal.copies.folds != fold) for fold in range(FOLDS)]
    batches = np.stack([rng.choice(copies, (steps, _BATCH)) for copies in taught], axis=1)
    # Long training needs smaller steps, or it ends in their noise.
    top_rate = _RATE * min(1.0, 300 / steps) ** 0.5
    for step in tracked(range(steps), "Learning curves"):
        batch = batches[step]
        _backward(network, slopes, inputs[batch], truth[batch], counted[batch])
        rate = top_rate * min(1.0, (step + 1) / 10, 2 * (1 - step / steps))
        parameters -= rate * (adam.step(gradient) + _DECAY * parameters)
        average += min(1.0, 6 / (step + 1)) * (parameters - average)
    return _laid_out(average, sizes)


def _inputs(encoding: Encoding, completion: Completion, dtype: type) -> np.ndarray:
    """The coordinates, which columns are gaps, and a few bumps along each observed number."""
    coordinates: np.ndarray = completion.coordinates.astype(dtype)
    numbers = np.where(completion.gaps, np.inf, coordinates)[:, encoding.is_number]
    reach = float(_BUMPS[1] - _BUMPS[0])
    bumps = [np.maximum(1 - np.abs(numbers - peak) / reach, 0) for peak in _BUMPS.tolist()]
    return np.hstack([coordinates, completion.gaps[:, encoding.first_feature], *bumps])


def _first_parameters(sizes: list[int], rng: np.random.Generator) -> np.ndarray:
    count = FOLDS * sum((n_in + 1) * n_out for n_in, n_out in pairwise(sizes))
    parameters = np.zeros(count, dtype=np.float32)
    # The last layer stays 0, so that training starts from the mean.
    for layer in _laid_out(parameters, sizes).weights[:-1]:
        layer[:] = rng.standard_normal(layer.shape) / np.sqrt(layer.shape[1])
    return parameters


def _laid_out(parameters: np.ndarray, sizes: list[int]) -> Network:
    """Layers as views of one vector, which the optimiser can then update in one go."""
    shapes = [(FOLDS, rows, n_out) for n_in, n_out in pairwise(sizes) for rows in (n_in, 1)]
    pieces = np.split(parameters, np.cumsum(np.prod(shapes, axis=1))[:-1])
    arrays = [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)]
    return Network(arrays[::2], arrays[1::2])


def _gate(signal: np.ndarray) -> np.ndarray:
    """A unit passes on signal·gate: a rectifier with a rounded corner, and no costly exp."""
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


def _backward(
    network: Network, slopes: Network, inputs: np.ndarray, truth: np.ndarray, counted: np.ndarray
) -> None:
    """Write the gradient of the Huber loss on the `counted` cells into `slopes`."""
    layers, derivatives = [inputs], []
    for weight, bias in zip(network.weights[:-1], network.biases, strict=False):
        signal = layers[-1] @ weight + bias
        gate = _gate(signal)
        layers.append(signal * gate)
        derivatives.append(gate + _GATE_SLOPE * signal * (np.abs(signal) < 0.5 / _GATE_SLOPE))
    error = layers[-1] @ network.weights[-1] + network.biases[-1] - truth
    error = np.clip(error, -_LARGEST_ERROR, _LARGEST_ERROR) * counted
    for depth in reversed(range(len(layers))):
        np.matmul(layers[depth].mT, error, out=slopes.weights[depth])
        np.sum(error, axis=1, keepdims=True, out=slopes.biases[depth])
        if depth:
            error = (error @ network.weights[depth].mT) * derivatives[depth - 1]

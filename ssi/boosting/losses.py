"""The loss functions: squared error for numbers, and log loss for classes."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, softmax

_PRIOR_ROWS = 0.5  # of each class, so that a class without rows gets a finite score


def probabilities(scores: np.ndarray) -> np.ndarray:
    """Turn scores (n, k) into probabilities (n, classes).

    A single score is the log odds of the second of two classes.
    """
    return expit(scores * [-1, 1]) if scores.shape[1] == 1 else softmax(scores, axis=1)


def indicators(classes: np.ndarray, n_classes: int) -> np.ndarray:
    """Return one-hot targets (n, k). With two classes, only the second has a column."""
    return (classes[:, None] == ([1] if n_classes == 2 else np.arange(n_classes))).astype(float)


@dataclass(frozen=True)
class SquaredError:
    """The squared error for `targets` (n, k), with the rows' `weights` (n, 1)."""

    targets: np.ndarray
    weights: np.ndarray
    least_penalty = 1e-9
    least_gain = 0.0

    def constant(self) -> np.ndarray:
        return (self.weights * self.targets).sum(axis=0) / self.weights.sum()

    def derivatives(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the negative gradients and the diagonal Hessians, both (n, k)."""
        return self.weights * (self.targets - scores), self.weights.repeat(scores.shape[1], axis=1)

    def total(self, scores: np.ndarray) -> float:
        return float(np.sum(self.weights * (self.targets - scores) ** 2))


@dataclass(frozen=True)
class LogLoss:
    """The log loss for `targets` from `indicators`, with the rows' `weights` (n, 1)."""

    targets: np.ndarray
    weights: np.ndarray
    least_penalty = 0.5  # where a class is all but certain, Newton's step would be unbounded
    least_gain = 1e-5  # per row; where classes can be separated, the loss would fall for ever

    def constant(self) -> np.ndarray:
        counts = (self.weights * self.targets).sum(axis=0)
        others = self.weights.sum() - counts if len(counts) == 1 else self.weights.sum()
        return np.log((counts + _PRIOR_ROWS) / (others + _PRIOR_ROWS))

    def derivatives(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shares = expit(scores) if scores.shape[1] == 1 else softmax(scores, axis=1)
        return self.weights * (self.targets - shares), self.weights * shares * (1 - shares)

    def total(self, scores: np.ndarray) -> float:
        if scores.shape[1] == 1:
            return float(np.sum(self.weights * (np.logaddexp(0, scores) - self.targets * scores)))
        lowered = scores - scores.max(axis=1, keepdims=True)
        logs = lowered - np.log(np.exp(lowered).sum(axis=1, keepdims=True))
        return float(-np.sum(self.weights * self.targets * logs))

"""From distances to weights, and from τ to the scale λ."""

from dataclasses import dataclass

import numpy as np

from ssi.data.table import group_rows
from ssi.storage import stored

KERNELS = ("gaussian", "laplacian", "cauchy")

# Comparing patterns is quadratic, so only the fullest are compared. A table with more patterns
# than this has a d0 so large that λ hardly depends on it.
_PATTERNS_COMPARED = 20_000
_PATTERNS_AT_ONCE = 256


@stored("graph.kernel")
@dataclass(frozen=True)
class Kernel:
    """The weight of a pair at squared distance d: exp(−λd), exp(−λ√d) or 1 / (1 + λd)."""

    name: str
    rate: float

    def log_weights(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Return the log weights (n, m) between the rows behind two `Space.factors`."""
        if self.name == "gaussian":
            return (left.T * -self.rate) @ right
        distances = left.T @ right
        np.maximum(distances, 0, out=distances)
        if self.name == "laplacian":
            return -self.rate * np.sqrt(distances, out=distances)
        return -np.log1p(self.rate * distances)


def relative_weights(log_weights: np.ndarray) -> np.ndarray:
    """Exponentiate `log_weights` in place, scaled to a maximum of 1 per row against underflow."""
    log_weights -= log_weights.max(axis=1, keepdims=True)
    return np.exp(log_weights, out=log_weights)


def rate_per_tau(observed: np.ndarray) -> float:
    """Return λ / τ = n^(1 / (2·d0 + 1)) for the covariates' `observed` flags (n, p)."""
    d0 = 1 + _most_shared(observed)
    return len(observed) ** (1 / (2 * d0 + 1))


def _most_shared(observed: np.ndarray) -> int:
    """Return the most covariates that two different rows share."""
    groups = [(pattern, len(rows)) for pattern, rows in group_rows(observed)]
    patterns = np.array([pattern for pattern, _ in groups])
    sizes = patterns.sum(axis=1)
    most = int(sizes[[count > 1 for _, count in groups]].max(initial=0))
    fullest = np.argsort(-sizes, kind="stable")[:_PATTERNS_COMPARED]
    candidates = patterns[fullest[sizes[fullest] > most]].astype(np.float32)
    for start in range(0, len(candidates), _PATTERNS_AT_ONCE):
        shared = candidates[start : start + _PATTERNS_AT_ONCE] @ candidates[start:].T
        np.fill_diagonal(shared, 0)
        most = max(most, int(shared.max()))
    return most

"""The paper's missing-data mechanisms: logistic models, with an intercept that hides half."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, softmax

_BLOCK_WIDTH = 3
# Which of the three blocks each pattern lacks. None lacks them all, and one lacks nothing.
PATTERNS = np.array(list(np.ndindex(2, 2, 2))[:-1], dtype=bool)


def draw_gaps(
    unit: str, mechanism: str, values: np.ndarray, errors: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return which of the `values` (n, 10) to hide. Only MNAR3 touches the last column."""
    scores = _scores(mechanism, values, errors)
    hidden = np.zeros(values.shape, dtype=bool)
    if unit == "cells":
        exposed = hidden if mechanism == "MNAR3" else hidden[:, :-1]
        exposed[:] = rng.random(exposed.shape) < expit(_centred(scores, expit))
    else:
        draw = _patterns_for_half_of_rows if unit == "rows" else _patterns_for_half_of_cells
        hidden[:, :-1] = PATTERNS[draw(scores[:, 0], rng)].repeat(_BLOCK_WIDTH, axis=1)
    return hidden


def _scores(mechanism: str, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return the log odds of a gap, up to a constant: (n, 1) by row, or (n, 10) by cell."""
    if mechanism == "MNAR3":
        previous = np.column_stack([np.zeros(len(values)), values[:, :-1]])
        return 0.5 * values * (1 + values + previous)
    by_row = {"MCAR": 0 * errors, "MAR": 0.5 * values[:, -1], "MNAR": errors, "MNAR2": errors**2}
    return by_row[mechanism][:, None]


def _centred(scores: np.ndarray, missing_share: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    limit = np.abs(scores).max() + 10
    return scores + brentq(lambda shift: missing_share(scores + shift).mean() - 0.5, -limit, limit)


def _patterns_for_half_of_rows(scores: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    chosen = rng.random(len(scores)) < expit(_centred(scores, expit))
    return np.where(chosen, rng.integers(len(PATTERNS), size=len(scores)), 0)


def _patterns_for_half_of_cells(scores: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    scores = _centred(scores, lambda shifted: _pattern_chances(shifted) @ PATTERNS.mean(axis=1))
    return rng.multinomial(1, _pattern_chances(scores)).argmax(axis=1)


def _pattern_chances(scores: np.ndarray) -> np.ndarray:
    """Return each row's probabilities (n, 7) of the patterns.

    The blocks are lost independently, with the row's log odds, given that at least one is kept.
    """
    return softmax(np.outer(scores, PATTERNS.sum(axis=1)), axis=1)

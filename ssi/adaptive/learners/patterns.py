"""Rows grouped by their pattern of gaps, and the compiled loops that solve once for each pattern.

A pattern is solved with the precision matrix of its gaps, or with the covariance matrix of its
observed features if those are fewer. The loops share one file because Numba's cache notices a
change only in a function's own file.
"""

from typing import NamedTuple

import numpy as np

from ssi.numerics.compiling import compiled


class Patterns(NamedTuple):
    """The distinct patterns of a table's gaps, with the rows of each."""

    number: np.ndarray  # (rows,) each row's pattern
    order: np.ndarray  # (rows,) the rows, sorted by pattern
    starts: np.ndarray  # where each pattern begins in `order`, and the end
    gaps: np.ndarray  # (patterns, features)
    is_sparse: np.ndarray  # (patterns,) whether it has more gaps than observed features

    @classmethod
    def of(cls, gaps: np.ndarray) -> "Patterns":
        number = number_patterns(gaps)
        order, starts = number.argsort(kind="stable"), np.append(0, np.bincount(number).cumsum())
        distinct = np.ascontiguousarray(gaps[order[starts[:-1]]])
        return cls(number, order, starts, distinct, 2 * distinct.sum(axis=1) > gaps.shape[1])


def number_patterns(gaps: np.ndarray) -> np.ndarray:
    """Give each row of a boolean table the number of its pattern, counting from 0."""
    packed = np.ascontiguousarray(np.packbits(gaps, axis=1))
    return np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)[1]


@compiled
def solve_patterns(
    matrix: np.ndarray,
    patterns: Patterns,
    sparse: bool,
    given: np.ndarray,
    solved: np.ndarray,
    weights: np.ndarray,
    inverses: np.ndarray,
) -> None:
    """Solve each row of `given` with its pattern's block of `matrix`, and write it into `solved`.

    This covers either the `sparse` patterns or the others. If there are `weights` (patterns,),
    each block's inverse is weighted and added to its place in `inverses`.
    """
    for pattern in range(len(patterns.gaps)):
        features = _features(patterns, pattern, sparse)
        if not len(features):
            continue
        rows = patterns.order[patterns.starts[pattern] : patterns.starts[pattern + 1]]
        lower, cells = _factor(matrix, features), _block(given, rows, features)
        if len(weights) or 4 * len(rows) > len(features):
            whitener = _invert(lower)
            inverse = whitener.T @ whitener
            cells = cells @ inverse
            if len(weights):
                _add_block(inverses, features, weights[pattern], inverse)
        else:
            for i in range(len(rows)):
                _substitute(lower, cells[i])
        for i in range(len(rows)):
            for j in range(len(features)):
                solved[rows[i], features[j]] = cells[i, j]


@compiled
def gap_variances(covariance: np.ndarray, precision: np.ndarray, patterns: Patterns) -> np.ndarray:
    """Return the variances (patterns, features) of the gaps, given the observed features."""
    variances = np.zeros(patterns.gaps.shape)
    for pattern in range(len(variances)):
        sparse, gaps = patterns.is_sparse[pattern], _where(patterns.gaps[pattern], True)
        features = _features(patterns, pattern, sparse)
        root = np.zeros((0, len(gaps)))
        if len(features):
            root = _invert(_factor(covariance if sparse else precision, features))
            if sparse:
                root = root @ _block(covariance, features, gaps)
        squares = np.zeros(len(gaps))
        for i in range(len(root)):
            for j in range(len(gaps)):
                squares[j] += root[i, j] ** 2
        for j, gap in enumerate(gaps):
            variances[pattern, gap] = covariance[gap, gap] - squares[j] if sparse else squares[j]
    return variances


@compiled
def _features(patterns: Patterns, pattern: int, sparse: bool) -> np.ndarray:
    """Return the features to solve over: none if the pattern is not of the kind asked for."""
    features = _where(patterns.gaps[pattern], not sparse)
    return features if patterns.is_sparse[pattern] == sparse else features[:0]


@compiled
def _where(flags: np.ndarray, value: bool) -> np.ndarray:
    # Unsigned positions need no check for a negative index.
    positions, count = np.empty(len(flags), np.uint32), 0
    for position in range(len(flags)):
        positions[count] = position
        count += flags[position] == value
    return positions[:count]


@compiled
def _block(matrix: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    block = np.empty((len(rows), len(columns)))
    for i in range(len(rows)):
        for j in range(len(columns)):
            block[i, j] = matrix[rows[i], columns[j]]
    return block


@compiled
def _add_block(matrix: np.ndarray, features: np.ndarray, weight: float, block: np.ndarray) -> None:
    for i in range(len(features)):
        row = matrix[features[i]]
        for j in range(len(features)):
            row[features[j]] += weight * block[i, j]


@compiled
def _factor(matrix: np.ndarray, features: np.ndarray) -> np.ndarray:
    """Return the lower Cholesky factor of a block of `matrix`."""
    return np.linalg.cholesky(_block(matrix, features, features))


@compiled
def _invert(lower: np.ndarray) -> np.ndarray:
    """Return the inverse of a lower triangular matrix."""
    inverse = np.zeros(lower.shape)
    for i in range(len(lower)):
        row, scale = inverse[i], 1 / lower[i, i]
        for k in range(i):
            factor, earlier = scale * lower[i, k], inverse[k]
            for j in range(k + 1):
                row[j] -= factor * earlier[j]
        row[i] = scale
    return inverse


@compiled
def _substitute(lower: np.ndarray, cells: np.ndarray) -> None:
    """Solve lower·lowerᵀ·x = `cells` in place. For a few rows, that is quicker than an inverse."""
    for i in range(len(cells)):
        rest = cells[i]
        for j in range(i):
            rest -= lower[i, j] * cells[j]
        cells[i] = rest / lower[i, i]
    for i in range(len(cells) - 1, -1, -1):
        cells[i] = solved = cells[i] / lower[i, i]
        for j in range(i):
            cells[j] -= lower[i, j] * solved

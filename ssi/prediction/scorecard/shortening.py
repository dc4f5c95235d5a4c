"""From curves on narrow bins to a short card: fewer columns, and fewer bins in each.

Costs are in units of deviance, where a parameter that fits only noise gains about 1.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ssi.prediction.scorecard.bins import Binning
from ssi.prediction.scorecard.curves import Curves, is_neutral, solve_ordered, spans_of
from ssi.prediction.scorecard.gaps import ABSENT

_MOST_BINS = 12
# What a column and a bin must gain: a fixed amount, and an amount for each row.
_COLUMN_COST = (2.0, 2e-4)
_BIN_COST = (0.1, 2e-5)
_LOYALTY = 0.1  # how firmly a wide bin keeps to its own curve, while making up for the others
_STIFF = 1e4


@dataclass(frozen=True)
class Term:
    """A column's `scores` by bin."""

    binning: Binning
    scores: np.ndarray


def shorten(
    binnings: list[Binning], curves: Curves, signs: dict[int, int]
) -> tuple[float, list[Term]]:
    """Return the base score and the terms that come closest to `curves` and keep the directions."""
    trends = _trends(binnings, curves, signs)
    orderings = _orderings(binnings, curves.spans, signs, trends)
    curves = _without_idle_columns(curves, orderings)
    basis, precision = curves.posterior()
    scores = basis @ solve_ordered(precision, basis.T @ curves.pull, orderings @ basis)
    information = curves.gram.diagonal()
    cost = _BIN_COST[0] + _BIN_COST[1] * curves.sizes[0]
    wide, merges = [], []
    for binning, span in zip(binnings, curves.spans, strict=True):
        into = _grouped(binning, scores[span], information[span], cost)
        wide.append(binning.merged(into))
        into = np.append(into, np.arange(wide[-1].n_values, len(wide[-1])))
        merges.append(np.eye(len(wide[-1]))[into])
    merge, spans = linalg.block_diag(1, *merges), spans_of([len(binning) for binning in wide])
    gram, sizes = merge.T @ curves.gram @ merge, curves.sizes @ merge
    means = (information * scores) @ merge / np.maximum(gram.diagonal(), 1e-12)

    free, loyalty, carried = np.ones(len(gram), bool), 1e-6 * (gram.diagonal() + 1), set()
    strengths = [information[span] @ scores[span] ** 2 for span in curves.spans]
    precision = gram.copy()
    for j in np.argsort(strengths)[::-1]:
        binning, span = wide[j], spans[j]
        free[span] = ~is_neutral(binning, sizes[span], signs) & (strengths[j] > 0)
        own = slice(span.start, span.start + binning.n_values)
        loyalty[own] += _LOYALTY * gram.diagonal()[own]
        loyalty[own.stop : span.stop] += 1
        # The values' mean is held at 0, so that 0 is neutral.
        counted = sizes[own] * free[own] / sizes[0]
        precision[own, own] += _STIFF * gram[0, 0] * np.outer(counted, counted)
        # A source's strongest column carries the whole effect of its absence.
        for k, gap in enumerate(binning.gaps, own.stop):
            if gap.kind == ABSENT and free[k]:
                free[k] = (gap, sizes[k]) not in carried
                carried.add((gap, sizes[k]))
    pull = merge.T @ (curves.gram @ scores) + loyalty * means
    result = np.zeros(len(gram))
    result[free] = solve_ordered(
        (precision + np.diag(loyalty))[np.ix_(free, free)],
        pull[free],
        _orderings(wide, spans, signs, trends)[:, free],
    )
    return result[0], [Term(*pair) for pair in zip(wide, (result[s] for s in spans), strict=True)]


def _column_cost(curves: Curves) -> float:
    """Return what a column must gain to be kept, and gain again to both rise and fall."""
    # The more columns there are, the more the best of the idle ones gains by chance.
    chance = 2 * np.log(len(curves.roots) / 4)
    return max(_COLUMN_COST[0], chance) + _COLUMN_COST[1] * curves.sizes[0]


def _trends(binnings: list[Binning], curves: Curves, signs: dict[int, int]) -> dict[int, int]:
    """Return the sign of each number that has no direction, and little evidence of a turn."""
    basis, precision = curves.posterior()
    covariance, trends = linalg.inv(precision), {}
    mean = covariance @ (basis.T @ curves.pull)
    spans = spans_of([root.shape[1] for root in curves.roots])
    for binning, root, span in zip(binnings, curves.roots, spans, strict=True):
        if binning.column in signs or len(binning.cuts) < 2 or not root.size:
            continue
        own, rises = linalg.inv(covariance[span, span]), np.diff(root[: binning.n_values], axis=0)
        moves = {s: solve_ordered(own, own @ mean[span], s * rises) - mean[span] for s in (1, -1)}
        cost, sign = min((move @ own @ move, sign) for sign, move in moves.items())
        if cost < _column_cost(curves):
            trends[binning.column] = sign
    return trends


def _orderings(
    binnings: list[Binning], spans: list[slice], signs: dict[int, int], trends: dict[int, int]
) -> np.ndarray:
    """Return the rows (c, m) whose products with the scores may not be negative."""
    rows: list[np.ndarray] = [np.empty((0, 1 + sum(map(len, binnings))))]
    for binning, span in zip(binnings, spans, strict=True):
        trend = trends.get(binning.column)
        steps = [(k, k - 1, trend) for k in range(1, binning.n_values) if trend]
        for a, b, sign in (*binning.orderings(signs), *steps):
            rows.append(np.zeros(rows[0].shape[1]))
            rows[-1][[span.start + a, span.start + b]] = sign, -sign
    return np.vstack(rows)


def _without_idle_columns(curves: Curves, orderings: np.ndarray) -> Curves:
    """Drop the column that the others make up for best, until each is worth its cost."""
    basis, precision = curves.posterior()
    mean = solve_ordered(precision, basis.T @ curves.pull, orderings @ basis)
    covariance, roots = linalg.inv(precision), list(curves.roots)
    left = dict(enumerate(spans_of([root.shape[1] for root in roots])))
    while left:
        gains = {j: _gain(mean[s], covariance[s, s]) for j, s in left.items()}
        j = min(gains, key=gains.__getitem__)
        if gains[j] > _column_cost(curves):
            break
        span, roots[j] = left.pop(j), roots[j][:, :0]
        slopes = np.linalg.solve(covariance[span, span], covariance[span]).T
        mean, covariance = mean - slopes @ mean[span], covariance - slopes @ covariance[span]
    return replace(curves, roots=roots)


def _gain(mean: np.ndarray, covariance: np.ndarray) -> float:
    """Return what a column gains, less its degrees of freedom, which noise would gain too."""
    return mean @ np.linalg.solve(covariance, mean) - (len(mean) - np.trace(covariance))


def _grouped(binning: Binning, scores: np.ndarray, weights: np.ndarray, cost: float) -> np.ndarray:
    """Return the wide bin of each narrow bin of values."""
    if binning.groups is None:
        return _segments(scores[: binning.n_values], weights[: binning.n_values], cost)
    order = scores[: binning.n_values - 1].argsort()
    into = _segments(scores[order], weights[order], cost)[order.argsort()]
    return np.append(into, into.max(initial=-1) + 1)


def _segments(scores: np.ndarray, weights: np.ndarray, cost: float) -> np.ndarray:
    """Number the runs of `scores` that minimise the squared error plus a `cost` for each run."""
    sums = np.pad(np.cumsum([weights, weights * scores], axis=1), ((0, 0), (1, 0)))
    mass, total = sums[:, None, :] - sums[:, :, None]
    gains = np.where(np.tri(len(mass), dtype=bool), -np.inf, total**2 / np.maximum(mass, 1e-12))
    best, starts = [gains[0] - cost], []
    for _ in range(_MOST_BINS - 1):
        options = best[-1][:, None] + gains - cost
        best.append(options.max(axis=0))
        starts.append(options.argmax(axis=0))
    into, end = np.zeros(len(scores), np.intp), len(scores)
    for start in reversed(starts[: np.argmax([gain[-1] for gain in best])]):
        end = start[end]
        into[end:] += 1
    return into

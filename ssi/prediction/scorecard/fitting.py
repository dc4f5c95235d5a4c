"""Fit a card to some of the rows: narrow bins, smooth curves, wide bins and rounded points."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ssi.prediction.copies import find_originals
from ssi.prediction.scorecard.bins import Binning
from ssi.prediction.scorecard.card import Card, Line, Scale
from ssi.prediction.scorecard.curves import Curves, fit_curves
from ssi.prediction.scorecard.gaps import Layout
from ssi.prediction.scorecard.shortening import Term, shorten
from ssi.prediction.training import Training

_ALL_BINS = 1200
_NARROW_BINS = (12, 64)
_MOST_COLUMNS = 100
_SCREENING_RATE = 0.3
_FINEST_SHARE = 1 / 20  # of the errors' standard deviation: the most that a last digit may be worth


@dataclass(frozen=True)
class Sample:
    """Rows with a response. The `target` of two classes is 1 for the second.

    `weights` are the user's, and `evidence` is how many independent rows each is worth.
    """

    values: np.ndarray
    target: np.ndarray
    is_event: bool
    copies: np.ndarray
    weights: np.ndarray
    evidence: np.ndarray

    @classmethod
    def of(cls, training: Training, rows: np.ndarray) -> Self:
        values, target = np.asfortranarray(training.values[rows]), training.response[rows]
        weights = training.total_weights[rows]
        evidence = weights / _design_effect(values, target, weights, training.groups[rows])
        return cls(values, target, training.n_classes > 0, training.copies[rows], weights, evidence)

    def tallies(self, bins: np.ndarray, n_bins: int) -> np.ndarray:
        """Return the count, the weight and the mean target of each bin (k, 3)."""
        terms = self.copies, self.weights, self.weights * self.target
        count, weight, total = (np.bincount(bins, term, n_bins) for term in terms)
        return np.column_stack([count, weight, total / np.where(weight > 0, weight, np.nan)])


@dataclass(frozen=True)
class FittedCard:
    """The `card`, and the `curves` on narrow `binnings` that it was made from."""

    card: Card
    binnings: list[Binning]
    curves: Curves


def fit_card(sample: Sample, layout: Layout, scale: Scale | None) -> FittedCard:
    """Fit a card. A number has no `scale`, as its points are in its own units."""
    values, target, evidence = sample.values, sample.target, sample.evidence
    centre, spread = (0.0, 1.0) if sample.is_event else (target.mean(), target.std() or 1.0)
    target = (target - centre) / spread
    columns = [j for j in range(values.shape[1]) if j not in layout.codes]
    most = int(np.clip(_ALL_BINS // len(columns), *_NARROW_BINS))
    binnings = [Binning.learn(layout, j, values, evidence, most) for j in columns]
    if len(binnings) > _MOST_COLUMNS:
        binnings = _screened(binnings, values, target, evidence)
    curves = fit_curves(binnings, values, target, evidence, sample.is_event, layout.signs)
    base, terms = shorten(binnings, curves, layout.signs)
    if scale is None:
        error = spread * math.sqrt(curves.sizes[0] / curves.gram[0, 0])
        scale = Scale(0.0, 1.0, -math.floor(math.log10(_FINEST_SHARE * error)))
    lines = [_line(Term(t.binning, spread * t.scores), sample, scale, layout.signs) for t in terms]
    lines = sorted((line for line in lines if line.points.any()), key=_variance, reverse=True)
    base = scale.offset + scale.factor * (centre + spread * base)
    tally = sample.tallies(np.zeros(len(values), np.intp), 1)[0]
    card = Card(float(np.round(base, scale.digits)), lines, scale, layout.levels, tally)
    return FittedCard(card, binnings, curves)


def _line(term: Term, sample: Sample, scale: Scale, signs: dict[int, int]) -> Line:
    """Round a term's points, and merge the bins that then have the same."""
    binning, scores, n = term.binning, term.scores.copy(), term.binning.n_values
    # The solver keeps the directions to within its precision, and this makes them exact.
    for a, b, sign in binning.orderings(signs):
        scores[a] = sign * max(sign * scores[a], sign * scores[b])
    points = np.round(scale.factor * scores, scale.digits) + 0.0  # not -0
    if binning.groups is None:
        into = np.append(0, np.diff(points[:n]) != 0).cumsum()
    else:
        into = np.unique([*points[: n - 1], np.inf], return_inverse=True)[1]
    points = np.append(points[np.unique(into, return_index=True)[1]], points[n:])
    binning = binning.merged(into)
    bins, cells = binning.of(sample.values), sample.values[:, binning.column]
    tallies, known = sample.tallies(bins, len(binning)), ~np.isnan(cells)
    if binning.groups is None:
        below = tallies[: binning.n_values, 1].cumsum()
        return Line(binning, points, int(below.searchsorted(below[-1] / 2)), tallies)
    commonest = np.bincount(cells[known].astype(np.intp), sample.weights[known], 1).argmax()
    return Line(binning, points, int(binning.groups[commonest]), tallies)


def _variance(line: Line) -> float:
    return float(np.cov(line.points, aweights=line.tallies[:, 1], ddof=0))


def _screened(
    binnings: list[Binning], values: np.ndarray, target: np.ndarray, weights: np.ndarray
) -> list[Binning]:
    """Keep the columns that boosting takes first. The curves' cost is cubic in their number."""
    bins = [binning.of(values).astype(np.int16) for binning in binnings]
    sizes = [np.maximum(np.bincount(own, weights), 1e-12) for own in bins]
    left, chosen = weights * (target - np.average(target, weights=weights)), set[int]()
    for _ in range(_MOST_COLUMNS * 2):
        means = [np.bincount(own, left) / size for own, size in zip(bins, sizes, strict=True)]
        noise = left @ (left / weights) / weights.sum()
        gains = [s @ m**2 - noise * np.count_nonzero(m) for s, m in zip(sizes, means, strict=True)]
        chosen.add(best := int(np.argmax(gains)))
        if len(chosen) == _MOST_COLUMNS:
            break
        left = left - _SCREENING_RATE * weights * means[best][bins[best]]
    return [binnings[j] for j in sorted(chosen)]


def _design_effect(
    values: np.ndarray, target: np.ndarray, weights: np.ndarray, groups: np.ndarray
) -> float:
    """Return how many units of weight tell as much as one independent row.

    It is the variance of a typical column's slope, by group, over what it would be for such rows.
    """
    if (weights > 1).any() and (weights % 1 == 0).all():
        # Rows of a few categories repeat by chance, so their whole weights are counts.
        twice = np.tile(np.column_stack([values, target]), (2, 1))
        if (find_originals(twice) == np.arange(len(twice))).mean() > 0.75:
            return 1.0
    groups, effects = np.unique(groups, return_inverse=True)[1], []
    errors = target - np.average(target, weights=weights)
    for cells in values.T:
        if len(known := cells[~np.isnan(cells)]):
            ranks = np.nan_to_num(np.sign(cells - np.median(known)))
            terms = errors * (ranks - np.average(ranks, weights=weights))
            if (alone := weights @ terms**2) > 0:
                terms -= np.average(terms, weights=weights)
                effects.append(np.sum(np.bincount(groups, weights * terms) ** 2) / alone)
    return max(float(np.median(effects or [1])), weights.mean())

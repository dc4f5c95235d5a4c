"""What a validator asks of each column: how much it tells, and whether its direction is right."""

import numpy as np

from ssi.prediction.scorecard.bins import Binning
from ssi.prediction.scorecard.fitting import FittedCard, Sample
from ssi.prediction.scorecard.gaps import Layout

_VALUE_BINS = 10
_PRIOR_ROWS = 0.5  # of each class in a bin, so that a bin of one class has a finite value
_TESTED_BINS = 8
_PLAIN = 3.5  # standard errors


def information_value(sample: Sample, layout: Layout, column: int) -> float:
    """Return the column's information value, or the share of a number's variance in its bins."""
    binning = Binning.learn(layout, column, sample.values, sample.evidence, _VALUE_BINS)
    count, weight, mean = sample.tallies(binning.of(sample.values), len(binning)).T
    weight, mean = weight[count > 0], mean[count > 0]
    if not sample.is_event:
        total = np.cov(sample.target, aweights=sample.weights, ddof=0)
        return float(np.cov(mean, aweights=weight, ddof=0) / total) if np.ptp(sample.target) else 0
    rows = np.array([mean, 1 - mean]) * weight * sample.evidence.sum() / weight.sum() + _PRIOR_ROWS
    events, others = rows / rows.sum(axis=1, keepdims=True)
    return float((events - others) @ np.log(events / others))


def contradicted(fit: FittedCard, signs: dict[int, int]) -> list[int]:
    """List the columns in which some eighth of the values plainly scores against the direction."""
    curves, found = fit.curves, []
    _, left, blocks = curves.residuals()
    for binning, span, root, block in zip(
        fit.binnings, curves.spans, curves.roots, blocks, strict=True
    ):
        if binning.column not in signs or binning.n_values < 2:
            continue
        # Undo the column's own prior, so that only the other columns are smoothed.
        undo = np.linalg.inv(np.eye(len(block)) - block @ root @ root.T)
        sizes = curves.sizes[span][: binning.n_values]
        eighths = (_TESTED_BINS * (sizes.cumsum() - sizes / 2) / sizes.sum()).astype(int)
        into = np.unique(eighths, return_inverse=True)[1]
        n = into[-1] + 1
        merge = np.eye(n + len(binning.gaps))[np.append(into, n + np.arange(len(binning.gaps)))]
        covariance = np.linalg.inv(merge.T @ undo @ block @ merge + 1e-3 * np.eye(merge.shape[1]))
        scores = covariance @ merge.T @ undo @ left[span]
        a, b = np.triu_indices(n, 1)
        variances = covariance[a, a] + covariance[b, b] - 2 * covariance[a, b]
        falls = signs[binning.column] * (scores[a] - scores[b])
        if (falls > _PLAIN * np.sqrt(np.abs(variances))).any():
            found.append(binning.column)
    return found

"""Standard errors and 95% intervals from each record's influence on a figure.

A figure's error is about the weighted mean of those influences. Records of one group err together,
so their influences are summed first.
"""

import math

import numpy as np
from scipy.special import expit, logit, stdtrit
from sklearn.metrics import roc_auc_score, roc_curve

from tasks.modelling.assessment.figures import Estimate
from tasks.modelling.sampling import Sampling

FEWEST_GROUPS = 5
_NORMAL = 1.96
# The largest of many differences is biased upwards. This is its 5% point, in standard errors.
_KOLMOGOROV = 2.72


def mean(values: np.ndarray, sampling: Sampling) -> Estimate:
    value = sampling.mean(values)
    return _around(value, values - value, sampling)


def mean_loss(losses: np.ndarray, sampling: Sampling) -> Estimate:
    """A mean loss with its interval, which is made on the log scale as losses are skewed."""
    if not (value := sampling.mean(losses)) > 0:
        return Estimate(value)
    return exponential(_around(math.log(value), losses / value - 1, sampling))


def saving(losses: np.ndarray, baseline: np.ndarray, sampling: Sampling) -> Estimate | None:
    """The share of the baseline's mean loss that is saved, with the records paired."""
    loss, baseline_loss = sampling.mean(losses), sampling.mean(baseline)
    if not (0 < baseline_loss < math.inf and loss < math.inf):
        return None
    if loss == 0:
        return Estimate(1.0)
    influence = losses / loss - baseline / baseline_loss
    ratio = exponential(_around(math.log(loss) - math.log(baseline_loss), influence, sampling))
    return rescaled(ratio, -1, 1)


def share(flags: np.ndarray, sampling: Sampling) -> Estimate:
    """Wilson's interval, for as many independent records as would give the same error."""
    plain = mean(flags.astype(float), sampling)
    rate, rows = plain.value, min(len(np.unique(sampling.groups)), sampling.effective_size)
    if plain.std_error:
        rows = min(rate * (1 - rate) / plain.std_error**2, len(flags))
    return Estimate(rate, plain.std_error, *_wilson(rate, rows))


def median(values: np.ndarray, sampling: Sampling) -> Estimate:
    """Woodruff's interval: the quantiles at the ends of the interval of a half."""
    [value] = sampling.quantiles(values, [0.5])
    half = _around(0.5, (values <= value) - sampling.mean(values <= value), sampling)
    if half.low is None or half.high is None:
        return Estimate(value)
    return _between(value, *sampling.quantiles(values, [max(half.low, 0), min(half.high, 1)]))


def auc(events: np.ndarray, scores: np.ndarray, sampling: Sampling) -> Estimate | None:
    """The mean over the columns (n, k) of their AUC, with DeLong's error on the logit scale."""
    counts, weights = events.sum(axis=0), sampling.weights
    mixed = np.flatnonzero((counts > 0) & (counts < len(events)))
    if not len(mixed):
        return None
    value = float(
        np.mean([roc_auc_score(events[:, j], scores[:, j], sample_weight=weights) for j in mixed])
    )
    fewest = max(rarer(events[:, j], sampling) for j in mixed)
    if 0 < value < 1 and fewest >= FEWEST_GROUPS:
        influence = np.mean(
            [_auc_influence(events[:, j], scores[:, j], weights) for j in mixed], axis=0
        )
        slope = value * (1 - value)
        odds = _around(float(logit(value)), influence / slope, sampling)
        if odds.std_error:
            low, high = float(expit(odds.low)), float(expit(odds.high))
            return Estimate(value, slope * odds.std_error, low, high)
    # At worst, an AUC is as uncertain as a share of as many records as the rarer class has.
    return _between(value, *_wilson(value, fewest))


def ks(events: np.ndarray, scores: np.ndarray, sampling: Sampling) -> Estimate:
    """The widest gap between the classes' shares above a score; its error is at that score."""
    false, true, thresholds = roc_curve(events, scores, sample_weight=sampling.weights)
    widest = np.abs(true - false).argmax()
    value, rate = float(abs(true - false)[widest]), sampling.mean(events)
    above = scores >= thresholds[widest]
    influence = np.where(
        events, (above - true[widest]) / rate, (false[widest] - above) / (1 - rate)
    )
    gap, fewest = _around(value, influence, sampling), rarer(events, sampling)
    if gap.std_error and gap.high is not None and fewest >= FEWEST_GROUPS:
        low = value - _KOLMOGOROV * gap.std_error
        return Estimate(value, gap.std_error, max(low, 0.0), min(gap.high, 1.0))
    half_width = _KOLMOGOROV * math.sqrt(0.5 / fewest)
    return _between(value, max(value - half_width, 0.0), min(value + half_width, 1.0))


def rarer(events: np.ndarray, sampling: Sampling) -> int:
    """How many groups have the rarer of two classes."""
    return min(len(np.unique(sampling.groups[rows])) for rows in (events, ~events))


def rescaled(estimate: Estimate, times: float, plus: float = 0.0) -> Estimate:
    value = times * estimate.value + plus
    if estimate.std_error is None or estimate.low is None or estimate.high is None:
        return Estimate(value)
    low, high = sorted(times * end + plus for end in (estimate.low, estimate.high))
    return Estimate(value, abs(times) * estimate.std_error, low, high)


def exponential(estimate: Estimate) -> Estimate:
    value = float(np.exp(estimate.value))
    if estimate.std_error is None or estimate.low is None or estimate.high is None:
        return Estimate(value)
    low, high = np.exp([estimate.low, estimate.high]).tolist()
    if not math.isfinite(high):
        return Estimate(value)
    return Estimate(value, value * estimate.std_error, low, high)


def _around(value: float, influence: np.ndarray, sampling: Sampling) -> Estimate:
    sums = np.bincount(
        np.unique(sampling.groups, return_inverse=True)[1], influence * sampling.weights
    )
    count = len(sums)
    if count < FEWEST_GROUPS:
        return Estimate(value)
    std_error = math.sqrt(sums @ sums * count / (count - 1)) / float(sampling.weights.sum())
    if not math.isfinite(std_error):
        return Estimate(value)
    half_width = float(stdtrit(count - 1, 0.975)) * std_error
    return Estimate(value, std_error, value - half_width, value + half_width)


def _between(value: float, low: float, high: float) -> Estimate:
    return Estimate(value, (high - low) / (2 * _NORMAL), low, high)


def _wilson(rate: float, rows: float) -> tuple[float, float]:
    weight = _NORMAL**2 / rows
    centre = (rate + weight / 2) / (1 + weight)
    half_width = math.sqrt(weight * rate * (1 - rate) + weight**2 / 4) / (1 + weight)
    return centre - half_width if rate > 0 else 0.0, centre + half_width if rate < 1 else 1.0


def _auc_influence(events: np.ndarray, scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each record's influence, from the share of the other class that scores below it."""
    ranks, influence = np.unique(scores, return_inverse=True)[1], np.empty(len(scores))
    for members, sign in ((events, 1), (~events, -1)):
        others = np.bincount(ranks, weights * ~members)
        placements = ((others.cumsum() - others / 2) / others.sum())[ranks[members]]
        centred = placements - np.average(placements, weights=weights[members])
        influence[members] = sign * centred * weights.sum() / weights[members].sum()
    return influence

"""Test whether a model does clearly worse on live records than on its own held-out ones.

A change must be both large enough to matter and beyond chance. `benchmarks/decay.py` measures how
often the tests catch a change, and how often they speak when there is none.
"""

import math

import numpy as np
import pandas as pd

from ssi.cells.spelling import counted, rounded
from tasks.live.measuring import accuracy, is_measurable, observed_and_predicted
from tasks.modelling.assessment import uncertainty
from tasks.modelling.assessment.outcome import Outcome
from tasks.modelling.assessment.scored import Scored

# The latest records are also tested alone, so that a long sound past cannot hide a recent change.
_LATEST, _FEWEST = 3_000, 50
_LEAST_FALL_IN_AUC, _LEAST_RISE_IN_MISS = 0.02, 0.1
_LEAST_BIAS = 0.1  # as a share of the predicted rate
_LEAST_BIAS_OF_A_NUMBER = 0.2  # as a share of the residuals' standard deviation
# In standard errors. Accuracy is tested in one direction, and bias in both.
_FOR_ACCURACY, _FOR_IMPLIED_AUC, _FOR_BIAS = 2.4, 2.2, 3.0
# A gap from the model's own predictions counts only if live and held-out records differ this much.
_TO_AGREE = 0.75
# The model learned from all responses, so its figures err by this much of the held-out ones.
_OWN_ERROR = math.sqrt(0.3)
_DIGITS = 4
_TESTED = "when it was tested"


def decay(outcome: Outcome, live: Scored, held_out: Scored, order: pd.Series) -> tuple[str, ...]:
    """Return a sentence for each figure that has decayed. `order` dates each live record."""
    if len(live) < _FEWEST or not all(is_measurable(outcome, one) for one in (live, held_out)):
        return ()
    worse, biased = _less_accurate(outcome, live, held_out), _biased(outcome, live, held_out)
    sentences = _sentences(counted(len(live), "new record"), worse, biased)
    is_latest = (order >= order.nlargest(_LATEST).min()).to_numpy(bool)
    if _FEWEST <= is_latest.sum() < len(live):
        latest, earlier = live.take(is_latest), live.take(~is_latest)
        before = (
            (earlier, "on the earlier ones")
            if len(earlier) > len(held_out)
            else (held_out, _TESTED)
        )
        worse_lately = None if worse else _less_accurate(outcome, latest, *before)
        biased_lately = None if biased else _biased(outcome, latest, held_out)
        sentences += _sentences(f"the latest {len(latest):,} records", worse_lately, biased_lately)
    return sentences


def _sentences(records: str, *findings: str | None) -> tuple[str, ...]:
    if not (found := [finding for finding in findings if finding]):
        return ()
    others = (f"{finding[0].upper()}{finding[1:]}." for finding in found[1:])
    return (f"On {records}, {found[0]}.", *others)


def _less_accurate(
    outcome: Outcome, live: Scored, before: Scored, when: str = _TESTED
) -> str | None:
    now, then = accuracy(outcome, live), accuracy(outcome, before)
    if not (now and then and now.std_error and then.std_error):
        return None
    noise = math.hypot(now.std_error, then.std_error)
    if not outcome.classes:
        if now.value - then.value > max(_FOR_ACCURACY * noise, _LEAST_RISE_IN_MISS * then.value):
            miss, former = (rounded(figure.value, _DIGITS) for figure in (now, then))
            return f"its average miss is {miss}, up from {former} {when}"
        return None
    needed = _FOR_ACCURACY
    if len(outcome.classes) == 2:
        # A held-out AUC is noisy. Less is needed if the AUC is also below what the scores imply.
        shortfall = (
            _implied_auc(observed_and_predicted(outcome, live)[1], live.sampling.weights)
            - now.value
        )
        if shortfall > _FOR_IMPLIED_AUC * math.hypot(now.std_error, _OWN_ERROR * then.std_error):
            needed = _TO_AGREE
    if then.value - now.value > max(needed * noise, _LEAST_FALL_IN_AUC):
        return f"its AUC is {now.value:.3f}, down from {then.value:.3f} {when}"
    return None


def _implied_auc(chances: np.ndarray, weights: np.ndarray) -> float:
    """Return the AUC that these probabilities would have if they were right."""
    distinct, ranks = np.unique(chances, return_inverse=True)
    counts = np.bincount(ranks, weights)
    events, others = counts * distinct, counts * (1 - distinct)
    return float(events @ (others.cumsum() - others / 2) / (events.sum() * others.sum()))


def _biased(outcome: Outcome, live: Scored, held_out: Scored) -> str | None:
    observed, predicted = observed_and_predicted(outcome, live)
    now = uncertainty.mean(observed - predicted, live.sampling)
    residuals = np.subtract(*observed_and_predicted(outcome, held_out))
    then = uncertainty.mean(residuals, held_out.sampling)
    if not (now.std_error and then.std_error):
        return None
    mean, size = live.sampling.mean, live.sampling.effective_size
    std_error, rate = now.std_error, mean(predicted)
    if outcome.classes:
        least = _LEAST_BIAS * min(rate, 1 - rate)
        # With no event among a few records, the residuals hardly vary, and yet chance is large.
        std_error = max(std_error, math.sqrt(mean(predicted * (1 - predicted)) / size))
    else:
        least = _LEAST_BIAS_OF_A_NUMBER * math.sqrt(
            held_out.sampling.mean((residuals - then.value) ** 2)
        )
    noise = math.hypot(std_error, _OWN_ERROR * then.std_error)
    if abs(now.value) <= max(least, _FOR_BIAS * noise):
        return None
    # A bias that the held-out records already showed is no decay, unless it has clearly grown.
    needed = _FOR_BIAS if then.sign == np.sign(now.value) else _TO_AGREE
    if (now.value - then.value) * np.sign(now.value) <= needed * math.hypot(
        std_error, then.std_error
    ):
        return None
    if outcome.classes:
        return f"it predicts a rate of {rate:.1%}, where {mean(observed):.1%} was observed"
    ours, truth = (
        rounded(float(outcome.in_units(np.array(mean(one)))), _DIGITS)
        for one in (predicted, observed)
    )
    kind = "a geometric mean" if outcome.on_log_scale else "a mean"
    return f"it predicts {kind} of {ours}, where {truth} was observed"

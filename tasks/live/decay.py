"""Test whether a model does clearly worse on live records than on its own held-out ones.

A change must be both large enough to matter and beyond chance. `benchmarks/decay.py` measures how
often the tests catch a change, and how often they speak when there is none.
"""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ssi.cells.spelling import counted
from tasks.live.measuring import accuracy, is_measurable, observed_and_predicted
from tasks.modelling.assessment import uncertainty
from tasks.modelling.assessment.outcome import Outcome
from tasks.modelling.assessment.scored import Scored

# The latest records are also tested alone, so that a long sound past cannot hide a recent change.
LATEST = 3_000
_FEWEST = 50
_LEAST_FALL_IN_AUC, _LEAST_RISE_IN_MISS = 0.02, 0.1
_LEAST_BIAS = 0.1  # as a share of the predicted rate
_LEAST_BIAS_IN_MISSES = 0.2  # of a number: as a share of the residuals' standard deviation
# In standard errors. Accuracy is tested in one direction, and bias in both.
_FOR_ACCURACY, _FOR_BIAS = 2.2, 3.0
_HELD_OUT_SHARE = 0.3


def decay(outcome: Outcome, live: Scored, held_out: Scored, order: pd.Series) -> tuple[str, ...]:
    """Return a sentence for each figure that has decayed. `order` dates each live record."""
    if len(live) < _FEWEST or not all(is_measurable(outcome, one) for one in (live, held_out)):
        return ()
    windows = {f"On {counted(len(live), 'new record')}": live}
    is_latest = (order >= order.nlargest(LATEST).min()).to_numpy(bool)
    if _FEWEST <= is_latest.sum() < len(live):
        windows[f"On the latest {is_latest.sum():,} records"] = live.take(is_latest)
    return tuple(_findings(outcome, windows, held_out))


def _findings(outcome: Outcome, windows: dict[str, Scored], held_out: Scored) -> Iterator[str]:
    """Yield each test's finding on the first window that has one."""
    named = None
    for test in (_less_accurate, _biased):
        for name, live in windows.items():
            if finding := test(outcome, live, held_out):
                yield (
                    f"{finding[0].upper()}{finding[1:]}."
                    if name == named
                    else f"{name}, {finding}."
                )
                named = name
                break


def _less_accurate(outcome: Outcome, live: Scored, held_out: Scored) -> str | None:
    now, then = accuracy(outcome, live), accuracy(outcome, held_out)
    if not (now and then and now.std_error and then.std_error):
        return None
    noise = _FOR_ACCURACY * math.hypot(now.std_error, then.std_error)
    if outcome.classes:
        is_worse = then.value - now.value > max(noise, _LEAST_FALL_IN_AUC)
        change = f"its AUC is {now.value:.3f}, down from {then.value:.3f}"
    else:
        is_worse = now.value - then.value > max(noise, _LEAST_RISE_IN_MISS * then.value)
        change = f"its average miss is {_rounded(now.value)}, up from {_rounded(then.value)}"
    return f"{change} when it was tested" if is_worse else None


def _biased(outcome: Outcome, live: Scored, held_out: Scored) -> str | None:
    observed, predicted = observed_and_predicted(outcome, live)
    now = uncertainty.mean(observed - predicted, live.groups)
    residuals = np.subtract(*observed_and_predicted(outcome, held_out))
    then = uncertainty.mean(residuals, held_out.groups)
    if not (now.std_error and then.std_error):
        return None
    std_error, rate = now.std_error, predicted.mean()
    if outcome.classes:
        least = _LEAST_BIAS * min(rate, 1 - rate)
        # With no event among a few records, the residuals hardly vary, and yet chance is large.
        std_error = max(std_error, math.sqrt(np.mean(predicted * (1 - predicted)) / len(live)))
    else:
        least = _LEAST_BIAS_IN_MISSES * residuals.std()
    # The model's own level is as uncertain as the mean of all the responses that it learned from.
    noise = math.hypot(std_error, then.std_error * math.sqrt(_HELD_OUT_SHARE))
    # A bias that the held-out records already showed is no decay.
    growth = (now.value - then.value) * np.sign(now.value)
    if abs(now.value) <= max(least, _FOR_BIAS * noise) or growth <= math.hypot(
        std_error, then.std_error
    ):
        return None
    if outcome.classes:
        return f"it predicts a rate of {rate:.1%}, where {observed.mean():.1%} was observed"
    ours, truth = (_rounded(float(outcome.in_units(one.mean()))) for one in (predicted, observed))
    mean = "a geometric mean" if outcome.on_log_scale else "a mean"
    return f"it predicts {mean} of {ours}, where {truth} was observed"


def _rounded(figure: float) -> str:
    return f"{float(f'{figure:.4g}'):,.12g}"

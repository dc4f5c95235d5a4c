"""The test that is nearest to real use: learn from the earlier records, and predict the latest."""

import logging

import numpy as np

from ssi.serving import Model
from tasks.config import Config
from tasks.config.prediction import Period
from tasks.modelling.assessment.figures import OutOfTime
from tasks.modelling.assessment.outcome import Outcome
from tasks.modelling.assessment.quality import quality
from tasks.modelling.assessment.scored import Scored, sampled
from tasks.modelling.evaluation import fit_like
from tasks.modelling.records import Records
from tasks.modelling.small_groups import SMALLEST_GROUP

logger = logging.getLogger("ssi.steps")

_LATEST_SHARE = 0.2
_MOST_LEARNED = 30_000
_MOST_SCORED = 20_000


def out_of_time(
    config: Config, records: Records, outcome: Outcome, model: Model
) -> OutOfTime | None:
    """Fit a model like `model` on the earlier records, and score it on those of a later period.

    Returns None without decision days, or if they do not split the records.
    """
    labelled = records.target.notna().to_numpy()
    if records.decided is None or not labelled.any():
        return None
    days = records.decided.to_numpy("datetime64[D]")
    if (period := config.prediction.out_of_time or _latest_fifth(days[labelled])) is None:
        return None
    before = labelled & (days < period.from_)
    within = labelled & ~before & (days <= period.to)
    if min(before.sum(), within.sum()) < SMALLEST_GROUP:
        return None
    # No more records than the held-out fit had, so that the two tests are comparable.
    most = min(int((labelled & ~records.held_out).sum()), _MOST_LEARNED)
    earlier = sampled(before, most, config.seed)
    try:
        fitted = fit_like(model, config, records, earlier)
    except ValueError as refusal:
        logger.info("There is no out-of-time test: %s", refusal)
        return None
    scored = Scored.of(records.take(sampled(within, _MOST_SCORED, config.seed)), fitted)
    first, last = days[within].min().item(), days[within].max().item()
    return OutOfTime(first, last, int(earlier.sum()), quality(outcome, scored))


def _latest_fifth(days: np.ndarray) -> Period | None:
    """A day is never split, so the period starts on the day that comes nearest to a fifth."""
    distinct, counts = np.unique(days, return_counts=True)
    from_then_on = counts[::-1].cumsum()[::-1] / len(days)
    start = np.abs(from_then_on - _LATEST_SHARE).argmin()
    if from_then_on[start] > 0.5 or len(days) < SMALLEST_GROUP / _LATEST_SHARE:
        return None
    return Period.model_validate({"from": distinct[start].item()})

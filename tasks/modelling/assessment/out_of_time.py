"""The test that is nearest to real use: learn from the earlier records, and predict the latest."""

import logging

import numpy as np
from sklearn.base import clone

from ssi.serving import Model
from tasks.config import Config
from tasks.modelling.assessment.figures import OutOfTime
from tasks.modelling.assessment.outcome import Outcome
from tasks.modelling.assessment.quality import quality
from tasks.modelling.assessment.scored import Scored, sampled
from tasks.modelling.evaluation import fit_model
from tasks.modelling.records import Records
from tasks.modelling.small_groups import SMALLEST_GROUP

logger = logging.getLogger("ssi.steps")

_LATEST_SHARE = 0.2
_MOST_LEARNED = 30_000
_MOST_SCORED = 20_000


def out_of_time(
    config: Config, records: Records, outcome: Outcome, model: Model
) -> OutOfTime | None:
    """Fit a model like `model` on the earlier records, and score it on the latest fifth.

    Returns None without decision days, or if they do not split the records.
    """
    labelled = records.target.notna().to_numpy()
    if records.decided is None or labelled.sum() < SMALLEST_GROUP / _LATEST_SHARE:
        return None
    days = records.decided.to_numpy("datetime64[D]")
    # A day is never split, so the test starts on the day that comes nearest to a fifth.
    distinct, counts = np.unique(days[labelled], return_counts=True)
    from_then_on = counts[::-1].cumsum()[::-1] / labelled.sum()
    start = np.abs(from_then_on - _LATEST_SHARE).argmin()
    latest = labelled & (days >= distinct[start])
    if from_then_on[start] > 0.5 or latest.sum() < SMALLEST_GROUP:
        return None
    # No more records than the held-out fit had, so that the two tests are comparable.
    most = min(int((labelled & ~records.held_out).sum()), _MOST_LEARNED)
    earlier = records.take(sampled(labelled & ~latest, most, config.seed))
    imputer = model.predictor.imputer
    try:
        fitted = fit_model(config, earlier, None if imputer is None else clone(imputer))
    except ValueError as refusal:
        logger.info("There is no out-of-time test: %s", refusal)
        return None
    scored = Scored.of(records.take(sampled(latest, _MOST_SCORED, config.seed)), fitted)
    return OutOfTime(
        distinct[start].item(), distinct[-1].item(), len(earlier), quality(outcome, scored)
    )

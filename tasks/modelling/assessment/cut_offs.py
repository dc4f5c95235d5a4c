"""What each cut-off would have accepted, among records that the model did not learn from."""

import numpy as np
from scipy.special import logit

from ssi.serving import Model
from tasks.config import Config
from tasks.modelling.assessment.figures import CutOff
from tasks.modelling.assessment.outcome import Outcome
from tasks.modelling.assessment.quality import mean_outcome
from tasks.modelling.assessment.scored import Scored
from tasks.modelling.small_groups import SMALLEST_GROUP, is_large

_SHARES = [tenths / 10 for tenths in range(1, 10)]


def cut_offs(config: Config, outcome: Outcome, model: Model, scored: Scored) -> tuple[CutOff, ...]:
    """Return the declared cut-offs and one for each tenth of the records, the strictest first."""
    if len(outcome.classes) > 2 or not (outcome.classes or config.adverse):
        return ()
    scores = outcome.in_units(outcome.scores(outcome.modelled(scored.predicted)))
    if not (is_large(scored.groups) and np.isfinite(scores).all()):
        return ()
    sign, policy = -1 if config.adverse == "low" else 1, config.prediction.policy
    declared = policy.cut_offs if policy else []
    tenths = [float(f"{score:.3g}") for score in scored.sampling.quantiles(scores, _SHARES)]
    found: list[CutOff] = []
    for score in [*declared, *tenths]:
        rows = sign * scores <= sign * score
        count, is_declared = int(rows.sum()), score in declared
        # Two rows of the table must not differ by a few people, nor one row from all of them.
        nearest = min(abs(count - other) for other in (len(rows), *(one.rows for one in found)))
        if any(one.score == score for one in found) or (
            nearest < SMALLEST_GROUP and not is_declared
        ):
            continue
        observed = None
        if is_large(scored.groups[rows]):
            observed = mean_outcome(outcome, scored.response[rows], scored.sampling[rows])
        points = _points(model, outcome, score, sign)
        share = scored.sampling.mean(rows)
        found.append(CutOff(score, count, share, observed, points, is_declared))
    return tuple(sorted(found, key=lambda one: sign * one.score))


def _points(model: Model, outcome: Outcome, probability: float, sign: int) -> float | None:
    """Return a scorecard's worst points that pass the cut-off at this probability."""
    if not (model.is_scorecard and outcome.classes and 0 < probability < 1):
        return None
    scale = model.predictor.model_.scale
    score = logit(probability) * (1 if outcome.focus == model.classes[1] else -1)
    steps = np.round((scale.offset + scale.factor * score) * 10**scale.digits, 6)
    return float(sign * np.ceil(sign * steps) / 10**scale.digits)

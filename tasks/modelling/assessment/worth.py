"""What each source is worth: the held-out error with it and without it.

Fitting the model again for each source would cost several days' work. Hiding the source is cheap,
but the model then mistakes everyone for the kind of record that the source lacks. The best
prediction without a source is the mean of the predictions with it, given the other columns. So a
few trees learn from those columns how far the hidden predictions are from the full ones.
"""

import numpy as np
import pandas as pd
from scipy.special import logit

from ssi.boosting import Growth, fit_booster
from ssi.boosting.losses import probabilities
from ssi.data.schema import Schema
from ssi.serving import Model
from tasks.config import Config
from tasks.modelling.assessment import uncertainty
from tasks.modelling.assessment.figures import Worth
from tasks.modelling.assessment.outcome import Outcome
from tasks.modelling.assessment.quality import FEWEST_ROWS
from tasks.modelling.assessment.scored import Scored, as_read, sampled
from tasks.modelling.evaluation import finite
from tasks.modelling.records import Records

_MOST_SCORED = 5_000
_MOST_TAUGHT = 800
_MOST_EXAMPLES = 10_000
_GROWTH = Growth(leaves=4, rate=0.2, rounds=100, fewest_rows=20)
_LEAST_CHANCE = 1e-9


def worth(
    config: Config, records: Records, outcome: Outcome, model: Model, scored: Scored
) -> tuple[Worth, ...]:
    """`model` is fitted without the held-out records, and `scored` are its predictions of them."""
    if len(scored) < FEWEST_ROWS:
        return ()
    most = min(_MOST_TAUGHT, _MOST_EXAMPLES // max(len(outcome.classes), 1))
    teaching = as_read(records.take(sampled(~records.held_out, most, config.seed)), model)
    full = outcome.modelled(model.scores(teaching.covariates))
    testing, found = as_read(records.testing(), model), []
    for source in filter(config.covariates_of, config.sources):
        rows = sampled(testing.present[source].to_numpy(), _MOST_SCORED, config.seed)
        if rows.sum() < FEWEST_ROWS:
            found.append(Worth(source, int(rows.sum())))
            continue
        taught, asked = (_without(config, part, source) for part in (teaching, testing.take(rows)))
        changed = (teaching.covariates.notna() & taught.isna()).any(axis=1).to_numpy()
        answers = outcome.modelled(model.scores(pd.concat([taught[changed], asked])))
        hidden = full.copy()
        hidden[changed], without = np.split(answers, [changed.sum()])
        if len(taught) >= FEWEST_ROWS and np.isfinite(full - hidden).all():
            without = _corrected(taught, full, hidden, asked, without)
        found.append(_compared(source, outcome, scored.take(rows), without))
    return tuple(found)


def _without(config: Config, records: Records, source: str) -> pd.DataFrame:
    """With the source unknown: whether its cells apply is hidden too."""
    covariates = records.covariates.copy()
    for name in config.covariates_of(source):
        covariates[name] = covariates[name].where(np.zeros(len(records), dtype=bool))
    return covariates


def _corrected(
    taught: pd.DataFrame,
    full: np.ndarray,
    hidden: np.ndarray,
    asked: pd.DataFrame,
    answers: np.ndarray,
) -> np.ndarray:
    """Move the `answers` for the `asked` rows as far as `full` is from `hidden` in like rows."""
    schema = Schema.infer(both := pd.concat([taught, asked]))
    values, new = np.split(schema.encode(both), [len(taught)])
    start, begun = _raw(hidden), _raw(answers)
    values, new = np.hstack([values, start[:, :1]]), np.hstack([new, begun[:, :1]])
    n_levels, (n_rows, width) = np.append(schema.n_levels, 0), full.shape
    n_classes = width if width > 1 else 0
    # To learn probabilities, each row stands once for each class, with that as its weight.
    rows = np.repeat(np.arange(n_rows), width)
    trees = fit_booster(
        values[rows],
        n_levels,
        np.tile(np.arange(width), n_rows) if n_classes else full[:, 0],
        n_classes,
        growth=_GROWTH,
        held_out=rows % 4 == 0,
        weights=full.ravel() + _LEAST_CHANCE if n_classes else None,
        start=start[rows],
    )
    corrected = begun + trees.scores(new)
    return probabilities(corrected) if n_classes else corrected


def _raw(modelled: np.ndarray) -> np.ndarray:
    """Predictions on the scale that trees add to."""
    if modelled.shape[1] == 1:
        return modelled
    chances = modelled.clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE)
    return logit(chances[:, 1:]) if chances.shape[1] == 2 else np.log(chances)


def _compared(source: str, outcome: Outcome, scored: Scored, without: np.ndarray) -> Worth:
    ours = outcome.losses(scored.target, outcome.modelled(scored.predicted))
    theirs = outcome.losses(scored.target, without)
    saving = uncertainty.saving(ours, theirs, scored.groups)
    return Worth(source, len(scored), finite(ours.mean()), finite(theirs.mean()), saving)

"""What each source is worth: the held-out error with it and without it.

Fitting the model again for each source would cost several days' work. Hiding the source is cheap,
but the model then mistakes everyone for the kind of record that the source lacks. The best
prediction without a source is the mean of the predictions with it, given the other columns. So a
few trees learn from those columns how far the hidden predictions are from the full ones.

The trees miss much of what a new fit would learn in place of a source that the model leans on. So
the source that seems to be worth most is refitted after all, if its saving is large.
"""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import logit

from ssi.boosting import Growth, fit_booster
from ssi.boosting.losses import probabilities
from ssi.data.columns import DataWarning
from ssi.data.schema import Schema
from ssi.serving import Model
from tasks.config import Config
from tasks.modelling.assessment import uncertainty
from tasks.modelling.assessment.figures import Worth
from tasks.modelling.assessment.outcome import Outcome
from tasks.modelling.assessment.scored import Scored, as_read, sampled
from tasks.modelling.evaluation import finite, fit_like
from tasks.modelling.records import Records
from tasks.modelling.small_groups import SMALLEST_GROUP

_MOST_SCORED = 5_000
_MOST_TRAINING = 800
_MOST_EXAMPLES = 10_000
_MOST_REFITTED = 30_000
_LARGE_SAVING = 0.4
_GROWTH = Growth(leaves=4, rate=0.2, rounds=100, fewest_rows=20)
_LEAST_PROBABILITY = 1e-9


def worth(
    config: Config, records: Records, outcome: Outcome, model: Model, scored: Scored
) -> tuple[Worth, ...]:
    """Each source's worth on the held-out records, which `model` has `scored` but not seen."""
    if len(scored) < SMALLEST_GROUP:
        return ()
    most = min(_MOST_TRAINING, _MOST_EXAMPLES // max(len(outcome.classes), 1))
    is_training = ~records.held_out & (records.sampling.weights > 0)
    training = as_read(records.take(sampled(is_training, most, config.seed)), model)
    full = outcome.modelled(model.scores(training.covariates))
    weights = training.sampling.weights / training.sampling.weights.mean()
    testing, worths = as_read(records.testing(), model), {}
    rows_of = {
        source: sampled(testing.present[source].to_numpy(), _MOST_SCORED, config.seed)
        for source in config.sources
        if config.covariates_of(source).keys() & model.levels.keys()
    }
    for source, rows in rows_of.items():
        if rows.sum() < SMALLEST_GROUP:
            worths[source] = Worth(source, int(rows.sum()))
            continue
        train_rows, test_rows = (
            _without(config, part, source) for part in (training, testing.take(rows))
        )
        changed = (training.covariates.notna() & train_rows.isna()).any(axis=1).to_numpy()
        predicted = outcome.modelled(model.scores(pd.concat([train_rows[changed], test_rows])))
        hidden = full.copy()
        hidden[changed], without = np.split(predicted, [changed.sum()])
        if len(train_rows) >= SMALLEST_GROUP and np.isfinite(full - hidden).all():
            without = _corrected(train_rows, full, hidden, test_rows, without, weights)
        worths[source] = _compared(source, outcome, scored.take(rows), without)
    savings = {name: one.saving.value for name, one in worths.items() if one.saving}
    if max(savings.values(), default=0) > _LARGE_SAVING:
        source = max(savings, key=savings.__getitem__)
        if refit := _refit(config, records, model, source):
            rows = rows_of[source]
            without = outcome.modelled(refit.scores(_without(config, testing.take(rows), source)))
            found = _compared(source, outcome, scored.take(rows), without)
            worths[source] = replace(found, is_refitted=True)
    return tuple(worths.values())


def _refit(config: Config, records: Records, model: Model, source: str) -> Model | None:
    """Fit a model like `model` without the source. None if the other sources are too little."""
    training = records.take(sampled(~records.held_out, _MOST_REFITTED, config.seed))
    training = replace(training, covariates=_without(config, training, source))
    try:
        with warnings.catch_warnings(action="ignore", category=DataWarning):  # of empty columns
            return fit_like(model, config, training, ~training.held_out)
    except ValueError:
        return None


def _without(config: Config, records: Records, source: str) -> pd.DataFrame:
    """The covariates with the source hidden, including whether its cells apply."""
    covariates = records.covariates.copy()
    for name in covariates.columns.intersection(list(config.covariates_of(source))):
        covariates[name] = covariates[name].where(np.zeros(len(records), dtype=bool))
    return covariates


def _corrected(
    train_rows: pd.DataFrame,
    full: np.ndarray,
    hidden: np.ndarray,
    test_rows: pd.DataFrame,
    predicted: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """Correct `predicted` by how far `full` is from `hidden` in similar training rows."""
    schema = Schema.infer(both := pd.concat([train_rows, test_rows]))
    values, new = np.split(schema.encode(both), [len(train_rows)])
    start, test_start = _raw(hidden), _raw(predicted)
    values, new = np.hstack([values, start[:, :1]]), np.hstack([new, test_start[:, :1]])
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
        weights=weights[rows] * (full.ravel() + _LEAST_PROBABILITY if n_classes else 1),
        start=start[rows],
    )
    corrected = test_start + trees.scores(new)
    return probabilities(corrected) if n_classes else corrected


def _raw(modelled: np.ndarray) -> np.ndarray:
    """Predictions on the scale that trees add to."""
    if modelled.shape[1] == 1:
        return modelled
    clipped = modelled.clip(_LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
    return logit(clipped[:, 1:]) if clipped.shape[1] == 2 else np.log(clipped)


def _compared(source: str, outcome: Outcome, scored: Scored, without: np.ndarray) -> Worth:
    with_source = outcome.losses(scored.target, outcome.modelled(scored.predicted))
    without_source = outcome.losses(scored.target, without)
    saving = uncertainty.saving(with_source, without_source, scored.sampling)
    error_with, error_without = (
        finite(scored.sampling.mean(one)) for one in (with_source, without_source)
    )
    return Worth(source, len(scored), error_with, error_without, saving)

"""What would follow if the gaps were not at random. No table can show whether they are."""

import logging

import numpy as np
import pandas as pd

from ssi.data import outputs
from ssi.serving import Model
from tasks.config import Config
from tasks.modelling.assessment.figures import Sensitivity
from tasks.modelling.assessment.outcome import Outcome
from tasks.modelling.assessment.quality import mean_outcome
from tasks.modelling.assessment.scored import sampled
from tasks.modelling.assessment.tipping import SHIFTS, Refits
from tasks.modelling.fit import Fit
from tasks.modelling.records import Records

logger = logging.getLogger("ssi.steps")

_MOST_PREDICTED = 60
_MOST_REFITTED_CELLS = 200_000
_FEWEST_ROWS_A_TERM = 5


def sensitivity(
    config: Config, records: Records, outcome: Outcome, fit: Fit, table: pd.DataFrame
) -> tuple[Sensitivity, ...]:
    """Shift each source's imputed cells in turn. A cell that does not apply is never shifted."""
    labelled, sampling = records.target.notna().to_numpy(), records.sampling
    pooled = fit.findings.prediction.coefficients
    most = max(_MOST_REFITTED_CELLS // (len(pooled) + 1), _FEWEST_ROWS_A_TERM * len(pooled))
    chosen = sampled(labelled, most, config.seed)
    formula = fit.findings.prediction.formula
    is_pooled = formula is None and any(fitted.high is not None for fitted in pooled)
    refits = _refits(records, chosen, outcome, config.seed) if is_pooled else None
    share, results = chosen.sum() / labelled.sum(), []
    imputed = pd.DataFrame({name: table[outputs.flag_of(name)] for name in config.covariates})
    imputed &= records.covariates.isna()  # A bound is no gap.
    for source in config.sources:
        block = config.covariates_of(source)
        columns = [name for name in block if imputed[name].any()]
        if not columns:
            continue
        numbers = [name for name in columns if not block[name].is_category]
        steps = imputed[numbers] * [_sd(records.covariates[name]) for name in numbers]
        present = records.present[source].to_numpy()
        with_source, without_source = (
            mean_outcome(outcome, records.response[rows], sampling[rows])
            for rows in (labelled & present, labelled & ~present)
        )
        means = _mean_predictions(records, outcome, fit.model, table, columns, steps)
        terms = refits.shifted_terms(steps[chosen], pooled, share) if refits else ()
        terms = formula.shifts.get(source, ()) if formula else terms
        results.append(
            Sensitivity(source, int((~present).sum()), with_source, without_source, means, terms)
        )
    return tuple(results)


def _refits(records: Records, rows: np.ndarray, outcome: Outcome, seed: int) -> Refits | None:
    target = records.target[rows]
    response = (target == outcome.focus if outcome.classes else target).to_numpy(float)
    if response.min() == response.max():
        return None
    try:
        X, weights = records.model_inputs()[rows], records.sampling.weights[rows]
        return Refits.draw(X, response, bool(outcome.classes), seed, weights, records.auxiliary)
    except ValueError as refusal:
        logger.info("The coefficients have no tipping points: %s", refusal)
        return None


def _mean_predictions(
    records: Records,
    outcome: Outcome,
    model: Model,
    table: pd.DataFrame,
    columns: list[str],
    steps: pd.DataFrame,
) -> tuple[float, ...]:
    """The mean prediction at each shift, with the shifted values given to the model as observed."""
    sampling = records.sampling
    has_gap = steps.any(axis=1).to_numpy(bool) & (sampling.weights > 0)
    if not has_gap.any():
        return ()
    scores = _scores(outcome, table)
    rows = _evenly_spread(has_gap, scores)
    filled = records.covariates[rows].assign(**table.loc[rows, columns])
    numbers, steps = filled[list(steps)].astype(float), steps[rows]
    shifted = [filled.assign(**(numbers + shift * steps)) for shift in SHIFTS]
    means = _scores(outcome, model.scores(pd.concat(shifted)))
    means = np.average(means.reshape(len(SHIFTS), -1), axis=1, weights=sampling.weights[rows])
    moved = sampling.mean(scores) + sampling.mean(has_gap) * (means - means[SHIFTS.index(0)])
    if outcome.classes:
        moved = moved.clip(0, 1)
    return tuple(moved.tolist()) if np.isfinite(moved).all() else ()


def _evenly_spread(flags: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Choose a few of the flagged records, at evenly spaced ranks of their scores.

    They stand for all, since how far a prediction moves depends most on its score.
    """
    ranked = np.flatnonzero(flags)[np.argsort(scores[flags], kind="stable")]
    count, kept = min(len(ranked), _MOST_PREDICTED), np.zeros(len(flags), dtype=bool)
    kept[ranked[(2 * np.arange(count) + 1) * len(ranked) // (2 * count)]] = True
    return kept


def _scores(outcome: Outcome, predicted: pd.DataFrame) -> np.ndarray:
    return outcome.in_units(outcome.scores(outcome.modelled(predicted)))


def _sd(cells: pd.Series) -> float:
    sd = float(cells.astype(float).std(ddof=0))
    return sd if np.isfinite(sd) else 0.0

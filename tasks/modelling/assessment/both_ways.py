"""The numbers in which a model moves both ways: a rise raises some scores, and lowers others."""

import numpy as np
import pandas as pd

from ssi.serving import Model
from tasks.config import Config
from tasks.modelling.assessment.outcome import Outcome
from tasks.modelling.assessment.scored import as_read, sampled
from tasks.modelling.records import Records

_ROWS, _MOST_COLUMNS = 20, 100
_SHARES = [0.02, 0.3, 0.7, 0.98]
_LEAST_MOVE = 0.001  # as a share of the scores' range


def both_ways(config: Config, records: Records, outcome: Outcome, model: Model) -> tuple[str, ...]:
    """Read them from a scorecard. Any other model is tried on a few records, so some are missed."""
    if model.is_scorecard:
        steps = model.predictor.card_.query("kind == 'range'").groupby("column", sort=False)
        return tuple(name for name, bins in steps if _turns(bins["points"].to_numpy(), 0))
    numbers = (
        records.covariates.filter(model.levels).select_dtypes("number").dropna(axis=1, how="all")
    )
    if len(outcome.classes) > 2 or numbers.empty:
        return ()
    sample = records.take(sampled(np.ones(len(records), dtype=bool), _ROWS, config.seed))
    rows, names = as_read(sample, model).covariates, list(numbers)[:_MOST_COLUMNS]
    tried = [
        rows.assign(**{name: float(value)})
        for name in names
        for value in numbers[name].quantile(_SHARES, "nearest")
    ]
    scores = outcome.scores(outcome.modelled(model.scores(pd.concat(tried, ignore_index=True))))
    by_column = scores.reshape(len(names), len(_SHARES), len(rows))
    least = _LEAST_MOVE * np.ptp(scores)
    return tuple(name for name, own in zip(names, by_column, strict=True) if _turns(own, least))


def _turns(scores: np.ndarray, least: float) -> bool:
    moves = np.diff(scores, axis=0)
    return bool((moves > least).any() and (moves < -least).any())

"""The columns that move the predictions most."""

import numpy as np
import pandas as pd

from ssi.prediction.reasons import by_cause
from ssi.serving import Model
from tasks.modelling.assessment.figures import Driver
from tasks.modelling.assessment.outcome import Outcome
from tasks.modelling.assessment.quality import FEWEST_ROWS
from tasks.modelling.assessment.scored import as_read, sampled
from tasks.modelling.records import Records

_MOST_ROWS = 200
_STEADY = 0.6  # the rank correlation of a number with its contribution


def drivers(records: Records, outcome: Outcome, model: Model, seed: int) -> tuple[Driver, ...]:
    """The strongest first. No response is used, so any records will do."""
    sample = records.take(sampled(np.ones(len(records), dtype=bool), _MOST_ROWS, seed))
    rows = as_read(sample, model).covariates
    contributions = model.predictor.contributions(model.applicability.inputs(rows))
    caused, found = by_cause(contributions, rows, model.applicability), []
    for name, cells in rows.items():
        effects = pd.Series(caused[str(name)], rows.index)
        # What every record gets alike tells none of them apart.
        size = float((effects - effects.mean()).abs().mean())
        if 0 < size < np.inf:
            found.append(Driver(str(name), size, _towards(outcome, model) * _slope(cells, effects)))
    return tuple(sorted(found, key=lambda driver: -driver.effect))


def _towards(outcome: Outcome, model: Model) -> int:
    """Contributions are to the second of two classes, and of more to each record's likeliest."""
    if not outcome.classes:
        return 1
    return 0 if len(model.classes) > 2 else 1 if model.classes[1] == outcome.focus else -1


def _slope(cells: pd.Series, effects: pd.Series) -> int:
    known = cells.notna()
    if isinstance(cells.dtype, pd.CategoricalDtype) or known.sum() < FEWEST_ROWS:
        return 0
    correlation = cells[known].astype(float).rank().corr(effects[known].rank())
    return int(correlation > _STEADY) - int(correlation < -_STEADY)

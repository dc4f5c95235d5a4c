"""The columns that move the predictions most."""

import numpy as np
import pandas as pd

from ssi.serving import Model
from tasks.modelling.assessment.figures import Driver
from tasks.modelling.assessment.outcome import Outcome
from tasks.modelling.assessment.scored import as_read, sampled
from tasks.modelling.records import Records
from tasks.modelling.small_groups import SMALLEST_GROUP

_MOST_ROWS = 200
# A number has a direction if its rank correlation with its contribution exceeds this.
_STEADY = 0.6


def drivers(records: Records, outcome: Outcome, model: Model, seed: int) -> tuple[Driver, ...]:
    """Each column's effect, the strongest first. It needs no response, so any records will do."""
    sample = records.take(sampled(records.sampling.weights > 0, _MOST_ROWS, seed))
    rows, mean, ranked = as_read(sample, model).covariates, sample.sampling.mean, []
    table = model.with_derived(rows)
    for name, effects in model.effects(rows).items():
        cells = table[name]
        # Centred, because a contribution that all records share explains no difference.
        size = mean((effects - mean(effects)).abs())
        if 0 < size < np.inf:
            ranked.append(
                Driver(str(name), size, _sign_of_focus(outcome, model) * _slope(cells, effects))
            )
    return tuple(sorted(ranked, key=lambda driver: -driver.effect))


def _sign_of_focus(outcome: Outcome, model: Model) -> int:
    """The sign that turns a contribution towards the focus, or 0 with more than two classes.

    A contribution is to the second of two classes, or else to each record's likeliest class.
    """
    if not outcome.classes:
        return 1
    return 0 if len(model.classes) > 2 else 1 if model.classes[1] == outcome.focus else -1


def _slope(cells: pd.Series, effects: pd.Series) -> int:
    known = cells.notna()
    if isinstance(cells.dtype, pd.CategoricalDtype) or known.sum() < SMALLEST_GROUP:
        return 0
    correlation = cells[known].astype(float).rank().corr(effects[known].rank())
    return int(correlation > _STEADY) - int(correlation < -_STEADY)

"""Assess a day's model on records that it has not seen, and find what it rests on."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd

from ssi.numerics.threads import quiet_libraries
from ssi.serving import Model
from tasks.common.step import step
from tasks.config import Config
from tasks.modelling.assessment import uncertainty
from tasks.modelling.assessment.drivers import drivers
from tasks.modelling.assessment.figures import Assessment
from tasks.modelling.assessment.monitors import monitors
from tasks.modelling.assessment.out_of_time import out_of_time
from tasks.modelling.assessment.outcome import Outcome
from tasks.modelling.assessment.quality import mean_outcome, quality
from tasks.modelling.assessment.scored import Scored, groups_of
from tasks.modelling.assessment.sensitivity import sensitivity
from tasks.modelling.assessment.tipping import SHIFTS
from tasks.modelling.assessment.worth import worth
from tasks.modelling.evaluation import finite
from tasks.modelling.fit import Fit
from tasks.modelling.records import Records

logger = logging.getLogger("ssi.steps")


@step("assess")
def assess(config: Config, records: Records, fit: Fit, yardstick: Model) -> Fit:
    """Return `fit` with its assessment and its held-out predictions.

    `yardstick` is the model after mean imputation, fitted without the held-out records.
    """
    logger.info("Assessing the model")
    outcome, testing = Outcome.of(config, records), records.testing()
    scored, labelled = Scored.of(testing, fit.evaluation_model), records.target.notna().to_numpy()

    def losses(predicted: pd.DataFrame) -> np.ndarray:
        return outcome.losses(testing.target, outcome.modelled(predicted))

    # A figure that overflows is left out.
    with quiet_libraries(), np.errstate(all="ignore"):
        gain, in_sample_error = None, None
        if len(scored):
            theirs = losses(Scored.of(testing, yardstick).predicted)
            gain = uncertainty.saving(losses(scored.predicted), theirs, scored.groups)
            in_sample_error = finite(losses(fit.table[records.held_out]).mean())
        found = Assessment(
            quality=quality(outcome, scored),
            classes=outcome.classes,
            focus=outcome.focus,
            mean_outcome=mean_outcome(
                outcome, records.response[labelled], groups_of(records)[labelled]
            ),
            gain_over_mean=gain,
            in_sample_error=in_sample_error,
            out_of_time=out_of_time(config, records, outcome, fit.evaluation_model),
            monitors=monitors(testing.monitors, outcome, scored),
            worth=worth(config, records, outcome, fit.evaluation_model, scored),
            drivers=drivers(records, outcome, fit.model, config.seed),
            shifts=SHIFTS,
            sensitivity=sensitivity(config, records, outcome, fit),
        )
    findings = replace(fit.findings, assessment=found)
    return replace(fit, findings=findings, held_out=_held_out_table(config, testing, scored))


def _held_out_table(config: Config, testing: Records, scored: Scored) -> pd.DataFrame:
    """All that is needed to recompute the held-out figures, by level too, and their intervals."""
    groups = None if testing.groups is None else testing.groups.rename(config.group)
    own = pd.concat([testing.keys, testing.response, groups, testing.monitors], axis=1)
    own = own.loc[:, ~own.columns.duplicated()]
    # A column of the user's may be called `high` or `limit`, and then keeps that name.
    predicted = scored.predicted.drop(columns=own.columns, errors="ignore")
    return pd.concat([own.iloc[:, :2], predicted, own.iloc[:, 2:]], axis=1).reset_index(drop=True)

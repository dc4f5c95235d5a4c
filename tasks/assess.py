"""Assess a day's model on records that it has not seen, and find what it depends on."""

import logging
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ssi.numerics.threads import quiet_libraries
from ssi.serving import Model
from tasks.common.step import step
from tasks.config import Config
from tasks.modelling import small_groups
from tasks.modelling.assessment import uncertainty
from tasks.modelling.assessment.both_ways import both_ways
from tasks.modelling.assessment.card import review
from tasks.modelling.assessment.cut_offs import cut_offs
from tasks.modelling.assessment.drivers import drivers
from tasks.modelling.assessment.figures import Assessment, Estimate
from tasks.modelling.assessment.monitors import monitors
from tasks.modelling.assessment.out_of_time import out_of_time
from tasks.modelling.assessment.outcome import Outcome
from tasks.modelling.assessment.quality import mean_outcome, quality
from tasks.modelling.assessment.scored import Scored
from tasks.modelling.assessment.sensitivity import sensitivity
from tasks.modelling.assessment.tipping import SHIFTS
from tasks.modelling.assessment.worth import worth
from tasks.modelling.evaluation import finite
from tasks.modelling.findings import Findings
from tasks.modelling.fit import Fit
from tasks.modelling.records import Records

logger = logging.getLogger("ssi.steps")


@step("assess")
def assess(
    config: Config, records: Records, fit: Fit, table: pd.DataFrame, yardsticks: Mapping[str, Model]
) -> Fit:
    """Return `fit` with its assessment and its held-out predictions, and no small groups.

    `table` has the records as `fit` filled and scored them. The `yardsticks` are each kind of
    predictor, fitted without the held-out records.
    """
    logger.info("Assessing the model")
    outcome, testing = Outcome.of(config, records), records.testing()
    scored, labelled = Scored.of(testing, fit.evaluation_model), records.target.notna().to_numpy()

    def losses(predicted: pd.DataFrame) -> np.ndarray:
        return outcome.losses(testing.target, outcome.modelled(predicted))

    def gain_over(form: str) -> Estimate | None:
        if not len(scored):
            return None
        theirs = losses(Scored.of(testing, yardsticks[form]).predicted)
        return uncertainty.saving(losses(scored.predicted), theirs, scored.sampling)

    # A figure that overflows is left out.
    with quiet_libraries(), np.errstate(all="ignore"):
        in_sample_error = None
        if len(scored):
            in_sample_error = finite(scored.sampling.mean(losses(table[records.held_out])))
        assessment = Assessment(
            quality=quality(outcome, scored),
            classes=outcome.classes,
            focus=outcome.focus,
            mean_outcome=mean_outcome(
                outcome, records.response[labelled], records.sampling[labelled]
            ),
            gain_over_mean=gain_over("mean"),
            in_sample_error=in_sample_error,
            out_of_time=out_of_time(config, records, outcome, fit.evaluation_model),
            monitors=monitors(testing.monitors, outcome, scored),
            worth=worth(config, records, outcome, fit.evaluation_model, scored),
            drivers=drivers(records, outcome, fit.model, config.seed),
            shifts=SHIFTS,
            sensitivity=sensitivity(config, records, outcome, fit, table),
            cut_offs=cut_offs(config, outcome, fit.evaluation_model, scored),
            both_ways=both_ways(config, records, outcome, fit.model),
            card=review(fit.model, gain_over("flexible")) if fit.model.is_scorecard else None,
        )
    findings = _without_small_groups(replace(fit.findings, assessment=assessment), records)
    return replace(fit, findings=findings, held_out=_held_out_table(config, testing, scored))


def _without_small_groups(findings: Findings, records: Records) -> Findings:
    """A coefficient rests on the labelled records, and a pattern's error on the held-out ones."""
    groups, labelled = records.sampling.groups, records.target.notna().to_numpy()
    modelled = pd.concat([records.with_derived(records.covariates), records.response], axis=1)
    levels = small_groups.small_levels(modelled[labelled], groups[labelled])
    patterns = records.pattern_names()[records.held_out]
    large = small_groups.large_levels(patterns, groups[records.held_out])
    findings = small_groups.without_patterns(findings, set(patterns).difference(large))
    return small_groups.without_levels(findings, levels, str(records.response.name))


def _held_out_table(config: Config, testing: Records, scored: Scored) -> pd.DataFrame:
    """The table from which the held-out figures can be recomputed, by level too."""
    groups = None if testing.groups is None else testing.groups.rename(config.group)
    given = pd.concat(
        [testing.keys, testing.response, groups, testing.monitors, testing.weights], axis=1
    )
    given = given.loc[:, ~given.columns.duplicated()]
    return scored.table(given)

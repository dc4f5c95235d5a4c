"""Decide between a fit day and a scoring day, and load the models that a scoring day uses."""

import logging
from dataclasses import replace

from tasks.common.step import step
from tasks.history.day import Day
from tasks.live.plan import Plan, plan_for
from tasks.modelling import policy
from tasks.modelling.assessment.figures import Assessment, Quality
from tasks.modelling.fit import Fit
from tasks.records.samples import Samples
from tasks.tracking import Tracker

logger = logging.getLogger("ssi.steps")


@step("plan")
def plan_day(tracker: Tracker, day: Day, samples: Samples, refit: bool) -> tuple[Plan, Fit | None]:
    """Return the plan and, on a scoring day, the fit in use with the counts of today's records."""
    plan, config = plan_for(tracker, day, refit=refit), day.project.config
    if plan.refits or plan.in_use is None:
        return plan, None
    number, stored = plan.in_use.version.number, plan.in_use.stored
    logger.info("No fit is due, so version %d fills and scores the records", number)
    fit, census = stored.load(), samples.table.census
    model = policy.with_policy(fit.model, config)
    # The first release made no assessment.
    assessment = fit.findings.assessment or Assessment(
        Quality(0), tuple(model.classes), model.positive or samples.fitted.positive
    )
    findings = replace(
        fit.findings,
        coverage=census.coverage(samples.fitted),
        # Erasure needs the held-out table to tell which monitored levels may stay.
        assessment=replace(assessment, monitors=()),
    )
    warnings = (
        *plan.warnings,
        *policy.changed_rules(model, config, number),
        *policy.changed_methods(stored.config or config, config, number),
        *policy.unlearned_values(fit.imputer, census.extents, number),
    )
    return replace(plan, warnings=warnings), replace(
        fit, findings=findings, model=model, held_out=None
    )

"""The daily flow: from the day's deliveries to a published table and model."""

from datetime import date
from typing import Any

from prefect import flow

from expectations.validator import Validator
from flows.services import claim_run
from flows.shared import artifacts
from flows.shared.records import deliveries_as_of, records_from
from flows.shared.runs import day_to_run, failing_plainly, flow_failed, run_name
from tasks.alert import alert
from tasks.assess import assess
from tasks.check_drift import check_drift
from tasks.common.errors import UsageError, as_pipeline_error
from tasks.config import Config
from tasks.config.project import Project
from tasks.draw import draw
from tasks.history.day import Day
from tasks.history.inputs import Inputs
from tasks.history.ledger import Summary
from tasks.history.results import Results, warnings_of
from tasks.history.stores import lost_pin
from tasks.history.verdict import AttentionError
from tasks.impute import impute
from tasks.judge import judge
from tasks.modelling.findings import Findings
from tasks.modelling.fit import Fit, published_table
from tasks.modelling.records import Records
from tasks.promote import promote
from tasks.prune import prune
from tasks.publish import publish, publish_failure
from tasks.regress import regress
from tasks.select_tau import select_tau, selection_of
from tasks.track import tags_of, track
from tasks.tracking import Tracker
from tasks.tracking.packaging import lost_in_csv
from tasks.tracking.stored_fits import earlier_fit
from tasks.validate import validate_imputed
from tasks.warehouse import Ingested, deliveries_of
from tasks.write_report import write_report


@flow(name="ssi-daily", flow_run_name=run_name, persist_result=False)
@failing_plainly
def daily(config: str = "ssi.yaml", day: date | None = None, force: bool = False) -> Any:
    """Ingest, validate, impute, predict and publish one day.

    Args:
        config: The project's ssi.yaml.
        day: The day to process. Left empty, it is the day that the run was scheduled for.
        force: Fit again even if the inputs and settings are unchanged.
    """
    project = Project.open(config)
    claim_run(project)
    today, validator = Day(project, day_to_run(project, day)), Validator()
    feeds: tuple[Ingested, ...] = ()
    with project.lock():
        try:
            tracker = today.recover()
            feeds = deliveries_as_of(today)
            if not force and (summary := today.unchanged(tracker, deliveries_of(feeds))):
                artifacts.show_unchanged(tracker, summary)
                return summary.warned(*lost_pin(tracker))
            results = _compute(tracker, today, feeds, force, validator)
            return _publish(tracker, today, results, validator)
        except Exception as raised:
            error = as_pipeline_error(raised)
            summary = publish_failure(today, error, feeds, validator)
            summary = summary.warned(*alert(today, "failed", [error.without_values]))
            artifacts.show_failure(project, today.date, error, validator.checks)
            return flow_failed(error, None if isinstance(error, UsageError) else summary)


def _compute(
    tracker: Tracker, day: Day, feeds: tuple[Ingested, ...], force: bool, validator: Validator
) -> Results:
    config = day.project.config
    records, quarantine = records_from(day, feeds, validator)
    drift = check_drift(day, feeds, records)
    inputs = Inputs.of(config, day.date, deliveries_of(feeds))
    fit_hash = inputs.fit_hash(records.digest())
    if not force and (fit := earlier_fit(tracker, fit_hash)):
        validate_imputed(records, fit.table[list(config.covariates)], fit.imputer, validator)
    else:
        fit = _fit(config, records, validator)
    warnings = warnings_of(feeds, records, len(quarantine), validator.checks)
    warnings += (*drift, *lost_pin(tracker), *lost_in_csv(fit.model))
    verdict = judge(tracker, day, feeds, records, quarantine, fit)
    if verdict.concerns and config.checks.on_attention == "fail":
        raise AttentionError(verdict)
    warnings += verdict.warnings
    return Results(
        day.date, config, feeds, inputs, records, quarantine, fit, fit_hash, warnings, verdict
    )


def _fit(config: Config, records: Records, validator: Validator) -> Fit:
    choice = select_tau(config, records)
    imputed = impute(config, records, choice.imputer)
    validate_imputed(records, imputed.covariates, imputed.imputer, validator)
    regressed = regress(config, records, choice.imputer)
    fit = Fit(
        table=published_table(records, imputed.covariates, regressed.model),
        findings=Findings(
            records.coverage(), selection_of(choice), imputed.findings, regressed.findings
        ),
        imputer=imputed.imputer,
        model=regressed.model,
        evaluation_model=regressed.evaluation_model,
    )
    return assess(config, records, fit, regressed.yardstick_model)


def _publish(tracker: Tracker, day: Day, results: Results, validator: Validator) -> Summary:
    config = results.config
    with day.staging() as staged:
        write_report(results, validator, staged)
        if config.imputation.draws:
            draw(results, staged)
        with tracker.run(f"{config.name} {day.date}", tags_of(results)) as run_id:
            track(tracker, run_id, results, staged)
            decision = promote(tracker, run_id, results)
            summary = publish(tracker, day, results, staged, decision)
    if results.verdict.concerns:
        told = results.verdict.attention(with_values=False)
        summary = summary.warned(*alert(day, "needs attention", told))
    try:
        artifacts.show_day(tracker, results, summary, validator.checks)
        if config.retention_days:
            prune(tracker, min(day.date, config.today()), config.retention_days)
    except Exception as raised:
        problem = as_pipeline_error(raised)
        return summary.warned(f"The day is published, but not tidied up after. {problem}")
    return summary

"""The daily flow: from the day's deliveries to a published table and model."""

from dataclasses import replace
from datetime import date
from typing import Any

from prefect import flow

from expectations.validator import Validator
from flows.services import claim_run
from flows.shared import artifacts
from flows.shared.runs import day_to_run, failing_plainly, run_name
from tasks.check_drift import check_drift
from tasks.common import folders
from tasks.common.errors import UsageError, as_pipeline_error
from tasks.common.step import failed
from tasks.config import Config
from tasks.config.project import Project
from tasks.history.ledger import Summary
from tasks.history.results import Day, warnings_of
from tasks.impute import impute
from tasks.ingest import Ingested, ingest_all, inputs_of
from tasks.join import join
from tasks.modelling.findings import Findings
from tasks.modelling.fit import Fit, published_table
from tasks.modelling.records import Records
from tasks.promote import promote
from tasks.prune import prune, recover
from tasks.publish import publish, publish_failure, unchanged
from tasks.regress import regress
from tasks.select_tau import select_tau, selection_of
from tasks.track import earlier_fit, tags_of, track
from tasks.tracking import Tracker
from tasks.validate import validate_imputed, validate_records, validate_sources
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
    day = day_to_run(project, day)
    project, validator = project.as_of(day), Validator()
    feeds: tuple[Ingested, ...] = ()
    with project.lock():
        try:
            tracker = recover(project)
            feeds = ingest_all(project, day)
            return _process(tracker, day, feeds, force, validator)
        except Exception as raised:
            error = as_pipeline_error(raised)
            summary = publish_failure(project, day, error, feeds, validator)
            artifacts.show_failure(project, day, error, validator.checks)
            return failed(error, None if isinstance(error, UsageError) else summary)


def _process(
    tracker: Tracker, day: date, feeds: tuple[Ingested, ...], force: bool, validator: Validator
) -> Summary:
    project, config = tracker.project, tracker.project.config
    inputs = inputs_of(config, feeds)
    if not force and (summary := unchanged(tracker, day, inputs)):
        artifacts.show_unchanged(tracker, summary)
        return summary

    with folders.staging(project.published_folder(day)) as staged:
        quarantine = validate_sources(project, feeds, validator)
        records = join(project, feeds)
        validate_records(config, records, validator)
        drift = check_drift(project, day, feeds, records)
        fit_hash = inputs.fit_hash(records.digest())
        if not force and (fit := earlier_fit(tracker, fit_hash)):
            validate_imputed(records, fit.table[list(config.covariates)], validator)
        else:
            fit = _fit(config, records, validator)

        warnings = (*warnings_of(feeds, records, len(quarantine), validator.checks), *drift)
        results = Day(day, config, feeds, inputs, quarantine, fit, fit_hash, warnings)
        write_report(results, validator, staged)
        with tracker.run(f"{config.name} {day}", tags_of(results)) as run_id:
            track(tracker, run_id, results, staged)
            decision = promote(tracker, run_id, results, records)
            summary = publish(tracker, results, staged, decision)
    return _tell_and_prune(tracker, results, summary, validator)


def _fit(config: Config, records: Records, validator: Validator) -> Fit:
    choice = select_tau(config, records)
    imputed = impute(config, records, choice.imputer)
    validate_imputed(records, imputed.covariates, validator)
    regressed = regress(config, records, choice.imputer)
    return Fit(
        table=published_table(records, imputed.covariates, regressed.model),
        findings=Findings(
            records.coverage(), selection_of(choice), imputed.findings, regressed.findings
        ),
        imputer=imputed.imputer,
        model=regressed.model,
        evaluation_model=regressed.evaluation_model,
    )


def _tell_and_prune(tracker: Tracker, day: Day, summary: Summary, validator: Validator) -> Summary:
    """The day is published by now, so a failure is only a warning."""
    try:
        artifacts.show_day(tracker, day, summary, validator.checks)
        if day.config.retention_days:
            prune(tracker, min(day.date, day.config.today()), day.config.retention_days)
    except Exception as raised:
        warning = f"The day is published, but not tidied up after. {as_pipeline_error(raised)}"
        return replace(summary, warnings=(*summary.warnings, warning))
    return summary

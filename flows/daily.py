"""The daily flow: from the day's deliveries to a published table and model."""

from datetime import date
from pathlib import Path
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
from tasks.config.project import ProjectFolder
from tasks.draw import draw
from tasks.fill import fill
from tasks.history.day import Day
from tasks.history.inputs import Inputs
from tasks.history.ledger import Summary
from tasks.history.stores import lost_pin
from tasks.impute import impute
from tasks.judge import judge
from tasks.modelling.findings import Findings
from tasks.modelling.fit import Fit, published_table
from tasks.prune import prune
from tasks.publish import publish, publish_failure
from tasks.records.samples import Samples
from tasks.register import register
from tasks.regress import regress
from tasks.select_tau import select_tau, selection_of
from tasks.track import tags_of, track
from tasks.tracking import Tracker
from tasks.tracking.packaging import lost_in_csv
from tasks.tracking.stored_fits import earlier_fit
from tasks.verdict.results import Results, warnings_of
from tasks.verdict.verdict import AttentionError
from tasks.warehouse import IngestedSource, deliveries_of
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
    project = ProjectFolder.open(config)
    claim_run(project)
    today, validator = Day(project, day_to_run(project, day)), Validator()
    sources: tuple[IngestedSource, ...] = ()
    with project.lock():
        try:
            tracker = today.recover()
            sources = deliveries_as_of(today)
            if not force and (summary := today.unchanged(tracker, deliveries_of(sources))):
                artifacts.show_unchanged(tracker, summary)
                return summary.warned(*lost_pin(tracker))
            with today.staging() as staged:
                results = _compute(tracker, today, sources, force, validator, staged)
                summary = _publish(tracker, today, results, validator, staged)
            return _follow_up(tracker, today, results, summary, validator)
        except Exception as raised:
            error = as_pipeline_error(raised)
            summary = publish_failure(today, error, sources, validator)
            summary = summary.warned(*alert(today, "failed", [error.without_values]))
            artifacts.show_failure(project, today.date, error, validator.checks)
            return flow_failed(error, None if isinstance(error, UsageError) else summary)


def _compute(
    tracker: Tracker,
    day: Day,
    sources: tuple[IngestedSource, ...],
    force: bool,
    validator: Validator,
    staged: Path,
) -> Results:
    config = day.project.config
    inputs = Inputs.of(config, day.date, deliveries_of(sources))
    with records_from(day, sources, validator) as (samples, quarantine):
        drift = check_drift(day, sources, samples)
        fit_hash = inputs.fit_hash(samples.table.census.digest)
        fit = (None if force else earlier_fit(tracker, fit_hash)) or _fit(config, samples)
        verdict = judge(tracker, day, sources, samples, quarantine, fit)
        if verdict.concerns and config.checks.on_attention == "fail":
            raise AttentionError(verdict)
        filled = fill(config, samples, fit, verdict.scored_share, validator, staged)
        warnings = warnings_of(sources, samples, len(quarantine), validator.checks)
        warnings += (*drift, *lost_pin(tracker), *lost_in_csv(fit.model), *verdict.warnings)
        return Results(
            date=day.date,
            config=config,
            sources=sources,
            inputs=inputs,
            records=samples.fitted,
            wild=tuple(samples.wild_cells()),
            quarantine=quarantine,
            fit=fit,
            fit_hash=fit_hash,
            warnings=warnings,
            verdict=verdict,
            filled=filled,
        )


def _fit(config: Config, samples: Samples) -> Fit:
    records = samples.fitted
    choice = select_tau(config, records)
    imputed = impute(config, records, choice.imputer)
    regressed = regress(config, records, choice.imputer)
    coverage = samples.table.census.coverage(records)
    fit = Fit(
        table=published_table(records, imputed.covariates, regressed.model),
        findings=Findings(coverage, selection_of(choice), imputed.findings, regressed.findings),
        imputer=imputed.imputer,
        model=regressed.model,
        evaluation_model=regressed.evaluation_model,
    )
    return assess(config, records, fit, regressed.yardstick_model)


def _publish(
    tracker: Tracker, day: Day, results: Results, validator: Validator, staged: Path
) -> Summary:
    write_report(results, validator, staged)
    if results.config.imputation.draws:
        draw(results, staged)
    with tracker.run(f"{results.config.name} {day.date}", tags_of(results)) as run_id:
        track(tracker, run_id, results, staged)
        decision = register(tracker, run_id, results)
        return publish(tracker, day, results, staged, decision)


def _follow_up(
    tracker: Tracker, day: Day, results: Results, summary: Summary, validator: Validator
) -> Summary:
    config = results.config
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

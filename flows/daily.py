"""The daily flow: from the day's deliveries to a published table and model."""

from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

from prefect import flow

from expectations.validator import Validator
from flows.services import claim_run
from flows.shared.fitting import fit_models
from flows.shared.follow_up import after_failing, after_no_change, after_publishing
from flows.shared.records import DayRecords, deliveries_as_of, records_from
from flows.shared.results import results_of
from flows.shared.runs import day_to_run, failing_plainly, finished, run_name
from tasks.config.project import ProjectFolder
from tasks.draw import draw
from tasks.history.day import Day
from tasks.history.ledger import Summary
from tasks.history.stores import lost_pin
from tasks.judge import judge
from tasks.live.plan import Plan
from tasks.plan import plan_day
from tasks.publish import publish
from tasks.register import register
from tasks.track import tags_of, track, track_files
from tasks.tracking import Tracker
from tasks.tracking.packaging import lost_in_csv
from tasks.tracking.stored_fits import earlier_fit
from tasks.verdict.results import Results
from tasks.warehouse import IngestedSource, deliveries_of
from tasks.watch import watch
from tasks.write_report import write_report


@flow(name="ssi-daily", flow_run_name=run_name, persist_result=False)
@failing_plainly
def daily(
    config: str = "ssi.yaml", day: date | None = None, force: bool = False, refit: bool = False
) -> Any:
    """Ingest, validate, impute, predict and publish one day.

    Args:
        config: The project's ssi.yaml.
        day: The day to process. Left empty, it is the day that the run was scheduled for.
        force: Run the day again even if its inputs and settings are unchanged.
        refit: Fit a new model even if none is due.
    """
    project = ProjectFolder.open(config)
    claim_run(project)
    today, validator = Day(project, day_to_run(project, day)), Validator()
    sources: tuple[IngestedSource, ...] = ()
    with project.lock():
        try:
            tracker = today.recover()
            sources = deliveries_as_of(today.project, today.date)
            if not force and (
                summary := today.unchanged(tracker, deliveries_of(sources), refit=refit)
            ):
                return finished(after_no_change(tracker, summary))
            former = today.entry()
            with today.staging() as staged:
                with records_from(today.project, today.date, sources, validator) as records:
                    plan, results = _compute(tracker, today, records, staged, force, refit)
                summary = _publish(tracker, today, plan, results, validator, staged)
            return finished(after_publishing(tracker, today, results, summary, validator, former))
        except Exception as raised:
            return after_failing(today, raised, sources, validator)


def _compute(
    tracker: Tracker, day: Day, records: DayRecords, staged: Path, force: bool, refit: bool
) -> tuple[Plan, Results]:
    config, sources, samples = records.config, records.sources, records.samples
    (plan, fit), fitted = plan_day(tracker, day, samples, refit), None
    if fit is None:
        earlier = None if force else earlier_fit(tracker, records.fit_hash)
        fit, fitted = earlier or fit_models(config, samples)
    own_fit = fit if plan.refits else None
    verdict = judge(tracker, day, sources, samples, records.quarantine, own_fit)
    watched = watch(tracker, config, sources, samples.table, plan, fit)
    results = results_of(records, fit, fitted, verdict, staged)
    of_model = (*lost_pin(tracker), *lost_in_csv(fit.model), *plan.warned(verdict.promoted))
    return plan, replace(
        results,
        warnings=results.warnings + of_model,
        watched=watched,
        got_no_file=day.got_no_file(records.inputs),
    )


def _publish(
    tracker: Tracker, day: Day, plan: Plan, results: Results, validator: Validator, staged: Path
) -> Summary:
    if results.config.imputation.draws:
        draw(results, staged)
    name, tags = f"{results.config.name} {day.date}", tags_of(results, plan.scoring_version)
    with tracker.run(name, tags) as run_id:
        track(tracker, run_id, results)
        version = plan.scoring_version or register(tracker, run_id, results)
        write_report(results, validator, version.number, staged)
        track_files(tracker, run_id, version.number, results, staged)
        return publish(tracker, day, results, staged, run_id, version, plan.was_asked)

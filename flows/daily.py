"""The daily flow: from the day's deliveries to a published table and model."""

from collections.abc import Sequence
from datetime import date
from typing import Any

from prefect import flow

from expectations.validator import Validator
from flows.services import claim_run
from flows.shared.fitting import fit_models
from flows.shared.follow_up import after_failing, after_no_change, after_publishing
from flows.shared.records import deliveries_as_of, records_from
from flows.shared.runs import day_to_run, failing_plainly, finished, run_name
from tasks.config.project import ProjectFolder
from tasks.draw import draw
from tasks.fill import fill
from tasks.history.day import Day
from tasks.history.inputs import Inputs
from tasks.history.ledger import Summary
from tasks.history.stores import lost_pin
from tasks.judge import judge
from tasks.plan import plan_day
from tasks.publish import publish
from tasks.register import register
from tasks.track import tags_of, track, track_files
from tasks.tracking import Tracker
from tasks.tracking.packaging import lost_in_csv
from tasks.tracking.stored_fits import earlier_fit
from tasks.verdict.results import Results, warnings_of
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
            return finished(_run_day(tracker, today, sources, validator, force, refit))
        except Exception as raised:
            return after_failing(today, raised, sources, validator)


def _run_day(
    tracker: Tracker,
    day: Day,
    sources: Sequence[IngestedSource],
    validator: Validator,
    force: bool,
    refit: bool,
) -> Summary:
    config, former = day.project.config, day.entry()
    inputs = Inputs.of(config, day.date, deliveries_of(sources))
    with day.staging() as staged:
        with records_from(day.project, sources, validator) as (samples, quarantine):
            plan, fit = plan_day(tracker, day, samples, refit)
            fitted = fit_hash = None
            if fit is None:
                fit_hash = inputs.fit_hash(samples.table.census.digest)
                fit, fitted = (None if force else earlier_fit(tracker, fit_hash)) or fit_models(
                    config, samples
                )
            verdict = judge(
                tracker, day, sources, samples, quarantine, fit if plan.refits else None
            )
            watched = watch(tracker, config, sources, samples.table, plan, fit)
            filled, table = fill(config, samples, fit, fitted, validator, staged)
            warnings = verdict.warnings + warnings_of(
                sources, samples, len(quarantine), validator.checks
            )
            warnings += (
                *lost_pin(tracker),
                *lost_in_csv(fit.model),
                *plan.warned(verdict.promoted),
            )
            results = Results(
                date=day.date,
                config=config,
                sources=tuple(sources),
                inputs=inputs,
                records=samples.fitted,
                wild=tuple(samples.wild_cells()),
                quarantine=quarantine,
                fit=fit,
                table=table,
                warnings=warnings,
                verdict=verdict,
                filled=filled,
                fit_hash=fit_hash,
                watched=watched,
                got_no_file=day.got_no_file(inputs),
            )
        if config.imputation.draws:
            draw(results, staged)
        with tracker.run(
            f"{config.name} {day.date}", tags_of(results, plan.scoring_version)
        ) as run_id:
            track(tracker, run_id, results)
            version = plan.scoring_version or register(tracker, run_id, results)
            write_report(results, validator, version.number, staged)
            track_files(tracker, run_id, version.number, results, staged)
            summary = publish(tracker, day, results, staged, run_id, version, plan.was_asked)
    return after_publishing(tracker, day, results, summary, validator, former)

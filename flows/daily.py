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
from tasks.publish import publish
from tasks.register import register
from tasks.track import tags_of, track, track_files
from tasks.tracking import Tracker
from tasks.tracking.packaging import lost_in_csv
from tasks.tracking.stored_fits import earlier_fit
from tasks.verdict.results import Results, warnings_of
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
                return finished(after_no_change(tracker, summary))
            return finished(_run_day(tracker, today, sources, validator, force))
        except Exception as raised:
            return after_failing(today, raised, sources, validator)


def _run_day(
    tracker: Tracker, day: Day, sources: Sequence[IngestedSource], validator: Validator, force: bool
) -> Summary:
    config = day.project.config
    inputs = Inputs.of(config, day.date, deliveries_of(sources))
    with day.staging() as staged:
        with records_from(day, sources, validator) as (samples, quarantine):
            fit_hash = inputs.fit_hash(samples.table.census.digest)
            fit = (None if force else earlier_fit(tracker, fit_hash)) or fit_models(config, samples)
            verdict = judge(tracker, day, sources, samples, quarantine, fit)
            filled = fill(config, samples, fit, verdict.scored_share, validator, staged)
            warnings = verdict.warnings + warnings_of(
                sources, samples, len(quarantine), validator.checks
            )
            warnings += (*lost_pin(tracker), *lost_in_csv(fit.model))
            results = Results(
                date=day.date,
                config=config,
                sources=tuple(sources),
                inputs=inputs,
                records=samples.fitted,
                wild=tuple(samples.wild_cells()),
                quarantine=quarantine,
                fit=fit,
                fit_hash=fit_hash,
                warnings=warnings,
                verdict=verdict,
                filled=filled,
                got_no_file=day.got_no_file(inputs),
            )
        if config.imputation.draws:
            draw(results, staged)
        with tracker.run(f"{config.name} {day.date}", tags_of(results)) as run_id:
            track(tracker, run_id, results)
            decision = register(tracker, run_id, results)
            write_report(results, validator, decision.version.number, staged)
            track_files(tracker, decision.version, results, staged)
            summary = publish(tracker, day, results, staged, decision)
    return after_publishing(tracker, day, results, summary, validator)

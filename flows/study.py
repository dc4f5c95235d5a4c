"""The study: the paper's experiments, replication by replication."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

from prefect import flow

from flows.services import claim_run
from flows.shared import artifacts
from flows.shared.runs import day_to_run, failing_plainly
from ssi.study.design import METRICS, PROJECT
from ssi.study.real_data import RealData
from tasks.common import markdown
from tasks.history.day import Day
from tasks.history.stores import open_tracker
from tasks.modelling.records import Records
from tasks.study.home import home_of
from tasks.study.plan import Plan
from tasks.study.real_tables import project_table, public_tables
from tasks.study.replicate import Replication, replicate
from tasks.study.results import StudyResults, track_study, write_results
from tasks.study.store import Store


@dataclass(frozen=True)
class Finished:
    results: StudyResults
    new_jobs: int
    mlflow_run_id: str


@flow(name="ssi-study", flow_run_name="study in {output}", persist_result=False)
@failing_plainly
def study(
    output: str,
    plan: Plan,
    config: str | None = None,
    day: date | None = None,
    scheduler: str | None = None,
    n_jobs: int = -1,
) -> Any:
    """Run the jobs that the output folder lacks, and report on all that it holds.

    Args:
        output: The folder for the results. A study that was stopped there goes on.
        plan: The settings, methods, sample sizes and number of replications.
        config: A project's ssi.yaml, whose records are the setting "project".
        day: The day of those records. Left empty, it is today.
        scheduler: A Dask scheduler's address. Left empty, it is the project's, if any.
        n_jobs: Local processes, when there is no scheduler; -1 for one a core.
    """
    home = home_of(Path(output), config)
    claim_run(home)
    store, tracker = Store.open(Path(output)), open_tracker(home)
    tables = public_tables(plan.settings)
    if PROJECT in plan.settings:
        day = day_to_run(home, day)
        tables[PROJECT] = project_table(store, _records(Day(home, day)), day)
    new_jobs = _replicate(store, plan, tables, scheduler or home.config.dask.scheduler, n_jobs)
    results = write_results(store)
    with home.lock():
        run_id = track_study(tracker, plan, results)
    artifacts.show(home, "study", markdown.table(("Setting", "Method", *METRICS), results.rows()))
    artifacts.show_link(tracker, run_id)
    return Finished(results, new_jobs, run_id)


def _replicate(
    store: Store, plan: Plan, tables: dict[str, RealData], scheduler: str | None, n_jobs: int
) -> int:
    """Every cell gets one replication before any gets the next, so a stopped study is balanced."""
    before = store.count()
    try:
        for replication in range(plan.replications):
            if jobs := store.unfinished(plan.jobs(replication, tables)):
                name = f"Replication {replication + 1} of {plan.replications}"
                replicate(store, Replication(name, tuple(jobs)), scheduler, n_jobs)
    except BaseException:
        if store.count() > before:
            write_results(store)
        raise
    return store.count() - before


def _records(day: Day) -> Records:
    # Great Expectations takes seconds to import, and only a project needs it.
    from flows.shared.records import deliveries_as_of, fitted_records

    with day.project.lock():
        return fitted_records(day.project, deliveries_as_of(day.project, day.date))

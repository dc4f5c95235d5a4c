"""The comparison: our methods and their peers on one day's records."""

from datetime import date
from typing import Any

from prefect import flow

from expectations.validator import Validator
from flows.services import claim_run
from flows.shared import artifacts
from flows.shared.runs import day_to_run, failing_plainly, run_name
from tasks.common.errors import DataError
from tasks.common.step import failed
from tasks.compare import compare_methods
from tasks.config.project import Project
from tasks.ingest import ingest_all, inputs_of
from tasks.join import join
from tasks.modelling.ranking import HEADER, Comparison
from tasks.prune import recover
from tasks.track import track_comparison
from tasks.validate import validate_records, validate_sources


@flow(name="ssi-compare", flow_run_name=run_name, persist_result=False)
@failing_plainly
def compare(config: str = "ssi.yaml", day: date | None = None) -> Any:
    """Rank the imputation methods on the same records, hidden blocks and split.

    Args:
        config: The project's ssi.yaml.
        day: The day whose records are used. Left empty, it is today.
    """
    project = Project.open(config)
    claim_run(project)
    day = day_to_run(project, day)
    try:
        return _compare(project.as_of(day), day)
    except DataError as error:
        return failed(error, Comparison(day, "failed", error=str(error)))


def _compare(project: Project, day: date) -> Comparison:
    config, validator = project.config, Validator()
    with project.lock():
        tracker = recover(project)
        feeds = ingest_all(project, day)
        validate_sources(project, feeds, validator)
        records = join(project, feeds)
    validate_records(config, records, validator)
    # The long part needs no lock, so a daily run need not wait for it.
    entrants = compare_methods(config, records)
    with project.lock():
        comparison = track_comparison(tracker, day, inputs_of(config, feeds), entrants)
    headline = f"{entrants[0].method} imputes best"
    artifacts.show(project, "comparison", headline, artifacts.table(HEADER, comparison.rows()))
    artifacts.show_link(tracker, comparison.mlflow_run_id or "")
    return comparison

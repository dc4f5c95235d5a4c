"""The comparison: our methods and their peers on one day's records."""

from datetime import date
from typing import Any

from prefect import flow

from flows.services import claim_run
from flows.shared import artifacts
from flows.shared.records import deliveries_as_of, fitted_records
from flows.shared.runs import day_to_run, failing_plainly, flow_failed, run_name
from tasks.common import markdown
from tasks.common.errors import DataError
from tasks.compare import compare_methods
from tasks.config.project import ProjectFolder
from tasks.history.day import Day
from tasks.history.inputs import Inputs
from tasks.modelling.comparison import HEADER, LEGEND, Comparison
from tasks.track import track_comparison
from tasks.warehouse import deliveries_of


@flow(name="ssi-compare", flow_run_name=run_name, persist_result=False)
@failing_plainly
def compare(config: str = "ssi.yaml", day: date | None = None) -> Any:
    """Rank the imputation methods on the same records, hidden blocks and split.

    Args:
        config: The project's ssi.yaml.
        day: The day whose records are used. Left empty, it is today.
    """
    project = ProjectFolder.open(config)
    claim_run(project)
    day = day_to_run(project, day)
    try:
        return _compare(Day(project, day))
    except DataError as error:
        return flow_failed(error, Comparison(day, "failed", error=str(error)))


def _compare(day: Day) -> Comparison:
    project, config = day.project, day.project.config
    with project.lock():
        tracker = day.recover()
        sources = deliveries_as_of(project, day.date)
        records = fitted_records(project, sources)
    # The long part needs no lock, so a daily run need not wait for it.
    methods = compare_methods(config, records)
    inputs = Inputs.of(config, day.date, deliveries_of(sources))
    with project.lock():
        comparison = track_comparison(tracker, day.date, inputs, methods)
    headline = f"{methods[0].method} imputes best"
    artifacts.show(
        project, "comparison", headline, markdown.table(HEADER, comparison.rows()), LEGEND
    )
    artifacts.show_link(tracker, comparison.mlflow_run_id or "")
    return comparison

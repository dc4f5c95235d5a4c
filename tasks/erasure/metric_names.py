"""Remove the MLflow metrics that are named after a monitored level which could be one person's.

MLflow has no call that deletes a metric. So the project's own store is changed through SQLite,
and for any other store the operator is told which runs to delete.
"""

import sqlite3
from contextlib import closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ssi.cells.spelling import counted
from tasks.config.day_files import ERASURE_MARK, FINDINGS
from tasks.modelling import metrics
from tasks.modelling.findings import Findings
from tasks.modelling.small_groups import SMALLEST_GROUP
from tasks.tracking import Tracker, mlflow_errors

_METRIC_TABLES = ("metrics", "latest_metrics")


def remove_level_metrics(tracker: Tracker, *, is_dry: bool) -> list[str]:
    """Call this once the runs' files are cleaned. Returns a warning if any metric has to stay."""
    with mlflow_errors(tracker.uri):
        unwanted = [
            (run.info.run_id, name)
            for run in tracker.every_run()
            for name in _unwanted_metrics(tracker, run)
        ]
    database = tracker.project.mlflow_path
    if unwanted and tracker.uri != f"sqlite:///{database}":
        run_ids = sorted({run_id for run_id, _ in unwanted})
        return [
            f"In {counted(len(run_ids), 'run')} at {tracker.address}, a metric is named after a "
            "monitored level that may be an erased person's. MLflow cannot delete a metric. Run "
            "those days again with --force, delete the old runs, and have the server's "
            f"administrator run 'mlflow gc --run-ids {','.join(run_ids)}'."
        ]
    if unwanted and not is_dry:
        # The store comes last, so that an interrupted erasure finds the names again.
        for file in (*database.parent.glob(f"{database.name}.*.backup"), database):
            _delete_metrics(file, unwanted)
    return []


def _unwanted_metrics(tracker: Tracker, run: Any) -> list[str]:
    """The metrics of levels that are too small, or that an erasure took out of the findings."""
    sizes = metrics.monitored_sizes(run.data.metrics)
    kept = {level for level, rows in sizes.items() if rows >= SMALLEST_GROUP}
    if kept and {ERASURE_MARK, FINDINGS} <= set(tracker.files_of(run.info, "")):
        with TemporaryDirectory(prefix="ssi-") as folder, suppress(ValueError):
            file = Path(tracker.repository(run.info).download_artifacts(FINDINGS, folder))
            findings = Findings.from_json(file.read_bytes())
            kept &= metrics.monitored_sizes(metrics.of_day_in_full(findings)).keys()
    return [name for name in run.data.metrics if name.rpartition("/")[0] in sizes.keys() - kept]


def _delete_metrics(database: Path, runs_and_names: list[tuple[str, str]]) -> None:
    with closing(sqlite3.connect(database, timeout=30)) as connection:
        connection.execute("PRAGMA secure_delete = ON")
        with connection:
            for table in _METRIC_TABLES:
                statement = f"DELETE FROM {table} WHERE run_uuid = ? AND key = ?"
                connection.executemany(statement, runs_and_names)
        # Pages that were freed earlier may hold the names too.
        connection.execute("VACUUM")

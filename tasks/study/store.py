"""Every finished job's scores, in one file of the output folder. A study resumes from it."""

import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import astuple, dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Self

import pandas as pd

from ssi.study.design import CELL_COLUMNS
from ssi.study.jobs import Job, JobResult
from tasks.common.errors import PipelineError, UsageError

SCORES = "scores.sqlite"
RESULTS = "results.csv"
OTHER_MEASURES = "other_measures.csv"
REPORT = "report.html"

_FORMAT = 1
_SCHEMA = f"""
CREATE TABLE IF NOT EXISTS origins (subject TEXT PRIMARY KEY, origin TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS jobs (
    replication INTEGER, job TEXT, scores TEXT NOT NULL, cpu_seconds REAL NOT NULL,
    PRIMARY KEY (replication, job)
) WITHOUT ROWID;
PRAGMA user_version = {_FORMAT};
"""


@dataclass(frozen=True)
class Store:
    folder: Path

    @classmethod
    def open(cls, folder: Path) -> Self:
        store = cls(folder)
        _require_own(folder)
        folder.mkdir(parents=True, exist_ok=True)
        with store._connection() as connection:
            if connection.execute("PRAGMA user_version").fetchone()[0] <= _FORMAT:
                connection.executescript(_SCHEMA)
            else:
                raise UsageError(f"{folder / SCORES} is from a later version of ssi-pipeline.")
        store.require_origin("code", f"version {version('ssi-pipeline')}")
        return store

    def require_origin(self, subject: str, origin: str) -> None:
        """Record where the `subject` (the code, or the records) came from, and refuse a change.

        Scores from other code or other records must not be averaged with new ones.
        """
        with self._connection() as connection:
            connection.execute("INSERT OR IGNORE INTO origins VALUES (?, ?)", (subject, origin))
            query = "SELECT origin FROM origins WHERE subject = ?"
            (earlier,) = connection.execute(query, (subject,)).fetchone()
        if earlier != origin:
            raise UsageError(
                f"The study in {self.folder} began with other {subject} ({earlier}, now "
                f"{origin}). The two cannot be mixed: choose another folder."
            )

    def unfinished(self, jobs: Sequence[Job]) -> list[Job]:
        query = "SELECT 1 FROM jobs WHERE replication = ? AND job = ?"
        with self._connection() as connection:
            return [job for job in jobs if not connection.execute(query, _key(job)).fetchone()]

    def add(self, job: Job, outcome: JobResult) -> None:
        row = (*_key(job), json.dumps(outcome.scores), outcome.cpu_seconds)
        with self._connection() as connection:
            connection.execute("INSERT OR IGNORE INTO jobs VALUES (?, ?, ?, ?)", row)

    def count(self) -> int:
        with self._connection() as connection:
            return connection.execute("SELECT count(*) FROM jobs").fetchone()[0]

    def scores(self) -> pd.DataFrame:
        """Return a row for each job: its cell, method, replication, CPU seconds and measures."""
        with self._connection() as connection:
            rows = connection.execute("SELECT * FROM jobs ORDER BY replication, job").fetchall()
        jobs = pd.DataFrame(
            [(*json.loads(job), replication, seconds) for replication, job, _, seconds in rows],
            columns=[*CELL_COLUMNS, "method", "replication", "cpu_seconds"],
        )
        measures = pd.DataFrame([json.loads(scores) for _, _, scores, _ in rows])
        return jobs.astype({"rho": float, "r2": float}).join(measures)

    @contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        path = self.folder / SCORES
        try:
            with closing(sqlite3.connect(path, timeout=60)) as connection, connection:
                yield connection
        except sqlite3.Error as error:
            raise PipelineError(f"{path} cannot be used: {error}.") from None


def _key(job: Job) -> tuple[int, str]:
    return job.replication, json.dumps([*astuple(job.cell), job.method])


def _require_own(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise UsageError(f"{folder} is a file, and the study needs a folder.")
    for name in (RESULTS, OTHER_MEASURES, REPORT):
        if (folder / name).exists() and not (folder / SCORES).exists():
            raise UsageError(
                f"{folder / name} would be overwritten, and no study that could be resumed is "
                "beside it. Choose another folder."
            )

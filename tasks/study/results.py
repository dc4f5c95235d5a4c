"""Write the tables and the report of a study's scores, and log them to MLflow."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path

import pandas as pd

from ssi.study.design import BIASES, METRICS, OTHER_READINGS, SETTINGS, SIMULATIONS
from ssi.study.summary import averaged, cell_means, comparable
from tasks.common.step import step
from tasks.study.plan import Plan
from tasks.study.report import render_study
from tasks.study.store import OTHER_MEASURES, REPORT, RESULTS, Store
from tasks.tables.writing import write_table
from tasks.tracking import Tracker


@dataclass(frozen=True)
class StudyResults:
    """`means` has, for each setting and method, IA, EA and PA averaged over the cells."""

    jobs: int
    cpu_seconds: float
    means: Mapping[str, Mapping[str, Mapping[str, float]]]
    table: Path
    report: Path

    def rows(self) -> list[tuple[object, ...]]:
        return [
            (setting, method, *map(metrics.get, METRICS))
            for setting, methods in self.means.items()
            for method, metrics in methods.items()
        ]


@step("write results")
def write_results(store: Store) -> StudyResults:
    scores, folder = store.scores(), store.folder
    write_table(cell_means(scores, METRICS), folder / RESULTS)
    write_table(cell_means(scores, [*OTHER_READINGS, *BIASES]), folder / OTHER_MEASURES)
    temporary = folder / f".{REPORT}.part"
    temporary.write_text(render_study(scores), "utf-8")
    temporary.replace(folder / REPORT)
    seconds = float(scores["cpu_seconds"].sum())
    return StudyResults(len(scores), seconds, _headlines(scores), folder / RESULTS, folder / REPORT)


@step("log to MLflow")
def track_study(tracker: Tracker, plan: Plan, results: StudyResults) -> str:
    figures = {
        f"{setting}/{metric}/{method}": mean
        for setting, methods in results.means.items()
        for method, metrics in methods.items()
        for metric, mean in metrics.items()
    }
    with tracker.run("study", {"ssi.kind": "study"}) as run_id:
        tracker.log(
            run_id,
            {**asdict(plan), "version": version("ssi-pipeline")},
            {**figures, "jobs": results.jobs, "cpu_seconds": results.cpu_seconds},
        )
        for name in (RESULTS, OTHER_MEASURES, REPORT):
            tracker.client.log_artifact(run_id, str(results.table.with_name(name)))
        tracker.finish(run_id)
    return run_id


def _headlines(scores: pd.DataFrame) -> dict[str, dict[str, dict[str, float]]]:
    headlines: dict[str, dict[str, dict[str, float]]] = {}
    for setting in SETTINGS:
        part = scores[scores["setting"] == setting]
        if setting in SIMULATIONS:
            part = next(comparable(part, setting), part[:0])
        means = averaged(cell_means(part, METRICS), ["method", "metric"])["mean"]
        for (method, metric), mean in means.items():
            headlines.setdefault(setting, {}).setdefault(method, {})[metric] = mean
    return headlines

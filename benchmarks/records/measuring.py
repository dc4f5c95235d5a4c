"""Three ways to the same summaries, and what each costs."""

import multiprocessing
import resource
import subprocess
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.records.project import LAST_DAY, SUMMARIES, write
from tasks.config.project import ProjectFolder
from tasks.records.join import read_records
from tasks.warehouse import TypedDelivery, connect

HERE = Path(__file__).parent
FEATURETOOLS_SIZE = (5_000, 500_000)

TypedDeliveries = dict[str, tuple[TypedDelivery, ...]]


@dataclass(frozen=True)
class Cost:
    result: Any
    seconds: float
    gigabytes: float


def ingested(project: ProjectFolder) -> TypedDeliveries:
    from tasks.ingest import ingest  # Prefect, which the other measurements do without

    return {
        source: ingest.__wrapped__(project, source, LAST_DAY).typed_deliveries  # type: ignore[attr-defined]
        for source in project.config.all_sources
    }


def ours(project: ProjectFolder, typed_deliveries: TypedDeliveries) -> pd.DataFrame:
    with connect(project.warehouse_path) as warehouse:
        records = read_records(warehouse, project.config, typed_deliveries, LAST_DAY)
    return records.covariates.set_axis(records.keys)


def by_hand(project: ProjectFolder, typed_deliveries: TypedDeliveries) -> pd.DataFrame:
    ids = {
        "loans": typed_deliveries["loans"][0].id,
        "events": [typed.id for typed in typed_deliveries["events"]],
    }
    with connect(project.warehouse_path) as warehouse:
        return warehouse.execute((HERE / "by_hand.sql").read_text(), ids).df().set_index("loan")


def cost_of(work: Callable[..., Any], *arguments: Any) -> Cost:
    """In a process of its own, so that the peak of memory is this work's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, work, *arguments).result()


def _measured(work: Callable[..., Any], *arguments: Any) -> Cost:
    start = time.process_time()
    result = work(*arguments)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024**2
    return Cost(result, time.process_time() - start, peak)


def require_equal(found: pd.DataFrame, theirs: pd.DataFrame) -> None:
    """The others leave a gap where we put 0 for a count or a sum of no rows."""
    found, theirs = found[list(SUMMARIES)].astype(float), theirs.reindex(found.index).astype(float)
    np.testing.assert_allclose(found.fillna(0), theirs[list(SUMMARIES)].fillna(0), atol=1e-6)


def measure(folder: Path, records: int, events: int, row_id: bool) -> Cost:
    cost_of(write, folder, records, events, row_id)
    project = ProjectFolder.open(folder)
    ingest = cost_of(ingested, project)
    built, queried = (cost_of(way, project, ingest.result) for way in (ours, by_hand))
    require_equal(built.result, queried.result)
    print(
        f"| {records:,} | {events:,} | {ingest.seconds:.1f} s, {ingest.gigabytes:.2f} GB "
        f"| {built.seconds:.2f} s, {built.gigabytes:.2f} GB | {queried.seconds:.2f} s "
        f"| {built.seconds / queried.seconds:.2f}× |",
        flush=True,
    )
    return built


def compare_with_featuretools(folder: Path, python: str) -> None:
    built = measure(folder, *FEATURETOOLS_SIZE, row_id=False)
    command = [python, "-I", str(HERE / "with_featuretools.py"), str(folder)]
    seconds = float(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    require_equal(built.result, pd.read_parquet(folder / "featuretools.parquet"))
    print(f"\nFeaturetools on the last size: {seconds:.1f} s, {seconds / built.seconds:.0f}× ours.")

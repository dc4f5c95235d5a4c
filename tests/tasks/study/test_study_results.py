import re

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster

from ssi.study.design import BIASES, METRICS, OTHER_READINGS, Cell, simulated_cells
from ssi.study.jobs import Job, JobResult, run_job
from ssi.study.real_data import RealData
from tasks.common.errors import PipelineError
from tasks.study.replicate import Replication, replicate
from tasks.study.report import render_study
from tasks.study.results import write_results
from tasks.study.store import Store


def made_up(cells, errors, measures=(*METRICS, *OTHER_READINGS), replications=3):
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {**vars(cell), "method": method, "replication": replication, "cpu_seconds": 1.0}
        | dict.fromkeys(measures, error + rng.normal(scale=0.001))
        for cell in cells
        for method, error in errors.items()
        for replication in range(replications)
    )


def words(page, section):
    inner = re.search(f'<section id="{section}">(.*?)</section>', page, re.DOTALL)[1]
    return " ".join(re.sub("<[^>]*>", " ", inner).split())


@pytest.mark.parametrize(
    ("peer", "replications", "verdict"), [(0.9, 3, "Yes"), (0.3, 3, "No"), (0.3, 1, "Too close")]
)
def test_verdict_follows_the_scores(peer, replications, verdict):
    errors = {"ssi1": 0.5, "ssi2": 0.7, "rf": peer, "knn": 1.5, "adaptive": 0.1}
    page = render_study(made_up(simulated_cells("mnar2", [500]), errors, replications=replications))
    shown = re.findall(r"(Yes|No|Too close) (\w+) [\d.]+, (\w+)", words(page, "verdict"))
    assert shown == [(verdict, "SSI1", "RF")] * 4


def test_every_section_shows_ours_beside_the_papers():
    scores = pd.concat(
        [
            made_up(simulated_cells("main"), {"ssi1": 0.11, "ssi2": 0.22}),
            made_up(simulated_cells("theorems"), {"ssi": 0.1}, BIASES),
            made_up([Cell("star", "MCAR", 2390)], {"ssi2": 30, "rf": 40}, ["PA"]),
        ],
        ignore_index=True,
    )
    page = render_study(scores.astype({"rho": float, "r2": float}))
    # IA, EA, EA* and PA of SSI1 under MCAR at R² = 0.3, each before the figure of Table 3.
    row = " ".join(f"0.11 ±0.000 {printed}" for printed in ("0.68", "0.70", "0.70", "0.83"))
    assert f"0.3 SSI1 {row}" in words(page, "simulations")
    assert page.count("<circle") == 2 * 2 * 3 + 2 * 3 * 6
    assert re.search(r"RF 40.0 ± \S+ 25.0%.*KNN 0.311 10.2% 0.0530", words(page, "real_data"))
    assert not re.search(r"\b(nan|None|inf)\b", page)


@pytest.mark.parametrize(
    ("cell", "measures"),
    [(Cell("main", "MAR", 500, 0.5, 0.6), {"EA": 2.0}), (Cell("card", "MCAR", 99), {"PA": 2.0})],
)
def test_study_that_stopped_after_one_job_has_results(tmp_path, cell, measures):
    store = Store.open(tmp_path)
    store.add(Job(cell, "ri", 0), JobResult(measures, 1.0))
    results = write_results.__wrapped__(store)
    header, row = results.table.read_text().splitlines()
    assert header == "setting,mechanism,n,rho,r2,method,metric,mean,se,replications"
    assert row in ("main,MAR,500,0.5,0.6,ri,EA,2.0,,1", "card,MCAR,99,,,ri,PA,2.0,,1")
    assert "from 1 job," in results.report.read_text("utf-8")


@pytest.mark.slow
def test_scores_do_not_depend_on_where_the_jobs_ran(tmp_path):
    jobs = tuple(Job(Cell("main", "MNAR", 80, 0.5, 0.6), "ssi1", number) for number in range(3))
    here = [run_job(job).scores for job in jobs]
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp://", dashboard_address=None
    ) as cluster:
        for name, scheduler in (("processes", None), ("cluster", cluster.scheduler_address)):
            store = Store.open(tmp_path / name)
            replicate.__wrapped__(store, Replication(name, jobs), scheduler, 2)
            assert store.scores()[list(here[0])].to_dict("records") == here


def test_failed_method_is_named_and_earlier_jobs_are_kept(tmp_path):
    empty = RealData(pd.DataFrame({"x": [np.nan] * 30}), pd.Series(np.arange(30.0)))
    good, bad = Cell("main", "MAR", 80, 0.5, 0.6), Cell("project", "observed", 30)
    jobs, store = (Job(good, "knn", 0), Job(bad, "ssi1", 0, empty)), Store.open(tmp_path)
    with pytest.raises(PipelineError, match="ssi1 failed in the setting project: X has no obs"):
        replicate.__wrapped__(store, Replication("two", jobs), None, 1)
    assert store.unfinished(jobs) == [jobs[1]]

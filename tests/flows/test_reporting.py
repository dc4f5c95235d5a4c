import pandas as pd
import pytest
from sklearn.metrics import r2_score

from tests.clinic import day
from tests.tasks.report.pages import words


def test_the_logged_figures_follow_from_the_published_held_out_table(first_day):
    held_out = pd.read_parquet(first_day.project.published_folder(day(1)) / "held_out.parquet")
    [run] = first_day.mlflow_runs()
    assert run.data.metrics["held_out/r2"] == pytest.approx(
        r2_score(held_out["cost"], held_out["prediction"])
    )
    assert {"worth/lab/saving", "not_at_random/ward/outcome_without"} < set(run.data.metrics)


def test_the_report_of_a_spoilt_day_opens_with_its_fault_and_the_model_in_use(running):
    costs = running.delivered("cost", 2)
    running.deliver("cost", 2, costs.assign(cost=100 * costs["cost"]))
    summary = running.run(2)
    page = (running.project.published_folder(day(2)) / "report.html").read_text("utf-8")
    opening = words(page.partition("<nav")[0])
    assert f"This day needs attention {summary.attention[0]}" in opening
    assert "The model in use is still version 1, of 1 March 2026" in opening
    assert "times what it was" in opening
    assert "60 more records" in opening
    logged = running.tracker.client.get_run(summary.mlflow_run_id).data.metrics
    assert f"stability index is {logged['score_stability']:.3f}" in words(page, "stability")

"""`ssi estimate`, and `regression` in a project."""

import json
from html import unescape

import numpy as np
import pandas as pd
import pytest

from flows.cli import main
from ssi import pooled
from ssi_pipeline import Project
from tasks.common.errors import UsageError
from tasks.report.coefficients import Effect, forest_axis
from tasks.report.formats import figure
from tests.lender import Lender, day


@pytest.fixture
def table():
    rng, n = np.random.default_rng(0), 500
    age, hdl = rng.normal(50, 10, n).round(), rng.lognormal(0.3, 0.3, n).round(3)
    kind = rng.choice(["<b>own</b>", "rent"], n).astype(object)
    kind[:3] = "castle"
    y = age / 20 + (age - 50) * hdl / 20 + rng.normal(size=n)
    table = pd.DataFrame({"id": range(1000, 1500), "age": age, "hdl": hdl, "kind": kind})
    table = table.assign(y=y.round(3), w=rng.integers(1, 30, n), site=rng.integers(0, 30, n))
    table = table.assign(status=np.where(y > 3, "bad", "good"), days=rng.gamma(2, 99, n).round(1))
    return table.assign(hdl=table.hdl.mask(rng.random(n) < 0.25), unused=[-999, 3.5, *age[2:]])


@pytest.fixture
def estimate(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(table, *arguments):
        table.to_csv("t.csv", index=False)
        status = main(["--json", "estimate", "t.csv", *arguments])
        return status, json.loads(capsys.readouterr().out)

    return run


def test_command_gives_what_python_gives_with_a_report_and_draws(estimate, table, tmp_path):
    formula, design = "y ~ age * hdl + kind", ["--weights", "w", "--clusters", "site"]
    status, done = estimate(table, formula, *design, "-o", "r.html", "--draws-to", "d.csv")
    assert (status, done["warnings"], done["drawn"]) == (0, [], {"hdl": table.hdl.isna().sum()})
    expected = pooled(formula, table, weights="w", clusters="site", random_state=0)
    found = pd.DataFrame(done["terms"]).set_index("term")[expected.columns]
    np.testing.assert_allclose(found, expected)
    draws = pd.read_csv("d.csv").query("`.imp` > 0").groupby(".imp")
    again = [pooled(formula, draw, weights="w").estimate for _, draw in draws]
    np.testing.assert_allclose(np.mean(again, axis=0), expected.estimate)
    page = (tmp_path / "r.html").read_text("utf-8")
    for text in (
        "Complete cases",
        "Traces of hdl",
        "drawn values of hdl",
        "30 clusters",
        "Tips at",
    ):
        assert text in page
    assert "<b>own" not in page


def test_command_draws_within_a_bound_and_asks_about_codes(estimate, table):
    written = table.hdl.astype(object).mask(table.hdl < 1, "<1")
    table = table.assign(hdl=written, region=np.arange(500) % 4 + 1)
    _, done = estimate(table, "y ~ np.log(hdl) + region", "--draws-to", "d.csv")
    [warning] = done["warnings"]
    assert "write C(region)" in warning
    draws = pd.read_csv("d.csv").query("`.imp` == 1").hdl[(written == "<1").to_numpy()]
    assert draws.between(0, 1).all() and draws.nunique() > 20


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["y ~ agee"], "Did you mean 'age'"),
        (["y ~ open('x')"], "cannot call open"),
        (["status ~ age"], "use the logistic family"),
        (["y ~ age", "-m", "1"], "at least 2"),
        (["y ~ age", "-o", "r.csv"], "end its name in .html"),
        (["y ~ age", "--draws-to", "t.csv"], "is the input"),
    ],
)
def test_command_refuses_plainly(estimate, table, arguments, message):
    status, done = estimate(table, *arguments)
    assert status == 2 and message in done["error"]


def test_huge_term_runs_off_the_forest_plot():
    axis = forest_axis([Effect(0.1, 0.2, 0.3), Effect(-0.4, 0, 0.4), Effect(-900, 50, 1000), None])
    assert -0.5 < axis.low < -0.4 and 0.4 < axis.high < 0.5


def drafted(folder, table, regression):
    columns = {"age": "number", "hdl": "number", "kind": "category"}
    columns |= {
        "days": {"type": "number", "role": "input"},
        "w": {"type": "number", "role": "weight"},
    }
    settings = {
        "name": "study",
        "key": "id",
        "response": {"path": "t.csv", "column": "status", "type": "category", "positive": "bad"},
        "sources": {"form": {"path": "t.csv", "columns": columns}},
        "derived": {"ratio": "age / hdl"},
        "imputation": {"method": "ssi", "tau": 1},
        "regression": regression,
    }
    Lender(folder).configure(settings).write("t.csv", table)
    summary, output = Project(folder).run(day(0), draft=True), folder / "output/draft"
    return summary, unescape((output / "report.html").read_text("utf-8"))


def test_day_reports_the_formula_without_a_small_level(tmp_path, table):
    summary, page = drafted(tmp_path, table, {"formula": "status ~ ratio + kind + age"})
    for text in (
        "status ~ ratio + kind + age",
        "log odds of “bad”",
        "weighted by w",
        "kind[T.rent]",
    ):
        assert text in page
    assert "<th>ratio</th>" in page.partition('id="sensitivity"')[2]
    assert "castle" not in page + str(summary.warnings)


def test_cox_model_reads_its_time_from_an_input(tmp_path, table):
    _, page = drafted(tmp_path, table, {"formula": "Surv(days, status) ~ age"})
    expected = pooled("Surv(days, status == 'bad') ~ age", table, weights="w").estimate["age"]
    assert f'>age</th><td class="number">{figure(expected)} ' in page


def test_fit_that_fails_is_a_warning_and_a_wrong_name_stops_the_settings(tmp_path, table):
    summary, page = drafted(tmp_path, table, {"formula": "status ~ np.log(kind)"})
    assert summary.warnings[-1].startswith("regression: no estimates.")
    assert "No coefficients could be estimated" in page
    with pytest.raises(UsageError, match=r"regression.*Did you mean 'age'"):
        drafted(tmp_path, table, {"formula": "status ~ agee"})


def test_command_does_without_an_empty_column_unless_it_is_a_term(estimate, table):
    table = table.assign(lab=np.nan)
    status, done = estimate(table, "y ~ age", "--auxiliary", "lab")
    assert (status, done["auxiliary"]) == (0, []) and "do not use 'lab'" in done["warnings"][-1]
    assert "'lab' has no value" in estimate(table, "y ~ lab")[1]["error"]
    assert "lab has no value" in estimate(table, "lab ~ age")[1]["error"]


def test_paragraph_of_methods_counts_the_gaps_that_a_cluster_settles(estimate, table, tmp_path):
    table = table.assign(size=(table.site * 7 % 31).mask(np.arange(500) % 5 == 0))
    _, done = estimate(table, "y ~ age + size", "--clusters", "site", "-o", "r.html")
    assert (done["determined"], done["drawn"]) == ({"size": 100}, {})
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "size (20" in page and "No other value" in page


def test_day_nests_the_formulas_clusters_in_its_strata(tmp_path, table):
    regression = {"formula": "status ~ age", "clusters": "kind", "strata": "days"}
    _, page = drafted(tmp_path, table[3:].assign(days=np.arange(497) % 6), regression)
    assert "12 clusters (kind), within 6 strata" in page

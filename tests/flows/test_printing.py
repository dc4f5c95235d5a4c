"""What the terminal says of a day's figures, and of a comparison."""

from dataclasses import replace
from datetime import date

import pytest

from flows.cli.running import _day_result
from tasks.common import markdown
from tasks.compare import METHODS
from tasks.history.ledger import Summary
from tasks.modelling.comparison import LEGEND

SETTINGS = """
name: lender
key: id
response: {path: y.csv, column: y, %s}
sources: {app: {path: x.csv, columns: {x: number}}}
"""
ERRORS = {"imputation_error": None, "prediction_error": 0.3674, "mean_prediction_error": 0.4}
DAY = Summary(date(2026, 1, 31), "published", 400, 0.2, 3, "adaptive", metrics=ERRORS)


def printed(folder, summary, response="type: number"):
    (folder / "ssi.yaml").write_text(SETTINGS % response, "utf-8")
    return " ".join(" ".join(_day_result(summary, folder).lines).split())


@pytest.mark.parametrize(
    ("response", "figures", "accuracy", "unit"),
    [
        ("type: category", {"auc": 0.75}, "AUC 0.750", "log loss"),
        ("transform: log", {"mae": 450.0}, "average miss 450", "mean squared error of log y"),
    ],
)
def test_a_days_error_has_its_unit_and_a_plain_figure(tmp_path, response, figures, accuracy, unit):
    text = printed(tmp_path, replace(DAY, metrics=ERRORS | figures), response)
    assert f"Accuracy {accuracy}," in text
    assert f"Prediction error 0.3674 ({unit}; with mean imputation: 0.4)" in text


def test_an_accepted_day_calls_for_no_attention(tmp_path):
    text = printed(tmp_path, replace(DAY, verdict="accepted", attention=("x has changed.",)))
    assert text.startswith("2026-01-31 is published, and its changes were accepted. Records")


def test_a_tables_cells_are_kept_apart():
    lines = markdown.table(("τ", "Error"), [(2.5, 0.6)]).splitlines()
    assert lines == ["| τ&emsp; | Error |", "| --- | --- |", "| 2.5&emsp; | 0.6 |"]


def test_the_comparisons_legend_explains_every_method():
    assert all(f"\n- {method}: " in LEGEND for method in METHODS)

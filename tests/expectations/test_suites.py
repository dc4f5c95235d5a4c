"""Each expectation can fail, and says what it found."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

from expectations.extents import widened
from expectations.suites import RecordBounds, Totals, imputed_suite, records_suite, source_suite
from expectations.validator import Validator, run_suite
from tasks.config import Column

OBSERVED = pd.DataFrame(
    {"a": [1.0, 2.0, np.nan, 4.0], "c": pd.Categorical(["u", None, "v", "u"], ["u", "v", "w"])}
)
IMPUTED = OBSERVED.fillna({"a": 3.0, "c": "v"})
BOUNDS = RecordBounds(0.5, 3, False, 2, {}, {})


def failures(*blocks):
    return {
        it.claim: it.found for it in Validator().record(map(run_suite, blocks)) if not it.passed
    }


def test_source_suite_finds_each_broken_rule():
    table = pd.DataFrame(
        {"id": ["1", "1", None], "a": [-1, 1, np.inf], "c": pd.Categorical(["u", "x", None])}
    )
    columns = {"a": Column(type="number", min=0), "c": Column(type="category", levels=("u",))}
    assert failures(source_suite("s", table, "id", columns)) == {
        "id is never blank": "1 of 3 values fail",
        "id is unique": "2 of 3 values fail",
        "a is at least 0": "2 of 3 values fail",
        "c keeps to its declared levels": "1 of 3 values fail",
    }


@pytest.mark.parametrize(
    ("changes", "found"),
    [
        ({}, {}),
        ({"max_missing_rate": 0.2}, {"at most 20% of the cells are missing": "found 25.0%"}),
        ({"min_donors": 4}, {f"{it} has at least 4 donors": "found 3" for it in "ac"}),
        ({"min_donors": 9}, {f"{it} has at least 9 donors": "found 3" for it in "ac"}),
        ({"min_labelled": 3}, {"y has at least 3 values outside the held-out rows": "found 2"}),
        (
            {"pattern_shares": {"p": (0.0, 0.5)}},
            {"0% to 50% of the records have the pattern p": "found 75.0%"},
        ),
    ],
)
def test_records_suite_holds_its_bounds(changes, found):
    totals = Totals(0.25, "y", 2, {"a": 3, "c": 3}, {"p": 0.75, "q": 0.25})
    assert failures(records_suite(totals, dataclasses.replace(BOUNDS, **changes))) == found


@pytest.mark.parametrize(
    ("row", "column", "value", "claim"),
    [
        (2, "a", np.nan, "a has no gaps"),
        (2, "a", 5.0, "a is in its observed range"),
        (0, "a", 1.5, "observed cells of a are untouched"),
        (1, "c", "w", "c keeps to its observed levels"),
        (0, "c", "v", "observed cells of c are untouched"),
    ],
)
def test_imputed_suite_finds_a_spoilt_cell(row, column, value, claim):
    spoilt = IMPUTED.copy()
    spoilt.loc[row, column] = value
    extents = widened(widened({}, OBSERVED[:1]), OBSERVED[1:])
    found = failures(imputed_suite(OBSERVED, spoilt, extents))
    assert list(found) == [claim]
    halves = (imputed_suite(OBSERVED[it], spoilt[it], extents) for it in (slice(2), slice(2, 4)))
    assert failures(*halves) == found


def test_results_list_no_observed_level():
    observed = pd.DataFrame({"unit": pd.Categorical(["North", "Nursery", None])})
    outcome = run_suite(imputed_suite(observed, observed.fillna("North"), widened({}, observed)))
    assert outcome.result.success
    assert "Nursery" not in str(outcome.result.to_json_dict())


def test_data_docs_show_names_as_text_and_no_failed_value(tmp_path):
    name = "<script>alert($x)</script>"
    table = pd.DataFrame({"id": ["1"], name: [-123456.0]})
    validator = Validator()
    validator.record(
        [run_suite(source_suite(name, table, "id", {name: Column(type="number", min=0)}))]
    )
    validator.write(tmp_path / "validation.json", tmp_path / "data_docs", name)
    (tmp_path / "plain").mkdir()
    assert (tmp_path / "data_docs").stat().st_mode == (tmp_path / "plain").stat().st_mode
    pages = [file.read_text("utf-8") for file in (tmp_path / "data_docs").rglob("*.html")]
    assert len(pages) == 3
    assert all("alert(" in page and "<script>alert" not in page for page in pages)
    assert "123456" not in "".join(pages) + (tmp_path / "validation.json").read_text()

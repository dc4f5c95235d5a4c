"""The command line: what it prints, where, and its exit status."""

import re

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def ssi(command, monkeypatch, running):
    monkeypatch.chdir(running.folder)
    return command


def test_json_of_a_run_keeps_the_contract(ssi, running):
    result, _ = ssi("run", "--date", "2026-03-01", "--json")
    assert (
        result.items()
        >= {
            "date": "2026-03-01",
            "status": "unchanged",
            "rows": 180,
            "patterns": 4,
            "method": "ssi",
            "quarantined": 0,
            "warnings": [],
        }.items()
    )
    assert result["missing_rate"] == pytest.approx(
        running.table(1).filter(like="_imputed").mean(axis=None)
    )
    assert result["tau"] in (0, 0.5, 1)
    assert min(result["metrics"]["imputation_error"], result["metrics"]["prediction_error"]) > 0
    assert result["imputed"] == str(running.folder / "output/2026-03-01/imputed.parquet")
    assert ssi("backfill", "--start", "2026-03-01", "--end", "2026-03-01", "--json")[0] == [result]


def test_failed_day_exits_with_1_and_a_short_message(ssi, running):
    running.deliver("lab", 2, "id,sugar\n0001,1\n")
    result, error = ssi("run", "--date", "2026-03-02", "--json", status=1)
    assert (result["status"], result["rows"]) == ("failed", None)
    assert all(fact in result["error"] for fact in ("lab/2026-03-02.csv", "'iron'"))
    assert result["error"] in error
    assert "Traceback" not in error
    assert "2026-03-02" in ssi("status")[0].partition("failed")[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "-c", "absent.yaml"], "absent.yaml"),
        (["backfill", "--start", "2026-03-02", "--end", "2026-03-01"], "--start (2026-03-02)"),
        (["demo", "bank"], "loans or star"),
        (["demo", "--dir", "."], "exists and is not the example's"),
        (["pin", "7"], "version 7"),
        (["score", "lab/2026-03-01.csv", "-o", "lab/2026-03-01.csv"], "is the file to score"),
    ],
)
def test_wrong_usage_exits_with_2(ssi, arguments, message):
    out, error = ssi(*arguments, status=2)
    assert out == ""
    assert message in error


def test_score_gives_the_published_predictions_and_the_limit(ssi, running):
    running.configure("prediction.limit", {"multiple": 3, "of": "low"})
    records = running.records(1)
    rows = pd.concat([records.covariates, records.keys], axis=1).rename(columns=str.upper)
    rows.assign(UNIT=rows.UNIT.str.lower(), other=1).to_csv("new.csv", sep=";", index=False)
    ssi("score", "new.csv", "-o", "scores.parquet")
    scores = pd.read_parquet("scores.parquet")
    assert list(scores) == ["id", "prediction", "low", "high", "model_version", "limit", "warnings"]
    assert list(scores.id) == list(records.keys)
    np.testing.assert_allclose(scores.prediction, running.table(1).prediction, rtol=1e-6)
    np.testing.assert_allclose(scores.limit, 3 * scores.low)
    assert ((scores.low < scores.prediction) & (scores.prediction < scores.high)).all()


def test_score_takes_absent_sources_bad_cells_and_unseen_levels(ssi, running):
    (running.folder / "new.csv").write_text("id,sugar,unit\na,1.5,East\nb,12k,North\nc,,\n")
    _, error = ssi("score", "new.csv", "-o", "scores.csv", "--model", "1")
    assert pd.read_csv("scores.csv").notna().all(axis=1).tolist() == [True] * 3
    assert all(part in error for part in ("iron", "line 3", "East"))


def test_explain_traces_a_record_even_after_a_correction(ssi, running):
    table = running.table(1).set_index("id")
    key = table.query("mood_imputed and unit_imputed").index[0]
    running.deliver("lab", 1, running.delivered("lab", 1).assign(sugar=1))
    running.ingest(1)
    explained, _ = ssi("explain", key, "--json")
    assert explained["delivered"][0]["file"] == "lab/2026-03-01.csv"
    assert explained["delivered"][0]["values"]["sugar"] == table.sugar[key] != 1
    assert explained["prediction"]["prediction"] == pytest.approx(table.prediction[key])
    cells = {cell["column"]: cell for cell in explained["imputed"]}
    assert (list(cells), cells["mood"]["value"]) == (["nights", "unit", "mood"], table.mood[key])
    assert sum(cells["unit"]["probabilities"].values()) == pytest.approx(1)
    donors = [donor["key"] for donor in cells["mood"]["donors"]]
    assert len(donors) == 5
    assert not table.mood_imputed[donors].any()
    assert donors[0] in ssi("explain", key)[0]
    assert "'0001'" in ssi("explain", "1", status=1)[1]


def test_pin_shows_in_status_until_released(ssi):
    ssi("pin", "1")
    assert re.search("version 1.*2026-03-01.*pinned", ssi("status")[0])
    ssi("pin", "--release")
    assert ssi("status", "--json")[0]["champion"]["pinned"] is False


def test_score_reads_the_sources_decimal_mark_unless_told_or_shown_another(ssi, running):
    def predicted(sugar, *flags):
        (running.folder / "new.csv").write_text(f"id;sugar\na;{sugar}\n")
        ssi("score", "new.csv", "-o", "scores.csv", *flags)
        return pd.read_csv("scores.csv").prediction[0]

    running.configure("sources.lab.decimal", ",")
    assert predicted("1,250") == predicted("1.25") == predicted("1.250", "--decimal", ".")
    assert predicted("1.250") == predicted("1250") != predicted("1.25")


def test_setting_that_fails_inside_the_flow_exits_with_2(ssi, running):
    survey = {"database": "${UNSET_ADDRESS}", "table": "t", "columns": {"mood": "number"}}
    running.configure("sources.survey", survey)
    assert "UNSET_ADDRESS" in ssi("run", "--date", "2026-03-02", status=2)[1]

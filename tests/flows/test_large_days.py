"""A day with more records than the methods learn from, and than fit in one block."""

import json

import numpy as np
import pandas as pd
import pytest

from tasks.tracking import runs
from tests.clinic import Clinic, day, patients

ROWS, FITTED = 3_000, 400


def deliver(clinic, number, rows):
    clinic.deliver("lab", number, rows[["id", "sugar", "iron"]])
    clinic.deliver("ward", number, rows.loc[rows.in_ward, ["id", "nights", "unit"]])
    clinic.deliver("survey", number, rows.loc[rows.in_survey, ["id", "mood"]])
    clinic.deliver("cost", number, rows.loc[rows.in_cost, ["id", "cost"]])


def create(folder, count=ROWS):
    """One unit has a single patient, few answer the survey, and one cell is bad."""
    clinic, rows = Clinic.create(folder), patients(count).astype({"iron": object})
    rows.loc[1234 % count, ["unit", "in_ward"]] = "Annex", True
    rows.loc[2345 % count, "iron"] = "high"
    deliver(clinic, 1, rows.assign(in_survey=rows.index % 100 == 0))
    clinic.configure("fit_rows", FITTED)
    clinic.configure("imputation", {"tau": 1})
    clinic.configure("prediction.model", "linear")
    return clinic


def newcomers():
    rows = patients(40, seed=1)
    return rows.assign(id="N" + rows.id, in_survey=False)


@pytest.fixture(scope="module")
def published(tmp_path_factory, prefect_client):
    clinic = create(tmp_path_factory.mktemp("large") / "clinic")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SSI_BLOCK_ROWS", "700")
        patch.setattr(runs, "_LARGE_BYTES", 50_000)
        assert clinic.run(1).status == "published"
    return clinic


@pytest.fixture
def large(published, tmp_path, monkeypatch):
    monkeypatch.setenv("SSI_BLOCK_ROWS", "1100")
    return published.copy(tmp_path / "clinic")


def file(clinic, name):
    return clinic.project.published_folder(day(1)) / name


def checked(clinic):
    suites = json.loads(file(clinic, "validation.json").read_text())
    return {name: [check["result"] for check in suite["results"]] for name, suite in suites.items()}


@pytest.mark.parametrize("count", [2 * FITTED, FITTED], ids=["sampled", "whole"])
def test_block_size_changes_no_result(prefect_client, tmp_path, monkeypatch, count):
    def results(name, block_rows):
        monkeypatch.setenv("SSI_BLOCK_ROWS", block_rows)
        clinic = create(tmp_path / name, count)
        if count > FITTED:
            clinic.configure("imputation", {"method": "adaptive"})
            clinic.configure("prediction.model", "flexible")
        return clinic, clinic.run(1)

    (one, whole), (many, parts) = results("one", "5000"), results("many", "311")
    assert (parts.metrics, parts.warnings) == (whole.metrics, whole.warnings)
    for name in ("imputed.parquet", "origins.parquet", "held_out.parquet"):
        ours, theirs = (pd.read_parquet(file(clinic, name)) for clinic in (one, many))
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-9)
    for name in ("findings.json", "quarantine.csv"):
        assert file(one, name).read_bytes() == file(many, name).read_bytes()
    assert checked(one) == checked(many)


def test_every_record_is_filled_checked_and_counted(published):
    table, sample = published.table(1), pd.read_parquet(file(published, "sample.parquet"))
    assert (len(table), table.drop(columns="cost").isna().sum().sum()) == (ROWS, 0)
    assert FITTED < len(sample) < 1.5 * FITTED
    assert (~sample.mood_imputed).sum() == 30
    assert "Annex" in set(sample.unit)
    assert {result.get("element_count") for result in checked(published)["imputed"]} == {ROWS, None}
    assert f"sample of {len(sample):,}" in file(published, "report.html").read_text()


def test_error_outside_the_sample_can_be_recomputed(published):
    table, sample = published.table(1), pd.read_parquet(file(published, "sample.parquet"))
    others = table[~table.id.isin(sample.id)]
    [run] = published.mlflow_runs()
    error = (np.log(others.cost / others.prediction) ** 2).mean()
    assert run.data.metrics["unfitted_prediction_error"] == pytest.approx(error)
    assert error == pytest.approx(run.data.metrics["prediction_error"], rel=0.3)


def test_day_with_a_few_large_groups_is_measured_on_groups_it_has_not_seen(
    prefect_client, tmp_path
):
    clinic = create(tmp_path / "clinic")
    lab = clinic.delivered("lab", 1)
    clinic.deliver("lab", 1, lab.assign(branch=[f"B{row % 20}" for row in lab.index]))
    clinic.configure("sources.lab.columns.branch", "id")
    clinic.configure("group", "branch")
    summary = clinic.run(1)
    assert pd.read_parquet(file(clinic, "held_out.parquet")).branch.nunique() == 6
    assert summary.metrics["prediction_error_relative"] < 1
    # The published model has learned from every branch, so no other record is held out from it.
    [run] = clinic.mlflow_runs()
    assert "unfitted_prediction_error" not in run.data.metrics


def test_large_table_is_stored_once(published):
    [copy] = published.project.artifacts.rglob("imputed.parquet")
    assert copy.samefile(file(published, "imputed.parquet"))


def test_small_bad_delivery_and_one_wild_cell_are_seen_among_many_records(large):
    rows = newcomers()
    deliver(large, 2, rows)
    sound = large.run(2)
    assert (sound.verdict, [text for text in sound.warnings if "new " in text]) == ("good", [])
    deliver(large, 3, rows.assign(id="M" + rows.id, sugar=rows.sugar * 100))
    earlier = large.delivered("cost", 1)
    unfitted = earlier.index[~earlier.id.isin(pd.read_parquet(file(large, "sample.parquet")).id)]
    large.deliver(
        "cost", 1, earlier.assign(cost=earlier.cost.mask(earlier.index == unfitted[0], 1e9))
    )
    spoilt = large.run(3)
    assert [concern.split(":")[0] for concern in spoilt.attention] == [
        "lab/2026-03-03.csv, column sugar",
        "cost/2026-03-01.csv, column cost",
    ]
    assert "100 times larger" in spoilt.attention[0]


def test_donors_are_the_right_people_before_and_after_one_is_erased(large, command, monkeypatch):
    monkeypatch.chdir(large.folder)
    table = large.table(1).set_index("id")
    sample = pd.read_parquet(file(large, "sample.parquet"))
    key = table.index[table.nights_imputed & ~table.index.isin(sample.id)][0]

    def donors():
        cells = command("explain", key, "--json")[0]["imputed"]
        [listed] = [cell["donors"] for cell in cells if cell["column"] == "nights"]
        assert all(donor["value"] == table.nights[donor["key"]] for donor in listed)
        return [donor["key"] for donor in listed]

    first, *others = donors()
    command("erase", first)
    assert donors()[:2] == others[:2]
    for path in large.folder.rglob("*.parquet"):
        assert first not in set(pd.read_parquet(path).iloc[:, 0]), path


def test_unchanged_records_keep_their_fit_and_are_all_published_again(large):
    for source in ("lab", "ward", "survey", "cost"):
        large.file(source, 2).unlink()
    assert large.run(2).status == "published"
    pd.testing.assert_frame_equal(large.table(2), large.table(1), rtol=1e-9)

"""What is passed on names no person, before an erasure and after it."""

import json
import shutil
import tarfile
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from tasks.common import changes
from tasks.config.day_files import DAY_FILES, FINDINGS, REPORT_CONTENTS, REPORT_FILE
from tasks.erasure import steps
from tasks.erasure.day_folder import cleaning_of
from tasks.erasure.erasure_list import KEY, ErasureList
from tasks.erasure.metric_names import remove_level_metrics
from tasks.erasure.request import ErasureRequest
from tasks.history.ledger import read_entry
from tasks.modelling.assessment.figures import Quality
from tasks.modelling.findings import Findings
from tasks.report import Contents, render_report
from tests.clinic import Clinic, day
from tests.tasks.report.pages import words
from tests.traces import traces

PERSON = "0003-Zyx"
WILD_SUGAR, WILD_COST, BAD_CELL = 98765.4321, 76543210.5, "qwrtzp"
UNIT, FAITH = "Nursery", "Zoroastrian"  # a covariate's level and a monitored one, only theirs
THEIRS = (PERSON, WILD_SUGAR, WILD_COST, BAD_CELL, UNIT, FAITH)


@pytest.fixture(scope="module")
def published(tmp_path_factory, prefect_client):
    """A day with every optional file, and a person who stands out in every way."""
    clinic = Clinic.create(tmp_path_factory.mktemp("forwarded") / "clinic")
    clinic.configure("imputation", {"method": "ssi", "tau": 1, "draws": 2})
    clinic.configure("prediction.model", "linear")
    clinic.configure("sources.lab.columns.faith", {"type": "category", "role": "monitor"})
    lab = clinic.delivered("lab", 1)
    faiths = ["Jain"] * 60 + ["Sikh"] * (len(lab) - 70) + [f"Creed{n}" for n in range(10)]
    clinic.deliver("lab", 1, lab.assign(faith=faiths))
    for source, lines in {
        "lab": f"{PERSON},{WILD_SUGAR},0.1,{FAITH}",
        "ward": f"{PERSON},3,{UNIT}",
        "survey": f"{PERSON},{BAD_CELL}\n{PERSON},1,2",
        "cost": f"{PERSON},{WILD_COST}",
    }.items():
        clinic.deliver(source, 1, f"{clinic.file(source, 1).read_text()}{lines}\n")
    assert clinic.run(1).status == "published"
    return clinic


@pytest.fixture
def folder(published, tmp_path):
    return shutil.copytree(published.project.published_folder(day(1)), tmp_path / "day")


def erase(folder, config, *keys):
    erased = ErasureList()
    erased.named[KEY] = set(erased.hashes(keys))
    cleaning = cleaning_of(folder, erased, config, is_suspect=True)
    changes.apply(cleaning.changes, folder)
    return cleaning


def page_of(folder):
    return (folder / REPORT_FILE).read_text("utf-8")


def findings_of(folder):
    return Findings.from_json((folder / FINDINGS).read_bytes())


def test_every_file_of_a_day_is_listed(published):
    project = published.project
    folders = [project.published_folder(day(1)), *project.artifacts.glob("*/artifacts")]
    written = {file.name for folder in folders for file in folder.iterdir()}
    assert written >= {"run.json", "model", "draws.parquet"}
    assert written <= set(DAY_FILES)


def test_page_quotes_nobody_and_says_where_the_details_are(folder):
    holders = {file.name for file in traces(THEIRS, folder)}
    assert holders.isdisjoint({REPORT_FILE, REPORT_CONTENTS, FINDINGS})
    text = words(page_of(folder))
    assert "column cost: 1 value is far outside all the others" in text
    assert "Column 'sugar' has 1 value far outside the others" in text
    assert "run.json keeps them" in text
    assert "The keys and values are in quarantine.csv" in text
    summary = read_entry(folder).summary
    assert PERSON in summary.attention[0]
    assert any(PERSON in warning for warning in summary.warnings)


def test_no_small_group_is_named_and_each_is_counted(published, folder):
    held_out, findings = pd.read_parquet(folder / "held_out.parquet"), findings_of(folder)
    creeds = held_out["faith"][~held_out["faith"].isin(["Jain", "Sikh"])].nunique()
    [monitor] = findings.assessment.monitors
    assert (list(monitor.levels), monitor.small_levels) == (["Jain", "Sikh"], creeds)
    assert creeds > 0
    assert findings.prediction.small_levels == 1
    assert "1 level with fewer than 10 labelled records" in words(page_of(folder), "coefficients")
    holders = traces([UNIT, FAITH, "Creed"], folder)
    assert {file.suffix for file in holders} == {".parquet"}
    [run] = published.mlflow_runs()
    assert not [name for name in run.data.metrics if "Creed" in name]
    assert run.data.metrics["small_levels/faith"] == creeds
    assert 0 < len(findings.prediction_score.by_pattern) < len(findings.coverage.patterns)


def test_stored_files_give_the_same_page_again(folder):
    assert render_report(Contents.read(folder)) == page_of(folder)


def test_erasure_renders_the_page_again_from_the_cleaned_files(published, folder):
    before = read_entry(folder).summary
    assert erase(folder, published.project.config, PERSON).unknown == []
    assert traces(THEIRS, folder) == {}
    assert page_of(folder) == render_report(Contents.read(folder))
    assert "Nothing was quarantined" in words(page_of(folder), "quarantine")
    assert "Someone was erased" in words(page_of(folder))
    after = read_entry(folder).summary
    assert (after.warnings, after.attention) == (
        before.warnings_without_values,
        before.attention_without_values,
    )
    assert erase(folder, published.project.config, PERSON).changes == {}


def test_large_levels_go_when_all_who_had_them_are_erased(published, tmp_path):
    clinic = published.copy(tmp_path / "clinic")
    tracker, project = clinic.tracker, clinic.project
    lab, table = clinic.delivered("lab", 1), clinic.table(1)
    south = table["id"][(table["unit"] == "South") & ~table["unit_imputed"]]
    folders = [project.published_folder(day(1)), *project.artifacts.glob("*/artifacts")]
    assert all(level in page_of(folders[0]) for level in ("Jain", "South"))
    for folder in folders:
        erase(folder, project.config, *lab["id"][lab["faith"] == "Jain"], *south)
    assert remove_level_metrics(tracker, is_dry=False) == []
    assert traces(["Jain", "South"], *folders) == {}
    assert b"Jain" not in project.mlflow_path.read_bytes()
    assert "Sikh" in words(page_of(folders[0]), "monitors")
    assert "monitor/faith Sikh/rows" in clinic.mlflow_runs()[0].data.metrics


@pytest.fixture
def old(tmp_path):
    """Release 0.2.0's project, with a level of one record in each place where that put it."""
    with tarfile.open(Path(__file__).parents[1] / "released/0.2.0/project.tar.xz") as archive:
        archive.extractall(tmp_path / "old", filter="data")
    bank = Clinic(tmp_path / "old")
    folder = bank.project.published_folder(day(1))
    findings, held_out = findings_of(folder), pd.read_parquet(folder / "held_out.parquet")
    [monitor] = findings.assessment.monitors
    monitor = replace(monitor, levels=monitor.levels | {FAITH: Quality(1)})
    findings = replace(findings, assessment=replace(findings.assessment, monitors=(monitor,)))
    (folder / FINDINGS).write_bytes(findings.to_json())
    page = page_of(folder).replace('<th class="number">M<', f'<th class="number">{FAITH}<')
    (folder / REPORT_FILE).write_text(page, "utf-8")
    held_out["sex"] = held_out["sex"].cat.add_categories(FAITH)
    held_out.loc[0, "sex"] = FAITH
    held_out.to_parquet(folder / "held_out.parquet")
    return bank, folder, held_out["loan"][0]


def test_erasure_takes_their_level_out_of_a_day_that_a_release_stored(old):
    bank, folder, key = old
    assert len(traces([FAITH], folder)) == 3
    erase(folder, bank.project.config, key)
    assert traces([FAITH], folder) == {}
    [monitor] = json.loads((folder / FINDINGS).read_text())["assessment"]["monitors"]
    assert (list(monitor["levels"]), monitor["small_levels"]) == (["F", "M"], 1)
    assert "An erasure removed this section" in words(page_of(folder), "monitors")
    assert "AUC" in words(page_of(folder), "quality")


def test_small_levels_metric_leaves_the_own_store_and_another_stores_run_is_named(old, monkeypatch):
    bank, folder, key = old
    run_id, database = read_entry(folder).summary.mlflow_run_id, bank.project.mlflow_path
    bank.tracker.client.log_metric(run_id, f"monitor/sex {FAITH}/rows", 1)
    backup = shutil.copy(database, database.with_name("mlflow.db.earlier.backup"))
    other = shutil.copy(database, bank.folder / "other.db")
    project = bank.project
    steps.erase(project, ErasureRequest.of(project.config, [key]), dry_run=True)
    assert FAITH.encode() in database.read_bytes()

    steps.erase(project, ErasureRequest.of(project.config, [key]))
    assert FAITH.encode() not in database.read_bytes() + backup.read_bytes()
    assert bank.tracker.client.get_run(run_id).data.metrics["monitor/sex F/rows"] == 39

    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{other}")
    monkeypatch.setenv("SSI_CLAIM", project.config.name)
    [warning] = remove_level_metrics(bank.tracker, is_dry=False)
    assert run_id in warning
    assert FAITH not in warning

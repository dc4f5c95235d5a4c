"""The search that ends an erasure finds what was left, in every store, and nothing else."""

import gzip
import shutil
import sqlite3
import tarfile
import zipfile
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest
import yaml

from tasks.commands.status import status_of
from tasks.erasure.erasure_list import ErasureList
from tasks.erasure.final_search import FinalSearch
from tasks.erasure.request import ErasureRequest
from tasks.erasure.steps import ErasureIncompleteError, erase
from tasks.warehouse import connect, migrations
from tests.clinic import Clinic, day
from tests.traces import stored_rows

pytestmark = pytest.mark.slow

LOAN, ACCOUNT = "L0100", "A0100"
DAY = f"output/{day(1)}"


def erased(project, *keys):
    return erase(project.project, ErasureRequest.of(project.project.config, keys))


@pytest.fixture(scope="module")
def before(tmp_path_factory):
    """The bank that release 0.2.0 made, with warehouse 3 and erasure list 1."""
    folder = tmp_path_factory.mktemp("before")
    with tarfile.open(Path(__file__).parents[2] / "released/0.2.0/project.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return Clinic(folder)


@pytest.fixture(scope="module")
def after(before, tmp_path_factory):
    """The bank, once the payments were dropped from ssi.yaml and a loan was erased."""
    bank = before.copy(tmp_path_factory.mktemp("after") / "bank")
    sources = yaml.safe_load(bank.config_path.read_text("utf-8"))["sources"]
    del sources["payments"]
    bank.configure("sources", sources)
    bank.deliver("payments", 1, "The erasure no longer knows how to read this file.")
    report = erased(bank, LOAN)
    assert report.warnings == ()
    assert any(held.file.startswith("payments/") for held in report.source_files)
    return bank


def test_released_warehouse_learns_its_links_from_the_published_days(before, after):
    def payments(bank):
        return [cells for cells in stored_rows(bank) if cells[0].startswith("P")]

    others = [cells for cells in payments(before) if ACCOUNT not in cells]
    assert payments(after) == others != payments(before)
    with connect(after.project.warehouse_path) as warehouse:
        assert migrations.format_of(warehouse) == len(migrations.scripts())
        unlinked = "FROM contents ANTI JOIN links USING (content)"
        assert warehouse.execute(unlinked).fetchall() == []


def test_each_kind_of_leftover_is_found(before, after, tmp_path):
    bank = after.copy(tmp_path / "bank")
    folder, tracker, expected = bank.folder, bank.tracker, set()
    run = f".ssi/artifacts/{next(bank.project.artifacts.iterdir()).name}/artifacts"

    def plant(name, place=None):
        expected.add(place or name)
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        return folder / name

    shutil.copy(before.folder / DAY / "imputed.parquet", plant(".ssi/.hidden/copy"))
    shutil.copy(
        before.project.warehouse_path, plant(".ssi/old", ".ssi/old: the rows of holders.csv")
    )
    for model in ("imputer", "model/data/estimator"):
        shutil.copytree(before.folder / run / model, plant(f"{run}/{model}"), dirs_exist_ok=True)
    plant(f"{DAY}/report.html").write_text(f"<li>The income of {LOAN} is wild.</li>")
    plant(f"{DAY}/findings.json").write_text(f'{{"note": "see\\n{LOAN}"}}')
    plant("output/cut.parquet").write_bytes(f"PAR1\0{LOAN}\0".encode())
    plant("output/list.gz").write_bytes(gzip.compress(LOAN.encode()))
    unused_level = pd.DataFrame({"who": pd.Categorical(["x"], ["x", LOAN])})
    unused_level.to_parquet(plant("output/levels.parquet"))
    with zipfile.ZipFile(plant("output/notes.docx"), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("text.xml", f"<t>{LOAN}</t>")
    with closing(sqlite3.connect(plant(".ssi/prefect/prefect.db"))) as logs:
        logs.execute(f"CREATE TABLE log AS SELECT 'a' AS level, '{LOAN}' AS message")
    with connect(bank.project.warehouse_path) as warehouse:
        warehouse.execute(f"CREATE TABLE mine AS SELECT '{LOAN}' AS who")
        warehouse.execute(
            f"UPDATE cells SET cells = ['P9', '{ACCOUNT}'] || cells[3:] WHERE cells[1] = 'P00000'"
        )
    expected |= {".ssi/warehouse.duckdb: table mine"}
    tracker.experiment_id = tracker.client.create_experiment("far", (tmp_path / "far").as_uri())
    with tracker.run("far", {}) as run_id:
        tracker.client.log_artifact(run_id, str(before.folder / DAY / "origins.parquet"))
        tracker.client.log_metric(run_id, f"error/{LOAN}", 1)
    expected |= {f"MLflow run {run_id}", f"MLflow run {run_id}: origins.parquet", ".ssi/mlflow.db"}

    places = set(FinalSearch(bank.project, ErasureList.read(bank.project)).places(tracker))
    assert places >= expected
    [payments] = (place for place in places - expected if not place.startswith(".ssi/old: "))
    assert payments.startswith(".ssi/warehouse.duckdb: the rows of payments/")


def test_short_id_is_found_in_a_column_of_its_name(after, tmp_path):
    bank = after.copy(tmp_path / "bank")
    listed = ErasureList.read(bank.project)
    listed.linked["account"] |= set(listed.hashes(["31"]))
    (bank.project.output / "accounts.csv").write_text("account\tnights\n31\t2\n")
    (bank.project.output / "others.csv").write_text("account\tnights\n2\t31\n")
    assert FinalSearch(bank.project, listed).places(bank.tracker) == ["output/accounts.csv"]


def test_short_key_is_found_only_as_a_key_and_the_erasure_stays_unfinished(released):
    output = released.project.output
    pd.DataFrame({"nights": ["7"], "id": ["8"]}).to_parquet(output / "other.parquet")
    pd.DataFrame({"nights": [1], "id": [7]}).to_parquet(output / ".copy")
    (output / "notes.txt").write_text("7 of '7' rows: 7.\n7\n")
    (output / "scores.csv").write_text("id;score\n7;0,5\n")
    (output / "faults").write_text("source,reason,key\nlab,bad,7\n")
    with pytest.raises(ErasureIncompleteError) as raised:
        erased(released, "7")
    assert raised.value.places == ["output/.copy", "output/faults", "output/scores.csv"]
    assert raised.value.exit_status == 1
    assert status_of(released.project).warnings[0].startswith("An erasure is not finished")
    for place in raised.value.places:
        (released.folder / place).unlink()
    erased(released)
    assert not ErasureList.read(released.project).is_unfinished

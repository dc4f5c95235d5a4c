"""`ssi erase` on a project that has run: nothing of the person is left, and all still works."""

import shutil
from importlib import import_module

import mlflow.pyfunc
import pandas as pd
import pytest

from ssi import SSIImputer
from tasks.commands.explain import explain
from tasks.commands.status import status_of
from tasks.common.errors import PipelineError
from tasks.config.day_files import EVALUATION_MODEL, IMPUTER, MODEL
from tasks.erasure import steps
from tasks.erasure.erasure_list import ErasureList
from tasks.erasure.request import ErasureRequest
from tasks.tracking import Pin, Registry
from tests.clinic import Clinic, day
from tests.traces import traces

KEY = "0003-Zyx"  # It sorts early, so that nearly every donor's position changes.
SUGAR, IRON, COST, BAD_CELL = 98765.4321, 0.123456789, 412.987654, "qwrtzp"
PLANTED = (KEY, SUGAR, IRON, COST, BAD_CELL, "jkvbnm")
NURSE = "0004-Wvu"  # alone in a unit


def append(clinic, source, number, *lines):
    with clinic.file(source, number).open("a") as file:
        file.writelines(f"{line}\n" for line in lines)


@pytest.fixture(scope="module")
def planted(tmp_path_factory, prefect_client):
    """Two published days and a failed one. The person has a wild value and a bad cell."""
    clinic = Clinic.create(tmp_path_factory.mktemp("planted") / "clinic")
    clinic.configure("prediction.model", "flexible")
    clinic.configure("imputation.draws", 2)
    append(clinic, "lab", 1, f"{KEY},1.5,{IRON}", f"{NURSE},1.1,0.2")
    append(clinic, "ward", 1, f"{KEY},3,North", f"{NURSE},2,Nursery")
    append(clinic, "survey", 1, f"{KEY},{BAD_CELL}")
    append(clinic, "cost", 1, f"{KEY},{COST}")
    append(clinic, "lab", 2, f"{KEY},{SUGAR},{IRON}")
    append(clinic, "ward", 2, f"4,{KEY},North,jkvbnm")
    assert [clinic.run(number).status for number in (1, 2)] == ["published"] * 2
    good = clinic.file("lab", 3).read_text()
    bad = [f"{KEY},{BAD_CELL},1", *(f"09{number},bad,1" for number in range(9))]
    append(clinic, "lab", 3, *bad)
    assert BAD_CELL in clinic.run(3).error
    clinic.deliver("lab", 3, f"{good}{KEY},{SUGAR},{IRON}\n")
    return clinic


@pytest.fixture
def clinic(planted, tmp_path):
    return planted.copy(tmp_path / "clinic")


def left_in(clinic, values=PLANTED):
    project = clinic.project
    assert KEY not in (
        project.erasure_list_path.read_text() if project.erasure_list_path.exists() else ""
    )
    return traces(values, project.state, project.output)


def erase(clinic, *keys, **options):
    project = clinic.project
    return steps.erase(project, ErasureRequest.of(project.config, keys), **options)


def donors(clinic, key, number):
    cells = explain(clinic.project, key, day(number)).imputed
    return {cell.column: [(donor.key, donor.value) for donor in cell.donors] for cell in cells}


def assert_same_donors_but(gone, before, after):
    assert before
    for column, then in before.items():
        staying = [donor for donor in then if donor[0] != gone]
        assert after[column][: len(staying)] == staying


def test_person_is_in_no_stored_file_and_no_later_run_brings_them_back(
    clinic, command, monkeypatch
):
    tracker, table = clinic.tracker, clinic.table(2)
    runs = sorted(clinic.mlflow_runs(), key=lambda run: run.data.tags["date"])
    first, second = (run.info.run_id for run in runs)
    shutil.copytree(clinic.project.artifacts / first, clinic.project.artifacts / "unlisted")
    Pin(Registry(tracker)).set(1)
    receiver = table.loc[table["mood_imputed"], "id"].iloc[-1]
    before = donors(clinic, receiver, 2)
    tracker.client.delete_run(second)
    table_file = clinic.project.published_folder(day(1)) / "imputed.parquet"
    with tracker.run("killed", {}) as killed, monkeypatch.context() as patched:
        patched.setattr("os.replace", lambda *paths: None)  # MLflow's copy keeps its hidden name.
        tracker.client.log_artifact(killed, str(table_file))
    held = {path.name for path in left_in(clinic)}
    assert any(name.startswith(".") for name in held)
    assert held >= {"warehouse.duckdb", "imputed.parquet", "origins.parquet", "quarantine.csv"}
    assert held >= {"run.json", "error.txt", "validation.json", "model.json"}
    assert "draws.parquet" in held
    sources = {path: path.read_bytes() for path in clinic.folder.glob("*/*.csv")}

    done, warnings = command("erase", KEY, "-c", clinic.config_path, "--json")
    assert left_in(clinic) == {}
    assert "Warning" not in warnings
    assert (done["records"], done["withdrawn"], len(done["cleaned"])) == ([KEY], {}, 6)
    assert {file["file"] for file in done["source_files"]} == {
        *(f"{source}/{day(1)}.csv" for source in ("lab", "ward", "survey", "cost")),
        *(f"lab/{day(2)}.csv", f"lab/{day(3)}.csv", f"ward/{day(2)}.csv"),
    }
    assert sources == {path: path.read_bytes() for path in sources}
    others = table[table["id"] != KEY].reset_index(drop=True)
    pd.testing.assert_frame_equal(clinic.table(2), others)

    tracker.client.restore_run(second)
    assert_same_donors_but(KEY, before, donors(clinic, receiver, 2))
    with pytest.raises(PipelineError, match="No record has"):
        explain(clinic.project, KEY, day(1))
    status = status_of(clinic.project)
    assert (status.champion.version, status.champion.pinned, status.warnings) == (1, True, ())
    assert [(state.status, state.rows) for state in status.days[:2]] == [
        ("published", 181),
        ("stale", 241),
    ]
    served = mlflow.pyfunc.load_model(str(clinic.project.artifacts / first / "artifacts/model"))
    assert served.predict(pd.DataFrame({"sugar": [1.0]}))["prediction"].gt(0).all()

    clinic.project.warehouse_path.unlink()
    third = clinic.run(3)
    assert (third.status, third.rows, third.verdict) == ("published", 301, "good")
    assert third.champion == "Not promoted: version 1 is pinned."
    assert left_in(clinic) == {}


def test_every_model_gives_up_its_donor_row(clinic):
    def sizes():
        tracker, run_id = clinic.tracker, Registry(clinic.tracker).version(1).run_id
        imputers = [tracker.load(run_id, IMPUTER)]
        imputers += [
            tracker.load(run_id, path).predictor.imputer_ for path in (MODEL, EVALUATION_MODEL)
        ]
        held = (
            imputer.graph_.completed if isinstance(imputer, SSIImputer) else imputer.model_.values
            for imputer in imputers
        )
        return pd.Series(list(map(len, held)))

    held_out = pd.read_parquet(clinic.project.published_folder(day(1)) / "held_out.parquet")["id"]
    trained = clinic.table(1)["id"].pipe(lambda keys: keys[~keys.isin(held_out)])
    before = sizes()
    erase(clinic, held_out.iloc[5], *trained.iloc[-2:])
    assert (before - sizes()).tolist() == [3, 3, 3]


def test_dry_run_finds_the_same_and_changes_nothing(clinic, command):
    clinic.tracker  # noqa: B018  (a copied project's paths are repaired once)
    before = clinic.files()
    said, _ = command("erase", KEY, NURSE, "--dry-run", "-c", clinic.config_path)
    assert clinic.files() == before
    assert said.startswith(f"Would erase 2 records ({KEY}, {NURSE}): 9 rows of the warehouse")
    assert "Model version 2 would be withdrawn: it names a level" in said
    assert f"lab/{day(1)}.csv: lines 182, 183" in said


@pytest.mark.parametrize(
    ("step", "calls"),
    [
        ("tasks.erasure.warehouse_rows.compact", 0),
        ("tasks.common.changes.write", 1),
        ("tasks.erasure.models.forget", 3),
    ],
)
def test_interrupted_erasure_is_told_and_finished_without_the_key(clinic, monkeypatch, step, calls):
    module, _, name = step.rpartition(".")
    real, made = getattr(import_module(module), name), []

    def dying(*arguments):
        made.append(1)
        if len(made) > calls:
            raise KeyboardInterrupt
        return real(*arguments)

    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr(step, dying)
        erase(clinic, KEY)
    assert status_of(clinic.project).warnings[0].startswith("An erasure is not finished")
    assert not erase(clinic).withdrawn
    assert left_in(clinic) == {}
    [record] = ErasureList.read(clinic.project).erasures
    assert (record.asked, record.warehouse_rows, bool(record.finished_at)) == (1, 7, True)
    assert len(record.cleaned) == 5


def test_restored_stores_are_told_of_and_cleaned_again(clinic, planted):
    erase(clinic, KEY)
    for name, warning in (
        ("output", "output/2026-03-01 is from before"),
        (".ssi", "The warehouse is"),
    ):
        shutil.rmtree(clinic.folder / name)
        shutil.copytree(planted.folder / name, clinic.folder / name)
        assert status_of(clinic.project).warnings[0].startswith(warning)
    assert erase(clinic).records == (KEY,)
    assert left_in(clinic) == {}
    assert status_of(clinic.project).warnings == ()


def test_run_refuses_to_go_on_without_the_list(clinic):
    erase(clinic, KEY)
    clinic.project.erasure_list_path.unlink()
    clinic.project.warehouse_path.unlink()
    assert "erasures.json is gone" in status_of(clinic.project).warnings[0]
    assert "erasures.json is gone" in clinic.run(3).error
    assert left_in(clinic) == {}


def test_champion_that_cannot_be_cleaned_is_fitted_again_and_keeps_its_pin(clinic, command):
    Pin(Registry(clinic.tracker)).set(1)
    done, warnings = command("erase", NURSE, "-c", clinic.config_path, "--json")
    assert set(done["withdrawn"]) == {"1", "2"}
    assert "Version 3, of 2026-03-01, has its place and its pin" in warnings
    assert left_in(clinic, (NURSE, "Nursery")) == {}
    status = status_of(clinic.project)
    assert (status.champion.version, status.champion.pinned, status.warnings) == (3, True, ())
    assert status.days[1].reason == "MLflow no longer has its model."
    assert explain(clinic.project, "0001", day(1)).prediction["prediction"] > 0


def test_unknown_key_is_warned_of_and_changes_no_day(clinic):
    (clinic.project.published_folder(day(1)) / "notes.docx").write_text("mine")
    files = clinic.project.output.glob("????-??-??/*.*")
    before = {path: path.read_bytes() for path in files}
    unseen, twin, foreign = erase(clinic, "7").warnings
    assert unseen.startswith("Nothing stored has the id '7'.")
    assert twin.startswith("1 other key, such as '0007', differs only in leading zeros")
    assert foreign.endswith("are not cleaned: notes.docx.")
    assert before == {path: path.read_bytes() for path in before}


def test_released_project_is_erased_and_its_models_still_answer(released, command, monkeypatch):
    monkeypatch.chdir(released.folder)
    table = released.table(2).set_index("id")
    key, receiver = table["sugar"].idxmax(), table.index[table["mood_imputed"]][-1]
    values = (f"'{key}'", f"\n{key},", 19.996, float(table.loc[key, "cost"]), "12k")
    before = donors(released, receiver, 2)
    held = {path.name for path in left_in(released, values)}
    assert held >= {"warehouse.duckdb", "imputed.parquet", "model.json", "report.html"}

    done, _ = command("erase", key, "0180", "--json")
    assert (done["records"], done["withdrawn"]) == (sorted([key, "0180"]), {})
    assert left_in(released, values) == {}
    assert_same_donors_but(key, before, donors(released, receiver, 2))
    command("score", "new.csv", "-o", "now.csv")
    now, then = (pd.read_csv(name)["prediction"] for name in ("now.csv", "scores.csv"))
    assert (now / then).between(0.9, 1.1).all()
    assert released.run(3).rows == 298
    assert left_in(released, values) == {}

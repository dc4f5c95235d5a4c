"""`ssi score FILE`, and the model as MLflow keeps it."""

import ast
import json
import re
import shutil
import sys
import zipfile
from dataclasses import replace
from importlib.metadata import Distribution, packages_distributions
from pathlib import Path

import mlflow.models
import mlflow.pyfunc
import numpy as np
import pandas as pd
import pytest
from mlflow.exceptions import MlflowException
from mlflow.pyfunc import scoring_server

import ssi
from ssi.cells.rules import Notation
from tasks.commands.score_file import score_file
from tasks.common.errors import DataError
from tasks.history.stores import read_tracker
from tasks.tables.choices import NO_CHOICES
from tasks.tracking import Registry
from tasks.tracking.packaging import INPUT_SCHEMA, LIBRARIES, lost_in_csv, save_pyfunc
from tasks.tracking.stored_fits import lacking_rules
from tests.lender import Lender
from tests.scoring import publish, quick_model

SETTINGS = """
name: lender
key: warnings
response: {path: bank.csv, column: loss}
sources:
  bank: {path: bank.csv, columns: {pay: {type: number, min: 0}, rate: number}}
  form: {path: form.csv, columns: {size: number, ratio: number, kind: category}}
"""


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    random, keys = np.random.default_rng(0), {"warnings": range(100)}
    pay, rate, size, ratio = random.uniform(1, 5, (4, 100))
    german = str.maketrans(",.", ".,")
    bank = {"pay": [f"{1000 * amount:,.2f} €".translate(german) for amount in pay], "rate": rate}
    bank = pd.DataFrame(keys | bank | {"loss": pay + rate + size + ratio})
    lender = Lender(tmp_path_factory.mktemp("score")).configure(SETTINGS)
    lender.write("bank.csv", bank.to_csv(index=False, sep=";", decimal=","))
    lender.write(
        "form.csv", pd.DataFrame(keys | {"size": size, "ratio": ratio, "kind": list("ab") * 50})
    )
    model = quick_model(lender.project, lender.records(0))
    publish(lender.project, model)
    return lender, model


@pytest.fixture
def model(trained):
    return trained[1]


@pytest.fixture
def score(trained, tmp_path):
    def score(rows, name="new.csv", lender=trained[0]):
        file, output = tmp_path / name, tmp_path / "scores.parquet"
        file.write_text(rows, "utf-8") if isinstance(rows, str) else rows.to_parquet(file)
        done = score_file(lender.project, file, output, None, NO_CHOICES)
        return pd.read_parquet(output), done

    return score


def predicted(model, **columns):
    return pytest.approx(model.predict(columns).prediction.tolist())


def test_model_keeps_the_notation_that_its_files_showed(model, score):
    assert model.rules.of("pay").notation == Notation(",", "€", is_grouped=True)
    assert model.rules.of("size").notation == Notation(".")
    scores, _ = score("warnings;pay;size\na;1.234;1.234\n")
    assert scores.prediction.tolist() == predicted(model, pay=[1234], size=[1.234])


def test_stored_number_has_a_point_in_a_column_of_decimal_commas(model, score):
    scores, _ = score(pd.DataFrame({"warnings": ["a"], "rate": [1.234]}), "new.parquet")
    assert scores.prediction.tolist() == predicted(model, rate=[1.234])


def test_file_that_shows_only_the_other_mark_is_read_with_it_and_says_so(model, score):
    scores, done = score("warnings;size;ratio\na;1,234;2\nb;2,5;3\n")
    assert scores.prediction.tolist() == predicted(model, size=[1.234, 2.5], ratio=[2, 3])
    assert "was read with the decimal mark ','" in done.warnings[0]


def test_rows_keep_their_order_and_repeats_and_a_ragged_one_has_a_warning(score):
    scores, done = score("warnings,size\nb,1\na,2\nb,3\n,4\nc,5,6\n")
    assert list(scores) == ["warnings", "prediction", "low", "high", "model_version", "warnings_"]
    assert scores.warnings.tolist() == ["b", "a", "b", "c"]
    assert scores.warnings_.str.contains("does not fit").tolist() == [False, False, False, True]
    assert (done.quarantined, done.rows_with_warnings) == (2, 4)


def test_file_with_too_many_bad_cells_is_refused(score, tmp_path):
    with pytest.raises(DataError, match="6 of 7 cells in this file are bad"):
        score("warnings,pay\nz,1\n" + "a,-1\n" * 6)
    assert len(pd.read_csv(tmp_path / "scores.quarantine.csv")) == 6
    assert not (tmp_path / "scores.parquet").exists()


def test_model_keeps_its_rules_when_the_settings_change_and_says_so(trained, score, tmp_path):
    lender = Lender(shutil.copytree(trained[0].folder, tmp_path / "copy"))
    scores, done = score(
        "warnings,pay\na,2000\n", lender=lender.configure(SETTINGS.replace("min: 0", "max: 9"))
    )
    assert "pay" not in scores.warnings_[0]
    assert done.warnings[0].startswith("The rules for pay have changed since version 1")


def test_values_that_a_csv_request_would_lose_are_named(model):
    assert lost_in_csv(replace(model, levels={"size": None, "kind": ("a", "03", "none")})) == []
    [warning] = lost_in_csv(replace(model, levels={"pay": None, "kind": ("None", "03", "3")}))
    for part in ("'1.234' in pay", "level 'None' of kind as a gap", "levels '03' and '3' of kind"):
        assert part in warning


def test_saved_model_describes_its_input_and_brings_its_own_code(model, tmp_path):
    save_pyfunc(model, tmp_path / "model")
    schema = mlflow.models.Model.load(tmp_path / "model").metadata[INPUT_SCHEMA]
    assert [(column["name"], column["type"]) for column in schema][-2:] == [
        ("ratio", "double"),
        ("kind", "string"),
    ]
    required = (tmp_path / "model/requirements.txt").read_text().split()
    [wheel] = [line for line in required if line.endswith(".whl")]
    assert {line.partition("==")[0] for line in required} == {"mlflow", wheel, *LIBRARIES}
    zipfile.ZipFile(tmp_path / "model" / wheel).extractall(tmp_path / "site")
    [installed] = Distribution.discover(path=[str(tmp_path / "site")])
    assert "ssi/serving.py" in map(str, installed.files)


def test_hidden_files_in_the_installed_package_stay_out_of_the_wheel(model, tmp_path, monkeypatch):
    package = tmp_path / "ssi"
    package.mkdir()
    (package / "__init__.py").touch()
    (package / "._x.py").write_bytes(b"\x00\x05\x16\x07\xff")
    (package / "._gone.py").symlink_to("nowhere")
    monkeypatch.setattr(ssi, "__file__", str(package / "__init__.py"))
    save_pyfunc(model, tmp_path / "model")
    [wheel] = tmp_path.glob("model/wheels/*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert [name for name in archive.namelist() if name.endswith(".py")] == ["ssi/__init__.py"]


def test_mlflow_calls_our_loader_and_then_our_csv_check(model, tmp_path):
    save_pyfunc(model, tmp_path / "model")
    loaded = mlflow.pyfunc.load_model(tmp_path / "model")

    def post(text):
        answer = scoring_server.invocations(text.encode(), "text/csv", loaded, None)
        return [row["prediction"] for row in json.loads(answer.response)["predictions"]]

    expected = predicted(model, size=[2, 4], ratio=[3, 1])
    for ends in (("", ""), (",", ","), (",", ""), ("", ","), (",,", ", ")):
        assert post("warnings,size,ratio\n0,2,3{}\n1,4,1{}\n".format(*ends)) == expected
    with pytest.raises(MlflowException, match="Line 2 of the CSV has 3 fields"):
        post("size,ratio\n2,5,3\n")


def test_model_requires_every_library_that_the_package_imports_as_it_loads():
    files = Path(ssi.__file__).parent.rglob("[!.]*.py")
    # Only an analysis loads the module of formulas.
    modules = [ast.parse(file.read_text("utf-8")) for file in files if file.name != "formula.py"]
    lines = [ast.unparse(node) for module in modules for node in module.body]
    names = {found[1] for line in lines if (found := re.match(r"(?:from|import) (\w+)", line))}
    owners = packages_distributions()
    outside = names - {"ssi", *sys.stdlib_module_names}
    assert {owners[name][0] for name in outside} == set(LIBRARIES)


def test_only_a_champion_of_the_first_release_is_said_to_lack_the_rules(trained, released):
    def said(project):
        with read_tracker(project) as tracker:
            return lacking_rules(tracker, Registry(tracker).champion())

    assert said(trained[0].project) == []
    assert "lacks the rules" in said(released.project)[0]

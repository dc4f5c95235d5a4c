"""Models that earlier releases saved still load, and still give the answers that they gave."""

import json
import subprocess
import sys

import pandas as pd
import pytest

from ssi import load, storage
from tests.ssi.saved_models import SAVED, answers

FOLDERS = sorted(path.parent for path in SAVED.glob("format-*/*/model.json"))


def rows_of(folder):
    return pd.read_csv(folder.parent / "rows.csv")


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: str(folder.relative_to(SAVED)))
def test_saved_model_gives_its_stored_answers(folder):
    found = answers(load(folder), rows_of(folder))
    for name, kept in json.loads((folder / "answers.json").read_text()).items():
        expected = [pytest.approx(it, 1e-6, 1e-6) if isinstance(it, float) else it for it in kept]
        assert found[name] == expected, name


@pytest.mark.parametrize("folder", sorted(SAVED.glob("format-*/adaptive_imputer")))
def test_saved_adaptive_imputer_still_draws_tables(folder):
    # NumPy does not promise the same random numbers in later releases, so none are stored.
    first, second = load(folder).sample(rows_of(folder), m=2)
    assert first.notna().all(axis=None)
    assert not first.equals(second)


def test_every_class_that_can_be_saved_has_a_fixture_in_the_current_format():
    paths = SAVED.glob(f"format-{storage.FORMAT_VERSION}/*/model.json")
    saved = "".join(path.read_text() for path in paths)
    assert [tag for tag in storage._CLASSES if f'"object": ["{tag}"' not in saved] == []


def test_fixture_uses_the_graph_and_the_networks():
    diagnostics = load(SAVED / "format-1/adaptive_imputer").diagnostics_
    assert min(diagnostics.curve_share, diagnostics.graph_share) > 0.02


def test_published_model_loads_in_a_process_that_imported_only_ssi():
    code = "import sys, ssi; print(type(ssi.load(sys.argv[1])).__name__)"
    command = [sys.executable, "-c", code, SAVED / "format-1/served_regressor"]
    assert subprocess.check_output(command, text=True).strip() == "Model"

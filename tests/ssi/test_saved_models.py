"""Models that earlier releases saved still load, and still give the answers that they gave."""

import json
import subprocess
import sys

import pytest

from ssi import load, storage
from ssi.prediction.flexible import format_1
from tests.ssi.saved_models import SAVED, answers, rows_of

FOLDERS = sorted(path.parent for path in SAVED.glob("format-*/*/model.json"))


@pytest.mark.filterwarnings("ignore::ssi.relations.NotApplicableWarning")
@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: str(folder.relative_to(SAVED)))
def test_saved_model_gives_its_stored_answers(folder):
    found = answers(load(folder), rows_of(folder))
    for name, kept in json.loads((folder / "answers.json").read_text()).items():
        expected = [pytest.approx(v, 1e-6, 1e-6) if isinstance(v, float) else v for v in kept]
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
    written = [tag for tag, cls in storage._CLASSES.items() if cls.__module__ != format_1.__name__]
    assert [tag for tag in written if f'"object": ["{tag}"' not in saved] == []


def test_fixture_uses_the_graph_and_the_networks():
    diagnostics = load(SAVED / "format-1/adaptive_imputer").diagnostics_
    assert min(diagnostics.curve_share, diagnostics.graph_share) > 0.02


def test_published_model_loads_in_a_process_that_imported_only_ssi():
    code = "import sys, ssi; print(type(ssi.load(sys.argv[1])).__name__)"
    command = [sys.executable, "-c", code, SAVED / "format-1/served_regressor"]
    assert subprocess.check_output(command, text=True).strip() == "Model"

import errno
import json
import pickle

import pytest

from tasks.common.errors import DataError, DataErrors, Place, as_pipeline_error


def bad_cell():
    place = Place("lab.csv", 2, "sugar")
    return DataError("is not a number.", place, value="secret", advice="3 of 9 cells are bad.")


def test_error_has_its_place_value_and_reason_as_fields():
    error = bad_cell()
    assert (error.file, error.line, error.column) == ("lab.csv", 2, "sugar")
    assert (error.value, error.reason) == ("secret", "is not a number.")
    assert str(error) == (
        "lab.csv, line 2, column sugar: 'secret' is not a number.\n3 of 9 cells are bad."
    )


def test_prefect_is_told_all_but_the_values():
    headless = DataError.of_file("ward.csv", "has no column 'id'.", "It has 'secret'.")
    assert DataErrors([bad_cell(), headless]).without_values == (
        "lab.csv, line 2, column sugar: a value is not a number.\n3 of 9 cells are bad.\n"
        "ward.csv has no column 'id'."
    )
    assert "secret" not in repr(bad_cell())


def test_error_survives_being_stored_or_sent_to_another_process():
    stored = DataError.from_fields(json.loads(json.dumps(bad_cell().fields())))
    for copy in (stored, pickle.loads(pickle.dumps(bad_cell()))):
        assert (str(copy), copy.fields()) == (str(bad_cell()), bad_cell().fields())


@pytest.mark.parametrize(
    ("raised", "told"),
    [
        (MemoryError(), "The memory ran out."),
        (OSError(errno.ENOSPC, "No space left on device"), "There is no room on the disk."),
    ],
)
def test_exhausted_machine_is_no_surprise(raised, told, caplog):
    assert str(as_pipeline_error(raised)).startswith(told)
    assert not caplog.records


def test_an_unforeseen_error_tells_prefect_only_its_kind():
    error = as_pipeline_error(KeyError("secret"))
    assert "secret" in str(error)
    assert error.without_values == "An unexpected KeyError stopped the run."

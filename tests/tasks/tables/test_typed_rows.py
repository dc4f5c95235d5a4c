import json
from dataclasses import replace

import pandas as pd
import pytest

from tasks.common.errors import DataError
from tasks.tables import type_table
from tasks.tables.parsing.faults import stopping
from tasks.tables.parsing.keys import mismatch_hint

X = {"x": "number"}


def table(*values):
    return "id,x\n" + "".join(f"{n},{value}\n" for n, value in enumerate(values))


def test_each_broken_rule_is_listed_with_its_place(read):
    columns = {
        "n": {"type": "integer", "min": 0, "max": 9},
        "y": {"type": "number", "from": "Income"},
        "c": {"type": "category", "levels": ("1", "2")},
    }
    text = "id,n,income,c\na,-1,5,1.0\nb,10,0,2\nc,1.5,5,3\nd,2,5,2\n"
    typed = read(text, columns, positive=("y",))
    assert typed.faults.to_numpy().tolist() == [
        ["f.csv", 2, "n", "-1", "is below the minimum of 0", "a"],
        ["f.csv", 3, "n", "10", "is above the maximum of 9", "b"],
        ["f.csv", 3, "y", "0", "is not above 0, as the log transform needs", "b"],
        ["f.csv", 4, "n", "1.5", "is not a whole number", "c"],
        ["f.csv", 4, "c", "3", "is not one of the levels '1', '2'", "c"],
    ]
    assert typed.rows.isna().sum().tolist() == [0, 3, 1, 1]
    assert typed.rows["c"][0] == "1"
    assert typed.rejection is None


def test_copies_collapse_while_conflicts_and_blank_keys_are_quarantined(read):
    typed = read("id,x\n1,5\n2,6\n1.0,5.0\n2,7\n ,8\n01,9\n1.2E+15,3\n", X)
    assert typed.rows.to_numpy().tolist() == [["1", 5], ["01", 9]]
    assert typed.faults["line"].tolist() == [3, 5, 6, 8]


def test_keys_that_only_look_like_numbers_or_gaps_are_kept(read):
    keys = ["1.10", "1.1", "12E45", "1.000", "a", "A", "123456789012345678901"]
    assert read("id,x\n" + ",1\n".join(keys) + ",1", X).rows["id"].tolist() == keys
    assert read("id,x\nDE,1\nNA,2\n", X).rows["id"].tolist() == ["DE", "NA"]
    assert read("id,x\n17,1\nNA,2\n", X).rows["id"].tolist() == ["17"]


def test_spellings_of_a_category_become_the_commonest(read):
    typed = read(table(" Gold", "gold", "Gold", "GOLD ", "Gold.", "tin"), {"x": "category"})
    assert typed.rows["x"].tolist() == ["Gold"] * 5 + ["tin"]


def test_category_called_none_or_na_can_be_kept(read):
    text = table("None", "NA", "EU", "")
    assert read(text, {"x": "category"}).rows["x"].dropna().tolist() == ["None", "EU"]
    declared = {"x": {"type": "category", "levels": ("None", "NA", "EU")}}
    assert read(text, declared).rows["x"].dropna().tolist() == ["None", "NA", "EU"]


@pytest.mark.parametrize(
    ("bad", "good", "is_rejected"),
    [(5, 1, False), (6, 594, False), (6, 593, True), (1, 0, True), (0, 0, False)],
)
def test_delivery_is_rejected_when_wholly_bad_or_over_both_limits(read, bad, good, is_rejected):
    typed = read(table(*["12k"] * bad, *[1] * good), X)
    assert (typed.rejection is not None) == is_rejected
    assert len(typed.faults) == bad


def test_rejection_names_the_first_fault_and_the_share(read):
    text = table(1, *["12k"] * 37, *[1] * 2062)
    assert str(stopping(read(text, X).rejection, "published")) == (
        "f.csv, line 3, column x: '12k' is not a number.\n"
        "37 of 2,100 cells in this file are bad (1.8%; the limit is 1%), so nothing was published."
    )
    assert read(text, X, max_bad_share=0.02).rejection is None


def test_row_faults_count_against_rows(read):
    assert "6 of 106 rows" in read(table(*[1] * 100) + ",1\n" * 6, X).rejection.advice


def test_absent_column_is_an_error_unless_it_is_optional(read):
    columns = {**X, "late": "category"}
    with pytest.raises(DataError, match="has no column 'late'"):
        read(table(1), columns)
    rows = read(table(1), columns, optional=("late",)).rows
    assert rows["late"].isna().all()
    assert rows.dtypes.tolist() == ["str", "float64", "str"]


def test_stored_table_types_as_when_read_and_a_ragged_row_is_no_evidence(read):
    def after_storage(raw, rules):
        return type_table(replace(raw, hints=json.loads(json.dumps(raw.hints))), rules)

    text = 'id,x\n1,"1,234"\n2,3,4\n3,5\n'
    stored, fresh = read(text, X, how=after_storage), read(text, X)
    assert stored.rows["x"].tolist() == [1234, 5]
    pd.testing.assert_frame_equal(stored.faults, fresh.faults)


@pytest.mark.parametrize(
    ("keys", "said"), [(["7"], "leading zeros"), (["ab"], "letter case"), (["x"], "look like 'x'")]
)
def test_keys_that_match_nobody_get_a_likely_cause(keys, said):
    assert said in mismatch_hint(keys, ["007", "AB"])

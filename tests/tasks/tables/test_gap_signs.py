import pytest

from ssi.cells.gaps import gap_signs
from tasks.common.errors import DataError
from tasks.tables import read_chunked
from tasks.tables.choices import Choices
from tasks.tables.inference.table import InferredTable


@pytest.fixture
def infer(tmp_path):
    def infer(columns, response=None, **choices):
        rows = [list(columns), *zip(*(list(cells) * 10 for cells in columns.values()), strict=True)]
        (tmp_path / "f.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
        raw = read_chunked(tmp_path / "f.csv", Choices(), name="f.csv", expected=list(columns))
        return InferredTable(raw, Choices(**choices), key=None, response=response)

    return infer


@pytest.mark.parametrize(
    "levels", [("+", "-"), ("++", "+", "-", "--"), ("+", "0", "−"), (".c", ".py", ".h")]
)
def test_sign_among_its_kin_is_a_level_without_a_word(infer, read, levels):
    table = infer({"x": levels})
    assert (table.whole().rows["x"].tolist(), table.notes) == (list(levels) * 10, ())
    text = "id,x\n" + "".join(f"{key},{level}\n" for key, level in enumerate(levels))
    assert read(text, {"x": "category"}).rows["x"].tolist() == list(levels)


@pytest.mark.parametrize("sign", ["?", " ? ", ".", ".a", ".Z", "._", "-", "n/a"])
def test_sign_among_other_categories_is_a_counted_gap(infer, sign):
    table = infer({"x": ["cook", "clerk", sign]})
    assert table.whole().rows["x"].isna().sum() == 10
    (note,) = table.notes
    assert f"column x: read '{sign.strip()}' (10 cells) as a gap" in note


def test_lettered_gaps_among_numbers_are_gaps(infer):
    table = infer({"x": [1.5, ".a", ".b", ".d"]})
    assert (table.whole().rows["x"].count(), table.notes) == (10, ())


def test_dash_beside_a_single_level_is_the_other_level(infer):
    table = infer({"x": ["yes", "-"]})
    assert table.whole().rows["x"].tolist() == ["yes", "-"] * 10
    assert "--missing x=-" in table.notes[0]
    assert infer({"x": ["yes", "-"]}, missing=("x=-",)).whole().rows["x"].count() == 10


def test_flags_settle_a_sign_for_one_column(infer):
    table = infer({"x": "ab?", "y": "ab?"}, keep=("x=?",), missing=("y=?",))
    assert (table.whole().rows.count().tolist(), table.notes) == ([30, 20], ())
    with pytest.raises(DataError, match="has no column 'z'"):
        infer({"x": "ab?"}, missing=("z=?",))


def test_response_with_one_class_is_refused_until_its_sign_is_kept(infer):
    columns = {"x": [1, 2], "y": ["yes", "?"]}
    with pytest.raises(DataError, match="column y: the response has only one class"):
        infer(columns, "y")
    assert infer(columns, "y", keep=("?",)).whole().response.nunique() == 2


def test_levels_alone_say_which_signs_are_gaps():
    assert {"-", "?", ""} & gap_signs(["+", "-"]) == {"?", ""}


def test_advice_on_a_code_spares_the_columns_where_it_is_an_amount(infer):
    columns = {"drinks": [1, 2, 3, 99, 999], "score": [97, 98, 99, 100, 101]}
    (note,) = infer(columns).notes
    assert "99 (10 cells) and 999 (10 cells)" in note
    assert note.endswith("add --missing drinks=99 --missing 999.")
    assert infer(columns, missing=("drinks=99", "999")).whole().rows.count().tolist() == [30, 50]

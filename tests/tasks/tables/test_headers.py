import csv

import openpyxl
import pytest

from tasks.common.errors import DataError
from tasks.config import ReadOptions
from tasks.tables import read_file

NAMES = ["id", "age", "income", "town"]
PEOPLE = [[f"P{n:03d}", 20 + n, 1000.5 + 37 * n, ["Rome", "Oslo"][n % 2]] for n in range(30)]
TEXTS = [list(map(str, row)) for row in PEOPLE]
QUESTIONS = ["Response ID", "How old are you?", "What do you earn?", "Where do you live?"]
IMPORT_IDS = [f'{{"ImportId":"QID{n}"}}' for n in range(4)]


@pytest.fixture(params=["csv", "xlsx"])
def page(request, tmp_path):
    def page(rows, expected=(), **options):
        path = tmp_path / f"f.{request.param}"
        if request.param == "csv":
            width = max(map(len, rows))
            with path.open("w", newline="") as file:
                csv.writer(file).writerows([*row, *[""] * width][:width] for row in rows)
        else:
            book = openpyxl.Workbook()
            for row in rows:
                book.active.append(row)
            book.save(path)
        return read_file(path, ReadOptions(**options), name="f", expected=expected)

    return page


def records(raw):
    return [raw.row(at) for at in range(len(raw.lines))]


@pytest.mark.parametrize("columns", [(0, 1, 2, 3), (1, 3), (0, 3), (3,), (3, 0, 1)])
def test_missing_header_is_refused_and_then_no_row_is_lost(page, columns):
    rows = [[row[at] for at in columns] for row in TEXTS]
    if len(columns) == 1:
        rows = [[*row, "yes" if n % 3 else "no"] for n, row in enumerate(rows)]
    with pytest.raises(DataError, match=r"(?s)header seems missing.*--header none"):
        page(rows)
    raw = page(rows, header="none")
    assert (raw.header[:2], records(raw), raw.notes) == (("column_1", "column_2"), rows, ())


def test_name_that_is_also_a_value_does_not_make_a_header_doubtful(page):
    rows = [["town", "smoker", "sex"], *([town, "smoker", "f"] for *_, town in TEXTS)]
    assert page(rows).header == ("town", "smoker", "sex")


def test_header_row_can_be_given(page):
    rows = [["Doses"], [], ["10", "20", "50", "90"], *([row[1]] * 4 for row in PEOPLE)]
    assert page(rows, header=3).header == ("10", "20", "50", "90")
    with pytest.raises(DataError, match="2: this is given as the header, but has no names"):
        page(rows, header=2)


@pytest.mark.parametrize(
    "headings",
    [
        [QUESTIONS],
        [QUESTIONS, IMPORT_IDS],
        [["", "Open-Ended Response", "Open-Ended Response", "Rome"]],
        [["Person", "Age in years", "Monthly income", "Home town"], ["", "years", "EUR", ""]],
        [["", "-", "-", ""]],
        [["string", "int", "float", "string"]],
    ],
)
def test_further_header_rows_are_not_people(page, headings):
    raw = page([NAMES, *headings, *PEOPLE])
    assert (list(raw.header), records(raw)) == (NAMES, TEXTS)
    assert len(raw.notes) == len(headings)


@pytest.mark.parametrize(
    "first", [["P999", "refused", "refused", ""], ["Ann", "n/a", "much", "Rome"]]
)
def test_first_person_with_words_for_numbers_stays(page, first):
    assert records(page([NAMES, first, *PEOPLE])) == [first, *TEXTS]


def test_names_below_codes_are_the_header_unless_the_codes_are_expected(page):
    codes = ["", "X1", "X2", "Y"]
    assert list(page([codes, NAMES, *PEOPLE]).header) == NAMES
    raw = page([codes, NAMES, *PEOPLE], expected=["X1", "X2"])
    assert (list(raw.header), records(raw)) == (codes, TEXTS)
    assert page([["Q0", "Q1", "Q2", "Q3"], QUESTIONS, *PEOPLE]).header[0] == "Q0"


@pytest.mark.parametrize(
    "other",
    [
        [["town", "people"], *([f"Town {n}", 5 * n] for n in range(12))],
        [["By town"], [], ["town", "mean age", "mean income"], ["Rome", 34, 2.5], ["Oslo", 35, 3]],
        [["id", "height", "weight", "eyes"], *PEOPLE],
        [["town", 2019, 2020], ["Rome", 3, 4], ["Oslo", 5, 6]],
        [["code", "meaning"], ["R", "Rome"], ["O", "Oslo"]],
    ],
)
def test_table_below_is_skipped_and_said(page, other):
    raw = page([NAMES, *PEOPLE, [], *other])
    assert (list(raw.header), records(raw), raw.form.blank_lines) == (NAMES, TEXTS, [])
    (note,) = raw.notes
    assert "33: skipped a second table" in note


def test_table_below_is_read_by_its_header_row(page):
    raw = page([NAMES, *PEOPLE, [], ["town", "people"], ["Rome", 3], ["Oslo", 4]], header=33)
    assert records(raw) == [["Rome", "3"], ["Oslo", "4"]]


def test_blocks_of_one_table_are_all_read(page):
    rows = [NAMES, *PEOPLE[:14], [], *PEOPLE[14:20], [], ["Second wave"], NAMES, *PEOPLE[20:]]
    assert records(page(rows)) == TEXTS


def test_table_beside_is_skipped_but_a_spacer_column_splits_nothing(page):
    beside = [["town", "people"], ["Rome", 15], ["Oslo", 15], *[[]] * 28]
    rows = [[*own, None, *other] for own, other in zip([NAMES, *PEOPLE], beside, strict=True)]
    raw = page(rows)
    assert records(raw) == TEXTS
    assert "skipped a second table, 'town, people', beside" in raw.notes[0]
    assert records(page([[*row[:2], None, *row[2:]] for row in [NAMES, *PEOPLE]])) == TEXTS


def test_first_record_that_often_repeats_is_no_repeated_header(page):
    with pytest.raises(DataError, match="header seems missing"):
        page([["yes", "Rome"]] * 20 + [["no", "Oslo"]] * 20)


def test_ranges_are_names_and_statements_are_questions(page):
    assert len(page([["who", "<10k", "10-20k"], *(row[:3] for row in PEOPLE)]).lines) == 30
    statements = ["I like my home town", "I would move if I could"]
    assert len(page([["like", "move"], statements, *[["yes", "no"]] * 9]).lines) == 9

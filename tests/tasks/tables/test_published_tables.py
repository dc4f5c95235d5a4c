"""Tables as statistical offices, lenders and survey tools publish them."""

import gzip

import numpy as np
import pytest

from tasks.common.errors import DataError
from tasks.config import ReadOptions
from tasks.tables import read_chunked, read_file
from tasks.tables.choices import Choices
from tasks.tables.inference.table import InferredTable

HEADER = "area,2021,2022,2023"
ROWS = [f"Q{n:02d},{900 + 37 * n},{950 + 41 * n},{990 + 43 * n}" for n in range(30)]
NAMED = [f"{'Upper ' * (n % 2)}{chr(65 + n)}land,{row[4:]}" for n, row in enumerate(ROWS[:26])]


@pytest.fixture
def inferred(tmp_path):
    def inferred(*lines, **choices):
        (tmp_path / "f.csv").write_text("\n".join(lines) + "\n", "utf-8")
        chunks = read_chunked(tmp_path / "f.csv", Choices(**choices), name="f")
        return InferredTable(chunks, Choices(**choices), key=None, response=None)

    return inferred


def lines_of(table):
    return table.whole().rows.to_csv(index=False).splitlines()


@pytest.mark.parametrize("mark", ["\t", ";", "|"])
def test_commas_in_every_first_cell_do_not_split_it(inferred, mark):
    lines = [f"unit,{line.replace(',', f' {mark}')}" for line in (HEADER, *ROWS, "Q99,1,:,3")]
    rows = inferred(*lines).whole().rows
    assert (list(rows), len(rows)) == (["unit,area", "2021", "2022", "2023"], 31)
    assert rows["2022"].isna().tolist() == [False] * 30 + [True]


@pytest.mark.parametrize("rows", [ROWS, NAMED], ids=["codes", "names"])
@pytest.mark.parametrize(
    "legend",
    [
        [",,,", "Special value,,,", ":,not available,,", "Available flags:,,,", "e,estimated,,"],
        ["", "e,estimated", "p,provisional"],
        [",,,", ",,,", "Legend,,,", "-99,refused,,", ",,,", "Source: the office,,,"],
        ["Notes:,,,", "*,provisional,,"],
        [",,,", "Footnotes,,,", *(f"({n}) A remark on the series,,," for n in range(14))],
    ],
)
def test_legend_is_no_record(inferred, rows, legend):
    table = inferred(HEADER, *rows, *legend)
    assert lines_of(table) == [HEADER, *rows]
    assert table.notes and all("skipped" in note for note in table.notes)


@pytest.mark.parametrize(
    ("rows", "place", "title"),
    [
        (ROWS, 12, ["", "", "Areas outside the union"]),
        (ROWS, 12, [",,,", "Candidates,,,", ",,,"]),
        (ROWS, 12, ["Areas outside the union,,,"]),
        (ROWS, 0, ["Members,,,"]),
        (NAMED, 12, [",,,", "Other areas,,,"]),
        (NAMED, 0, ["GEO (Labels),,,"]),
        (NAMED, 0, ["Members:,,,"]),
    ],
)
def test_title_among_the_records_is_skipped_and_named(inferred, rows, place, title):
    table = inferred(HEADER, *rows[:place], *title, *rows[place:])
    assert lines_of(table) == [HEADER, *rows]
    [note] = table.notes
    assert max(title, key=len).strip(",") in note


@pytest.mark.parametrize(
    ("rows", "place", "records"),
    [
        (ROWS, 12, ["", "Q77,,,"]),
        (ROWS, 30, ["", "Q77,refused,,", "Q78,refused,,"]),
        (ROWS, 30, ["", "Q77,,,", "Q78,12,,"]),
        (NAMED, 0, ["New Land,,,"]),
        (NAMED[::2], 5, ["New Land,,,"]),
    ],
)
def test_record_with_few_values_stays(inferred, rows, place, records):
    table = inferred(HEADER, *rows[:place], *records, *rows[place:])
    assert table.count == len(rows) + len(list(filter(None, records)))


def test_table_may_start_in_a_later_column_and_count_its_years_down(inferred):
    header = "area,2023,2022,2021"
    lines = [f",{line}" for line in (header, "GEO (Labels),,,", *ROWS, ",,,", "e,estimated,,")]
    assert lines_of(inferred(*lines)) == [header, *ROWS]


@pytest.mark.parametrize("flag", [" e", "p", " bp", "*", " (r)", " [p]", "†"])
def test_flagged_number_is_kept_and_its_flag_is_named(inferred, flag):
    # The last column is flagged throughout, so only the first shows what the mark is.
    flagged = [f"{row}{flag}" for row in ROWS]
    flagged[3] = flagged[3].replace("1011", f"1011{flag}")
    table = inferred(HEADER, *flagged)
    assert lines_of(table) == [HEADER, *ROWS]
    assert f"took '{flag.strip()}' after a number for a flag" in table.notes[0]
    assert inferred(HEADER, *flagged, flags=[flag.strip()]).notes == ()


@pytest.mark.parametrize("cell", ["1200 k", "1200 kg", "2 b"])
def test_unit_is_no_flag(inferred, cell):
    table = inferred(HEADER, *ROWS * 4, f"Q99,{cell},1,1")
    assert table.whole().rows["2021"].isna().sum() == 1


def test_classes_with_letters_keep_them_beside_flagged_numbers(inferred):
    stages = ["1", "2", "2b"] * 10
    rows = [
        f"{stage},{row}" + " b" * (stage == "1") for stage, row in zip(stages, ROWS, strict=True)
    ]
    assert inferred(f"stage,{HEADER}", *rows).whole().rows["stage"].tolist() == stages


def test_delivery_has_only_the_flags_that_are_declared(read):
    typed = read('id,x\n1,"4,5 e"\n2,7 p\n3,: e\n', {"x": "number"}, flags=["e"])
    assert typed.rows["x"].fillna(0).tolist() == [4.5, 0, 0]
    assert typed.faults["value"].tolist() == ["7 p"]


@pytest.mark.parametrize("size", [3, 12])
@pytest.mark.parametrize(("other", "is_merged"), [("Response", False), ("", False), ("", True)])
def test_grid_is_named_from_both_header_rows(inferred, size, other, is_merged):
    items = [f"Item {chr(65 + n)}" for n in range(size)]
    upper = ["id", "Age", "Rate us", *["Rate us" * is_merged] * (size - 1), "Income"]
    answers = np.random.default_rng(0).choice(["good", "poor"], (20, size))
    rows = [f"{700 + n},{20 + n},{','.join(row)},{n}.5" for n, row in enumerate(answers)]
    table = inferred(
        ",".join(upper), ",".join(["", other, *items, "EUR" if size == 3 else other]), *rows
    )
    names = ["id", "Age", *(f"Rate us - {item}" for item in items), "Income"]
    assert (lines_of(table), table.notes) == ([",".join(names), *rows], ())


def test_grid_keeps_the_name_that_a_project_already_reads(read):
    text = "id,Rate us,,Age\n,Price,Speed,Response\n1,good,poor,30\n2,poor,poor,40\n3,good,ok,50\n"
    rows = read(text, {"Rate us": "category", "Rate us - Speed": "category"}).rows
    assert rows.iloc[0].tolist() == ["1", "good", "poor"]


@pytest.mark.parametrize("answers", [1, 2, 3])
@pytest.mark.parametrize("depth", [2, 3])
def test_survey_with_few_answers_has_its_header(inferred, depth, answers):
    header = [
        "StartDate,Progress,Duration,Q1",
        "Start Date,Progress,Duration,How much do you like it?",
        ",".join(f'"{{""ImportId"":""{name}""}}"' for name in "abcd"),
    ]
    rows = [f"2025-04-0{n + 1} 10:00:00,100,17{n},4" for n in range(answers)]
    table = inferred(*header[:depth], *rows)
    assert (list(table.whole().rows), table.count) == (header[0].split(","), answers)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_arff_is_named_after_any_comments(tmp_path, pack):
    text = "% These rows are made up.\r\n" * 400 + "\r\n@RELATION a\r\n@data\r\n1,2\r\n"
    (tmp_path / "f").write_bytes(pack(text.encode("utf-8-sig")))
    with pytest.raises(DataError, match="is an ARFF file"):
        read_file(tmp_path / "f", ReadOptions(), name="f")


def test_few_zeros_and_ones_stay_whole_and_gaps_in_dates_are_counted(inferred):
    table = inferred("sex,joined", "0,2026-01-05", "1,NA", ",", "1,", "0,2026-01-07")
    assert (table.whole().rows["sex"].dtype, table.unfilled_gaps()) == ("Int64", {"joined": 3})


@pytest.mark.parametrize(
    ("name", "values", "shares", "is_asked"),
    [
        ("q7", [1, 2, 3, 4, 5], [0.5, 0.1, 0.15, 0.05, 0.2], True),
        ("marital", [0, 1, 2], [0.6, 0.3, 0.1], True),
        ("q7", [10180, 17580, 31080, 35620, 48560], None, True),
        ("q7", [1, 2, 3, 4, 5], [0.05, 0.2, 0.45, 0.25, 0.05], False),
        ("q7", [0, 1, 2, 3], None, False),
        ("q7", [1, 2], None, False),
        ("q7", [1000, 2500, 5000, 7500], None, False),
        ("term", [12, 36, 60], None, False),
        ("cover_pct", [12, 25, 30, 35], None, False),
        ("bedrooms", [1, 2, 3, 4], None, False),
        ("rate_type", [1, 2, 3], None, True),
        ("sic", [1500, 2800, 5200], None, True),
        ("q7", [110, 111, 112, 210, 211, 310], None, True),
    ],
)
def test_numbers_that_may_be_codes_are_asked_about(inferred, name, values, shares, is_asked):
    cells = np.random.default_rng(0).choice(values, 300, p=shares)
    table = inferred(f"x,{name}", "0.5,", *(f"0.5,{cell}" for cell in cells))
    assert [f"--category {name}" in note for note in table.notes] == [True] * is_asked


@pytest.mark.parametrize(("word", "is_limit"), [("<LOD", True), ("ND", True), ("refused", False)])
def test_word_for_a_limit_of_detection_is_no_ordinary_gap(inferred, word, is_limit):
    table = inferred("x,lead", *(f"0.5,{cell}" for cell in [*np.arange(30) / 8, word, word]))
    [note] = table.notes
    assert ("limit of detection" in note) == is_limit

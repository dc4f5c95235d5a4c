import codecs
import gzip

import pytest

from tasks.common.errors import DataError
from tasks.config import ReadOptions
from tasks.tables import read_file

COLUMNS = {"amount": "number", "city": "category"}
CLEAN = "id,amount,city\n007,1234.5,Zürich\n8,20,Rome\n9,-3,Rome\n"
ROWS = [["007", 1234.5, "Zürich"], ["8", 20.0, "Rome"], ["9", -3.0, "Rome"]]
FORMS = {
    "semicolon": CLEAN.replace(",", ";").replace(".", ","),
    "tab": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", " "),
    "aligned by spaces": ' id  amount city\n007  1234.5 Zürich \n  8 \t 20 "Rome"\n 9  -3  Rome\n',
    "bar": CLEAN.replace(",", "|"),
    "declared delimiter": "sep=;\n" + CLEAN.replace(",", ";"),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.strip(),
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.encode("cp1252"),
    "padded with zero bytes": CLEAN.replace("Rome", "Rome\0\0\0\0"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "titles": "Card data, January\nExported by: finance\n\n" + CLEAN,
    "padded titles": "Card data,,\n,,\n" + CLEAN,
    "wide titles": "Exported,2026-01-31,09:00\nBy,admin,finance\n\n" + CLEAN,
    "group names": "Who,What,\n" + CLEAN,
    "units": CLEAN.replace("city\n", "city\n,EUR,\n"),
    "blank rows": CLEAN.replace("\n8", "\n\n  \n,,\n8") + ",,\n\n",
    "total": CLEAN + "\nGrand Total:,1251.5,\n",
    "total with more words": CLEAN + "Total for January,1251.5,\n",
    "total with no label": CLEAN + ",1251.5,\n",
    "total and statistics": CLEAN + "Total,1251.5,\nMean,417.2,\nMax,1234.5,\nCount,3,3\n",
    "rule under the header": CLEAN.replace("city\n", "city\n--,------,----\n"),
    "subtotal": CLEAN.replace("\n9", "\nSubtotal,1254.5,\n9"),
    "remarks": CLEAN + "Total,1251.5,\nSource: the bureau\n",
    "two files joined": CLEAN.replace("\n9", "\nid,amount,city\n9"),
    "header's case and spaces": CLEAN.replace("id,amount,city", " ID ,Amount\xa0,CITY"),
    "quoted": "\n".join('"' + line.replace(",", '","') + '"' for line in CLEAN.splitlines()),
    "spaces around quotes": CLEAN.replace(",Rome", ', "Rome" '),
    "delimiter after rows": CLEAN.replace("\n", ",\n").replace("city,", "city"),
    "delimiter after header": CLEAN.replace("city", "city,"),
    "keys from a spreadsheet": CLEAN.replace("\n8", "\n8.0").replace("007", '="007"'),
    "decomposed accent": CLEAN.replace("ü", "u\u0308"),
}


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_file_reads_like_the_clean_one(read, form):
    typed = read(FORMS[form], COLUMNS)
    assert typed.rows.to_numpy().tolist() == ROWS
    assert typed.faults.empty


@pytest.mark.parametrize("form", FORMS)
def test_header_is_found_without_knowing_its_names(tmp_path, form):
    path, content = tmp_path / "f.csv", FORMS[form]
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    raw = read_file(path, ReadOptions(), name="f.csv")
    assert [name.lower() for name in raw.header] == ["id", "amount", "city"]
    assert raw.cells.num_rows == 3


def test_whatever_is_skipped_is_said(read):
    assert read("Cards\n" + CLEAN + "Total,1251.5,\n", COLUMNS).notes == (
        "f.csv: skipped 1 line above the header.",
        "f.csv, line 6: skipped a row of totals, 'Total'.",
    )


def test_lines_are_counted_past_titles_blanks_and_quoted_breaks(read):
    typed = read('Title\n\nid,amount,city\n1,2,"a\nb"\n\n#2,x,c\n', COLUMNS)
    assert typed.rows["id"].tolist() == ["1", "#2"]
    assert typed.faults[["line", "value"]].to_numpy().tolist() == [[7, "x"]]


@pytest.mark.parametrize("row", ["10,1,234,", "10,1,234,Rome", "10,12"])
def test_ragged_row_is_quarantined_and_shifts_nothing(read, row):
    typed = read(CLEAN + row, COLUMNS)
    assert typed.rows.to_numpy().tolist() == ROWS
    assert typed.faults[["line", "key"]].to_numpy().tolist() == [[5, "10"]]
    assert "where 3 are expected" in typed.faults["reason"][0]


@pytest.mark.parametrize("rest", ["", '11,1,b\n12,1,"c"\n', '11,1,b\n12,1,12"\n'])
def test_stray_quote_cannot_swallow_rows(read, rest):
    with pytest.raises(DataError, match="line 5: a quote opens here"):
        read(CLEAN + '10,1,"a\n' + rest, COLUMNS)


def test_quotes_inside_a_cell_are_its_text(read):
    typed = read('id,amount,city\n1,"12"3,a\n2,5,12" pipe\n', COLUMNS)
    assert typed.faults["value"].tolist() == ['"12"3']
    assert typed.rows["city"].tolist() == ["a", '12" pipe']


def test_delimiters_inside_values_do_not_mislead(read):
    typed = read("id,amount,city\n1,2,a;b;c|d\n2,3,e;f;g|h\n", COLUMNS)
    assert typed.rows["city"].tolist() == ["a;b;c|d", "e;f;g|h"]


@pytest.mark.parametrize(("first", "last"), [("Total", "Total"), ("Big Oil", "Total Energies")])
def test_last_row_is_kept_when_total_is_one_of_the_values(read, first, last):
    typed = read(f"city,id,amount\n{first},1,2\nShell,2,3\n{last},3,4\n", COLUMNS)
    assert typed.rows["id"].tolist() == ["1", "2", "3"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"\n \n", "is empty"),
        (b"1,2.5,a\n2,3.5,b\n", "line 1: expected the names of the columns"),
        (b"id,amuont,city\n1,2,a\n", "has no column 'amount'.*Is it 'amuont'"),
        (b"id,amount,AMOUNT,amount,city\n1,2,3,4,a\n", "columns 2 and 4 are both called"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "damaged, or is still being copied"),
        (b"PAR1\x15\x04", "damaged"),
        (b"PK\x03\x04abc", "damaged"),
        (b"\xd0\xcf\x11\xe0\xa1", "xls workbook"),
        (b"<!DOCTYPE html><html>", "web page"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\1\0", "is not a table"),
    ],
)
def test_unusable_file_is_named_with_the_cause(read, content, cause):
    with pytest.raises(DataError, match=rf"^f\.csv.*{cause}"):
        read(content, COLUMNS)


def test_spaces_keep_quoted_words_together_and_an_empty_cell_in_place(read):
    rows = read('"id" "amount" "city"\n"1" 7 2 "New York"\n"2" 8 3 "Rome"\n', COLUMNS).rows
    assert rows.to_numpy().tolist() == [["7", 2, "New York"], ["8", 3, "Rome"]]
    rows = read('id amount city\n1 2 "Bay, FL"\n2 3 "Rome, GA"\n', COLUMNS).rows
    assert rows["city"].tolist() == ["Bay, FL", "Rome, GA"]
    rows = read("id amount city\n1  Rome\n2 5 Oslo\n", COLUMNS).rows
    assert rows.fillna(0).to_numpy().tolist() == [["1", 0, "Rome"], ["2", 5, "Oslo"]]


def test_words_of_a_single_column_are_not_split(tmp_path):
    (tmp_path / "f.csv").write_text("full name\nAnn Lee\nBo Chan\n")
    assert read_file(tmp_path / "f.csv", ReadOptions(), name="f").header == ("full name",)


def test_brackets_in_a_name_are_not_a_pattern(read):
    read("id,amount,city\n1,1,a\n", COLUMNS, name="a1.csv")
    assert read(CLEAN, COLUMNS, name="a[1].csv").rows.to_numpy().tolist() == ROWS


def twelve(first="", last="", amounts=range(1, 13)):
    rows = [f"{key},{amount},Rome" for key, amount in zip("abcdefghijkl", amounts, strict=True)]
    return "\n".join(["id,amount,city", first, *rows, last])


@pytest.mark.parametrize("place", ["first", "last"])
@pytest.mark.parametrize("row", ["Σ,78,", "Overall,78,", "Total,78,all", ",78,Total"])
def test_total_is_known_by_its_sum_whatever_its_label(read, row, place):
    typed = read(twelve(**{place: row}), COLUMNS)
    assert typed.rows["amount"].tolist() == list(range(1, 13))
    assert typed.faults.empty
    assert "skipped a row of totals" in typed.notes[0]


@pytest.mark.parametrize(
    "content",
    [
        twelve(last="m,77,Rome"),
        twelve(last="m13,78,Rome"),
        twelve(last="Max,12,Rome"),
        twelve(last="m,2,Rome", amounts=[2, -2] * 5 + [1, 1]),
    ],
)
def test_record_that_resembles_a_total_is_kept(read, content):
    assert len(read(content, COLUMNS).rows) == 13


def test_years_are_names_and_a_fraction_is_questioned(tmp_path):
    def raw(text):
        (tmp_path / "f.csv").write_text(text)
        return read_file(tmp_path / "f.csv", ReadOptions(), name="f.csv")

    assert raw("id,2019,2021\na,1,2\n").header == ("id", "2019", "2021")
    assert "Is its header row missing?" in raw("a,x,1.5\n3,4,2.5\n").notes[0]

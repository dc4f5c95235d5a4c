import datetime as dt
import gzip
import io
import pickle
import tarfile
import zipfile

import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
import xlwt
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900, to_excel

from tasks.common.errors import DataError
from tasks.config import ReadOptions
from tasks.tables import read_file

CSV = b"id,x\n1,2.5\n"
SEEN = [["007", "north", "1.25", "2026-01-31"], ["8", "north", "#DIV/0!", "true"]]
ODS = """<o:document-content xmlns:o="{0}office:1.0" xmlns:t="{0}table:1.0" xmlns:x="{0}text:1.0"
 xmlns:c="urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0">
<o:body><o:spreadsheet><t:table t:name="data">{1}</t:table></o:spreadsheet></o:body>
</o:document-content>"""


@pytest.fixture
def cells(tmp_path):
    def cells(content, name="f"):
        (tmp_path / name).write_bytes(content)
        raw = read_file(tmp_path / name, ReadOptions(), name="f")
        return [list(raw.header), *map(raw.row, range(len(raw.lines)))]

    return cells


def zipped(parts):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return content.getvalue()


def saved(book):
    book.save(content := io.BytesIO())
    return content.getvalue()


def xlsx(rows, edit=lambda sheet: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    edit(book.active)
    return saved(book)


def ods(*rows):
    table = "".join(
        row if "table-row" in row else f"<t:table-row>{row}</t:table-row>" for row in rows
    )
    content = ODS.format("urn:oasis:names:tc:opendocument:xmlns:", table)
    return zipped({"mimetype": "vnd.oasis.opendocument.spreadsheet", "content.xml": content})


def cell(text, attributes='o:value-type="string"'):
    return f"<t:table-cell {attributes}><x:p>{text}</x:p></t:table-cell>"


def test_xls_is_read_as_it_is_shown(cells):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for at, name in enumerate("abcd"):
        sheet.write(0, at, name)
    sheet.write(1, 0, 7, xlwt.easyxf(num_format_str="000"))
    sheet.write(2, 0, 8)
    sheet.write_merge(1, 2, 1, 1, "north")
    sheet.write(1, 2, 1.25)
    sheet.row(2).set_cell_error(2, "#DIV/0!")
    sheet.write(1, 3, dt.date(2026, 1, 31), xlwt.easyxf(num_format_str="DD.MM.YY"))
    sheet.write(2, 3, True)
    assert cells(saved(book)) == [list("abcd"), *SEEN]


def test_ods_is_read_as_it_is_shown(cells):
    content = ods(
        "".join(map(cell, "abcd")) + '<t:table-cell t:number-columns-repeated="16000"/>',
        cell("007", 'o:value-type="float" o:value="7"')
        + cell("no<x:span>rth</x:span>", 't:number-rows-spanned="2"')
        + cell("1,3 €", 'o:value-type="currency" o:value="1.25"')
        + cell("31.01.26", 'o:value-type="date" o:date-value="2026-01-31"'),
        cell("8", 'o:value-type="float" o:value="8"')
        + "<t:covered-table-cell/>"
        + cell("#DIV/0!", 'o:value-type="string" o:string-value="" c:value-type="error"')
        + cell("WAHR", 'o:value-type="boolean" o:boolean-value="true"'),
        '<t:table-row t:number-rows-repeated="1048000"><t:table-cell/></t:table-row>',
    )
    assert cells(content) == [list("abcd"), *SEEN]


@pytest.mark.parametrize(
    "row",
    [
        f'<t:table-row t:number-rows-repeated="999999999">{cell("b")}</t:table-row>',
        cell("b", 't:number-columns-repeated="999999999"'),
        cell('<x:s x:c="999999999"/>'),
    ],
)
def test_ods_is_held_to_the_limits_before_its_repeats_unfold(cells, row):
    with pytest.raises(DataError, match="than the limit"):
        cells(ods(cell("a"), row))


@pytest.mark.parametrize("last", [5, "#REF!"])
def test_strict_workbook_is_read(cells, last):
    with zipfile.ZipFile(io.BytesIO(xlsx([["id", "x"], ["a", last]]))) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    for kind, ending in ((b"spreadsheetml", b"main"), (b"officeDocument", b"relationships")):
        old = b"http://schemas.openxmlformats.org/%s/2006/%s" % (kind, ending)
        new = b"http://purl.oclc.org/ooxml/%s/%s" % (kind, ending)
        parts = {name: part.replace(old, new) for name, part in parts.items()}
    assert cells(zipped(parts)) == [["id", "x"], ["a", str(last)]]


def test_both_readers_of_xlsx_give_the_same_table(tmp_path):
    rows = [
        [],
        [],
        [None, "id", "x", "when", "town"],
        [None, 1, 1.234, dt.datetime(2026, 1, 2), "north"],
        [None, "007", 1e20, dt.datetime(2026, 1, 2, 3, 4, 5), None],
        [None, 3.0, True, dt.timedelta(hours=30), "a\nb _x0041_"],
        [None, 4, -5, dt.time(3, 4), "Köln"],
    ]

    def read(formula):
        def edit(sheet):
            sheet.merge_cells("E4:E5")
            hidden = sheet.parent.create_sheet()
            hidden["A1"], hidden.sheet_state = formula, "hidden"

        (tmp_path / "f.xlsx").write_bytes(xlsx(rows, edit))
        raw = read_file(tmp_path / "f.xlsx", ReadOptions(), name="f")
        return raw.header, raw.cells.to_pydict(), raw.lines.tolist(), raw.hints, raw.notes

    assert read("=1+1") == read("none")
    assert read("none")[2] == [4, 5, 6, 7]


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
@pytest.mark.parametrize("formula", ["=1+1", "none"])
def test_east_asian_date_formats_give_dates(cells, formula, epoch):
    """This also holds openpyxl's undocumented `style_array` to its meaning."""
    formats, day = [*range(27, 37), *range(50, 59)], dt.datetime(2026, 1, 31)

    def edit(sheet):
        sheet.parent.epoch = epoch
        for row, number in enumerate(formats, 2):
            written = sheet.cell(row, 2, to_excel(day, epoch))
            written.number_format = "0.0"
            written._style.numFmtId = number

    rows = [["id", "day", "x"], *([number, None, formula] for number in formats)]
    assert [row[1] for row in cells(xlsx(rows, edit))[1:]] == ["2026-01-31"] * len(formats)


def test_merged_cells_are_those_of_the_sheet_that_is_read(cells):
    """This holds openpyxl's private `_worksheet_path` to its meaning."""

    def edit(sheet):
        sheet.merge_cells("B2:B3")
        hidden = sheet.parent.create_sheet("first", 0)
        hidden["A1"], hidden.sheet_state, sheet.parent.active = "=1+1", "hidden", 1
        hidden.merge_cells("B4:B5")

    table = cells(xlsx([["id", "x"], [1, 5], [2, None], [3, 6], [4, None]], edit))
    assert [row[1] for row in table] == ["x", "5", "5", "6", ""]


PARQUET = pd.read_csv(io.BytesIO(CSV)).to_parquet()


@pytest.mark.parametrize(
    "content",
    [
        zipped({"data/t.csv": CSV, "__MACOSX/data/._t.csv": "?", "README.txt": "", "load.R": ""}),
        zipped({"t.data": CSV, "t.names": ""}),
        zipped({"t.jsonl": '{"id": 1, "x": 2.5}'}),
        zipped({"t.xlsx": xlsx([["id", "x"], [1, 2.5]])}),
        zipped({"t.parquet": PARQUET}),
        gzip.compress(PARQUET),
    ],
    ids=["csv", "data", "jsonl", "xlsx", "parquet", "parquet in gzip"],
)
def test_packed_table_is_read(cells, content):
    assert cells(content) == [["id", "x"], ["1", "2.5"]]


def tar():
    with tarfile.open(fileobj=(content := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("t.csv"))
    return content.getvalue()


REFUSED = {
    "zip archive of 2 files.*'a.csv', 'b.txt'": zipped({"a.csv": CSV, "b.txt": CSV}),
    "holds no table": zipped({"README.md": ""}),
    "packed twice": zipped({"a.zip": zipped({"a.csv": CSV})}),
    "binary Excel workbook": zipped({"xl/workbook.bin": ""}),
    "tar archive": tar(),
    "R data file": gzip.compress(b"X\n\0\0\0\3\0\4"),
    "pickle": pickle.dumps([1]),
    "CPORT": b"**COMPRESSED** **COMPRESSED**",
    "ARFF": b"% notes\n@RELATION people\n",
    "not a table in any format": pa.array(range(900)).buffers()[1].to_pybytes(),
}


@pytest.mark.parametrize("said", REFUSED)
def test_what_is_not_read_is_refused_by_its_name(cells, said):
    with pytest.raises(DataError, match=said):
        cells(REFUSED[said])


def test_last_line_break_is_noted_for_plain_text_only(tmp_path):
    def ends(content):
        (tmp_path / "f").write_bytes(content)
        return read_file(tmp_path / "f", ReadOptions(), name="f").form.ends_with_line_break

    assert [ends(CSV), ends(CSV[:-2]), ends(gzip.compress(CSV[:-1]))] == [True, False, None]

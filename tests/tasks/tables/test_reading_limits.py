"""Files beyond a limit are refused by a process that has too little memory to load them."""

import gzip
import json
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tasks.tables import limits

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux"),
]

MIB = 1024**2
READ_ALL = """
import json, pathlib, resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (768 * 1024**2,) * 2)
import pyarrow
pyarrow.set_cpu_count(2)
from tasks.config import ReadOptions, load_config
from tasks.common.errors import PipelineError
from tasks.tables import read_file
said = {}
for path in pathlib.Path(sys.argv[1]).iterdir():
    try:
        load_config(path) if path.suffix == ".yaml" else read_file(path, ReadOptions(), name="f")
        said[path.name] = "accepted"
    except PipelineError as error:
        said[path.name] = str(error)
print(json.dumps(said))
"""


def sparse(path):
    with path.open("wb") as file:
        file.truncate(limits.AT_ONCE.size + 1)


def packed(block, times):
    return lambda path: path.write_bytes(gzip.compress(b"id,x\n") + gzip.compress(block) * times)


def text(content):
    return lambda path: path.write_text(content)


def parquet(make):
    return lambda path: pq.write_table(pa.table(make()), path, store_schema=False)


def repeated_text():
    codes = pa.array(np.zeros(60_000, dtype=np.int32))
    return {"x": pa.DictionaryArray.from_arrays(codes, ["a" * 90_000])}


def workbook(sheet_xml, declared_size=None, part="xl/worksheets/sheet1.xml"):
    def write(path):
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(part, sheet_xml)
            archive.filelist[0].file_size = declared_size or len(sheet_xml)

    return write


def wide_sheet(path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD9"] = "id", 1
    book.save(path)


def alias_bomb():
    levels = [f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]" for n in range(12)]
    return "\n".join(["a0: &a0 [x]", *levels])


CASES = {
    "large.csv": (sparse, "larger than the limit of 2 GiB"),
    "large.csv.gz": (packed((b"1," + b"a" * 8189 + b"\n") * 1024, 257), "once unpacked"),
    "one_line.csv.gz": (packed(b"a" * MIB, 3000), "line 2: this line is longer than"),
    "rows.csv.gz": (packed(b"1,2\n" * MIB, 400), "more rows than the limit"),
    "columns.csv": (text("a," * 1_000_000 + "\n1\n"), "more columns than the limit"),
    "cells.csv": (text(",".join(f"c{n}" for n in range(4000)) + "\n1" * 99_000), "more cells"),
    "cell.csv": (text("id,x\n1," + "a" * 100_001), "line 2, column x: a cell is longer"),
    "longer_cell.csv": (text("id,x\n1," + "a" * 2 * MIB), "line 2: a cell is longer"),
    "columns.jsonl": (text(json.dumps(dict.fromkeys(range(90_000), 1))), "more columns"),
    "cell.jsonl": (text(json.dumps({"x": "a" * MIB})), "line 1, column x: a cell is longer"),
    "rows.parquet": (parquet(lambda: {"x": pa.nulls(limits.AT_ONCE.rows + 1)}), "more rows"),
    "repeated.parquet": (parquet(repeated_text), "once unpacked"),
    "large.xlsx": (workbook("<a/>", limits.AT_ONCE.size + 1), "once unpacked"),
    "large.zip": (workbook("id\n", limits.AT_ONCE.size + 1, "t.csv"), "once unpacked"),
    "cell.xlsx": (workbook("<t>" + "a" * 3 * MIB), "a cell is longer"),
    "entities.xlsx": (workbook('<!DOCTYPE a [<!ENTITY b "c">]><a/>'), "XML entities"),
    "columns.xlsx": (wide_sheet, "more columns"),
    "nested.yaml": (text("a: " + "[" * 100_000), "nested more than 32 deep"),
    "aliases.yaml": (text(alias_bomb()), "aliases expand"),
    "within_limits.csv": (text("id,x\n1," + "a" * 100_000), "accepted"),
}


@pytest.fixture(scope="module")
def refusals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limits")
    for name, (write, _) in CASES.items():
        write(folder / name)
    root = Path(limits.__file__).parents[2]
    command = [sys.executable, "-c", READ_ALL, folder]
    return json.loads(subprocess.run(command, cwd=root, check=True, stdout=subprocess.PIPE).stdout)


@pytest.mark.parametrize("name", CASES)
def test_refusal_states_the_limit(refusals, name):
    assert CASES[name][1] in refusals[name]

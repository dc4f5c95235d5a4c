import pandas as pd
import pytest

from tasks.common.errors import DataError
from tasks.tables.files import parts_of
from tasks.tables.folders import tables_in
from tasks.tables.writing import write_table


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()


def test_parts_are_sorted_and_leave_out_the_writers_bookkeeping(tmp_path):
    touch(tmp_path, "y=2/b.parquet", "y=1/a.parquet", "_SUCCESS", "y=1/.a.crc", "_temporary/c")
    assert parts_of(tmp_path) == [tmp_path / "y=1/a.parquet", tmp_path / "y=2/b.parquet"]
    assert parts_of(tmp_path / "y=1/a.parquet") == [tmp_path / "y=1/a.parquet"]


@pytest.mark.parametrize(
    ("files", "tables"),
    [
        (["t.parquet/a.parquet", "t.parquet/b.parquet", "u.csv"], ["t.parquet", "u.csv"]),
        (["t/part-00000.parquet", "t/part-00001.parquet"], ["t"]),
        (["t/year=1/a.parquet", "t/year=2/a.parquet"], ["t"]),
        (["t/day=2026-01-31/part.0.parquet"], ["t/day=2026-01-31"]),
        (["t/card.parquet", "t/shop.parquet"], ["t/card.parquet", "t/shop.parquet"]),
        (["t/2026-01-31.parquet"], ["t/2026-01-31.parquet"]),
    ],
)
def test_folder_is_one_table_only_if_its_files_are_parts(tmp_path, files, tables):
    touch(tmp_path, *files)
    assert tables_in(tmp_path) == [tmp_path / name for name in tables]


def test_parts_are_stacked_by_name_with_their_partitions(read, tmp_path):
    parts = {
        "town=New%20York/a.parquet": {"id": ["1"], "x": [1]},
        "town=__HIVE_DEFAULT_PARTITION__/a.parquet": {"x": [2.125], "id": ["2"]},
        "town=007/a.parquet": {"id": ["0"]},
    }
    for name, columns in parts.items():
        write_table(pd.DataFrame(columns), tmp_path / "t" / name)
    touch(tmp_path / "t", "_SUCCESS")
    typed = read(tmp_path / "t", {"x": "number", "town": "category"}, decimal=",")
    rows = typed.rows.astype(object).fillna("").to_numpy().tolist()
    assert rows == [["0", "", "007"], ["1", 1, "New York"], ["2", 2.125, ""]]
    assert "1 of 3 parts, such as t/town=007/a.parquet, lack the column 'x'" in typed.notes[0]


@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        ("_delta_log/0.json", "Delta Lake"),
        ("_temporary/0/b.parquet", "still being written"),
        ("notes.txt", "notes.txt in it is not Parquet"),
        ("b.parquet", "t/b.parquet is damaged"),
    ],
)
def test_folder_that_may_not_be_the_whole_table_is_refused(read, tmp_path, extra, cause):
    write_table(pd.DataFrame({"id": ["1"], "x": [1]}), tmp_path / "t/a.parquet")
    touch(tmp_path / "t", extra)
    with pytest.raises(DataError, match=cause):
        read(tmp_path / "t", {"x": "number"})


def test_different_tables_in_a_folder_are_refused(read, tmp_path):
    for column in "xy":
        write_table(pd.DataFrame({"id": ["1"], column: [1]}), tmp_path / f"t/{column}.parquet")
    with pytest.raises(DataError, match="t is not one table"):
        read(tmp_path / "t", {"x": "number"})

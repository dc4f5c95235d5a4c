import pytest

from tasks.tables.files import parts_of
from tasks.tables.folders import tables_in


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

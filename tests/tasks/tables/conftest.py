from pathlib import Path

import pytest

from tasks.config import Column, ReadOptions, TableRules
from tasks.tables import read_file, type_table


@pytest.fixture
def read(tmp_path):
    """Type a file, or text to put in one, whose key is `id`. Columns are given as in ssi.yaml."""

    def read(content, columns, *, name="f.csv", options=None, how=type_table, **rules):
        path = content if isinstance(content, Path) else tmp_path / name
        if path is not content:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        columns = {
            column: Column(**({"type": it} if isinstance(it, str) else it))
            for column, it in columns.items()
        }
        expected = ["id", *columns]
        raw = read_file(path, ReadOptions(**options or {}), name=path.name, expected=expected)
        return how(raw, TableRules(key="id", columns=columns, **rules))

    return read

"""Read a caller's DataFrame as a table of text, like a file."""

from typing import Any

import numpy as np
import pandas as pd

from tasks.tables import limits
from tasks.tables.chunks import ChunkedTable
from tasks.tables.formats.to_text import from_rows


def read_frame(frame: pd.DataFrame, name: str) -> ChunkedTable:
    """Rows are numbered from 1. A named index, such as the key, counts as a column."""
    if named := [level for level in frame.index.names if level not in (None, *frame.columns)]:
        frame = frame.reset_index(named)
    cells = frame.astype(object).where(frame.notna(), None)
    rows = (list(map(_builtin, row)) for row in cells.itertuples(index=False, name=None))
    return from_rows(enumerate(rows, 1), list(map(str, frame.columns)), name, limits.CHUNKED)


def _builtin(value: Any) -> Any:
    if isinstance(value, pd.Timestamp):
        return value.to_pydatetime(warn=False)
    return value.item() if isinstance(value, np.number | np.bool_) else value

"""How many rows are worked on at a time, so that memory stays level as a table grows."""

import os

_CELLS = 3_000_000
_FEWEST_ROWS, _MOST_ROWS = 1_000, 1_000_000


def block_rows(columns: int) -> int:
    """No result depends on it. SSI_BLOCK_ROWS sets it for tables of any width."""
    if chosen := os.environ.get("SSI_BLOCK_ROWS"):
        return max(int(chosen), 1)
    return min(max(_CELLS // max(columns, 1), _FEWEST_ROWS), _MOST_ROWS)

"""How many rows are worked on at a time, so that memory stays level as a table grows."""

import os

_CELLS = 3_000_000
_FEWEST_ROWS, _MOST_ROWS = 1_000, 500_000
_FITTED_CELLS = 20_000_000
_FEWEST_FITTED, _MOST_FITTED = 10_000, 100_000
# A sample is topped up to this many values in each column, and this many of each level.
FEWEST_VALUES, FEWEST_OF_A_LEVEL = 200, 5


def block_rows(columns: int) -> int:
    """Return the rows in a block, which no result depends on. SSI_BLOCK_ROWS overrides it."""
    if chosen := os.environ.get("SSI_BLOCK_ROWS"):
        return max(int(chosen), 1)
    return min(max(_CELLS // max(columns, 1), _FEWEST_ROWS), _MOST_ROWS)


def fitted_rows(columns: int) -> int:
    """Return the most rows that the methods learn from. A larger table is sampled."""
    return min(max(_FITTED_CELLS // max(columns, 1), _FEWEST_FITTED), _MOST_FITTED)

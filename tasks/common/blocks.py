"""How many rows are worked on at a time, so that memory stays level as a table grows."""

import os

_CELLS = 3_000_000
_FEWEST_ROWS, _MOST_ROWS = 1_000, 500_000
_FITTED_CELLS = 20_000_000
_FEWEST_FITTED, _MOST_FITTED = 10_000, 100_000
# A sample is topped up to so many values of a column, and so many cells of a level.
FEWEST_VALUES, FEWEST_OF_A_LEVEL = 200, 5


def block_rows(columns: int) -> int:
    """No result depends on it. SSI_BLOCK_ROWS sets it for tables of any width."""
    if chosen := os.environ.get("SSI_BLOCK_ROWS"):
        return max(int(chosen), 1)
    return min(max(_CELLS // max(columns, 1), _FEWEST_ROWS), _MOST_ROWS)


def fitted_rows(columns: int) -> int:
    """The size of the sample that the methods learn from, in a larger table."""
    return min(max(_FITTED_CELLS // max(columns, 1), _FEWEST_FITTED), _MOST_FITTED)

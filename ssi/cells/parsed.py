"""The result of parsing one column."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa


@dataclass(frozen=True)
class Parsed:
    """A column's values, with gaps where cells are bad; and for each reason, the bad rows."""

    values: np.ndarray | pa.Array
    bad: dict[str, np.ndarray]
    notes: tuple[str, ...] = ()
    # Among categories, the signs that were read as gaps without being declared.
    signs: tuple[str, ...] = ()
    sides: np.ndarray | None = None  # of numbers, if some are bounds: see `bounds.sides_of`

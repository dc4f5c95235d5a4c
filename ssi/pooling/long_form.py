"""Several completed tables as one, in the long form that R's `mice::as.mids` reads."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from ssi.adaptive.imputer import AdaptiveSSIImputer
from ssi.data.schema import as_frame
from ssi.relations import NotApplicableWarning
from ssi.relations.blanks import holes_text, warn

NUMBERING = (".imp", ".id")


def long_table(
    imputer: AdaptiveSSIImputer, table: Any, y: Any = None, m: int = 20, key: Any = None
) -> pd.DataFrame:
    """Stack `table` with its gaps (`.imp` is 0) and `m` draws of it. `.id` counts rows from 1.

    Columns that the fitted `imputer` does not know, such as the response, are repeated as they
    are. Cells that do not apply stay empty, with a warning unless that was declared. `y` and `key`
    are as in `sample`, which also says which analyses the draws suit.
    """
    table = as_frame(table)
    with warnings.catch_warnings(action="ignore", category=NotApplicableWarning):
        drawn = imputer.sample(table, y, m, key)
    holes = [imputer.not_applicable(table, draw) for draw in drawn]
    declared = imputer.blank or {}
    if guessed := [name for name in table if name not in declared and holes[0][name].any()]:
        warn(holes_text(holes[0][guessed]), guessed)
    return stacked([table, *(draw.mask(cells) for draw, cells in zip(drawn, holes, strict=True))])


def stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Number a table and its draws, and stack them."""
    if taken := [name for name in NUMBERING if name in tables[0].columns]:
        raise ValueError(f"The table has a column {taken[0]!r}, which the draws need. Rename it.")
    numbers = np.indices((len(tables), len(tables[0]))).reshape(2, -1).T + np.array([0, 1])
    numbering = pd.DataFrame(numbers, columns=list(NUMBERING))
    return pd.concat([numbering, pd.concat(tables, ignore_index=True)], axis=1)

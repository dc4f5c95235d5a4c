"""Observed blocks hidden in the shape of a table's real gaps, to measure an imputer against."""

import numpy as np
import pandas as pd
from sklearn.utils import check_random_state

from ssi.numerics import hiding


def hide_blocks(
    X: pd.DataFrame, share: float = 0.2, random_state: int | np.random.RandomState | None = 0
) -> pd.DataFrame:
    """Return which cells of `X` to hide, as booleans for `X.mask`.

    A `share` of the rows each take on the gaps of another row. Every column keeps a donor.
    """
    hidden = hide_cells(X.notna().to_numpy(), share, check_random_state(random_state))
    return pd.DataFrame(hidden, index=X.index, columns=X.columns)


def hide_cells(observed: np.ndarray, share: float, random: np.random.RandomState) -> np.ndarray:
    """Return which of the `observed` cells (n, p) to hide: `hide_blocks` for an array."""
    return hiding.hide_cells(observed, share, random)

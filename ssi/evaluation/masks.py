"""Hide observed cells in the patterns of a table's real gaps, to test an imputer on them."""

import numpy as np
import pandas as pd
from sklearn.utils import check_random_state

from ssi.numerics import hiding


def hide_blocks(
    X: pd.DataFrame, share: float = 0.2, random_state: int | np.random.RandomState | None = 0
) -> pd.DataFrame:
    """Return which cells of `X` to hide, as booleans for `X.mask`.

    A `share` of the rows each get the gaps of another row. Every column keeps an observed cell.
    """
    hidden = hide_cells(X.notna().to_numpy(), share, check_random_state(random_state))
    return pd.DataFrame(hidden, index=X.index, columns=X.columns)


def hide_cells(observed: np.ndarray, share: float, random: np.random.RandomState) -> np.ndarray:
    """Return which of the `observed` cells (n, p) to hide: `hide_blocks` for an array."""
    return hiding.hide_cells(observed, share, random)

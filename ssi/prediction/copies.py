"""Rows that repeat another row, and not by chance."""

import numpy as np
import pandas as pd

_CHANCE = 0.05  # equal rows to be expected in the table, if its columns were independent
_MOST_COPIES = 10
_MOST_SHARE = 0.01


def find_originals(values: np.ndarray) -> np.ndarray:
    """Return, for each row of `values` (n, p), the position of the first of its copies.

    Rows of a few categories are equal by chance, and new rows will equal them too. So a row is a
    copy only if its values are too rare for that, and it is not itself a common kind of row.
    """
    originals = np.arange(len(values))
    hashes = pd.util.hash_pandas_object(pd.DataFrame(values, copy=False), index=False).to_numpy()
    _, first, kind, sizes = np.unique(
        hashes, return_index=True, return_inverse=True, return_counts=True
    )
    repeated = np.flatnonzero(
        (sizes[kind] > 1) & (sizes[kind] <= max(_MOST_COPIES, _MOST_SHARE * len(values)))
    )
    if not len(repeated):
        return originals
    expected = np.full(len(repeated), float(len(values)))
    for cells in values.T:
        codes = pd.factorize(cells)[0] + 1
        shares = np.bincount(codes) / (np.count_nonzero(codes) or 1)
        shares[0] = 1  # gaps come in blocks, so they are no evidence
        expected *= shares[codes[repeated]]
    copies = repeated[expected < _CHANCE]
    originals[copies] = first[kind[copies]]
    return originals

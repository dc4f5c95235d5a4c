"""Which columns come from one source, judged by their going missing together."""

import numpy as np

_SAME_SOURCE = 0.9  # correlation of two columns' gaps; below 1, as a source has stray gaps too


def find_sources(gaps: np.ndarray) -> np.ndarray:
    """Flag each column's source, (p, sources), from `gaps` (n, p).

    A column that is always there, or never, belongs to no source.
    """
    varying = np.flatnonzero(gaps.any(axis=0) & ~gaps.all(axis=0))
    members = np.zeros((gaps.shape[1], len(varying)), dtype=bool)
    if len(varying):
        together = np.atleast_2d(np.corrcoef(gaps[:, varying].T, dtype=np.float32)) > _SAME_SOURCE
        members[varying, together.argmax(axis=1)] = True
    return members[:, members.any(axis=0)]


def known_shares(gaps: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """Return the share of each source's columns that each row has, (n, sources)."""
    return (~gaps).astype(float) @ sources / sources.sum(axis=0)

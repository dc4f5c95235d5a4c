"""Choose observed cells to hide, in the patterns of a table's real gaps."""

import numpy as np

_DRAWS = 30


def hide_cells(observed: np.ndarray, share: float, random: np.random.RandomState) -> np.ndarray:
    """Return which of the `observed` cells (n, p) to hide.

    A `share` of the rows each get the gaps of another row, drawn so that they lose some cells and
    keep some. If no pattern allows that, as in a complete table, they lose one cell each. Every
    column keeps an observed cell.
    """
    n_rows = len(observed)
    chosen = random.permutation(n_rows)[: int(np.ceil(share * n_rows))]
    hidden = np.zeros(observed.shape, dtype=bool)
    incomplete = np.flatnonzero(~observed[:, observed.any(axis=0)].all(axis=1))
    waiting = chosen
    for _ in range(_DRAWS if len(incomplete) else 0):
        seen, pattern = observed[waiting], observed[random.choice(incomplete, len(waiting))]
        fits = (seen & ~pattern).any(axis=1) & (seen & pattern).any(axis=1)
        hidden[waiting[fits]] = (seen & ~pattern)[fits]
        waiting = waiting[~fits]
    if not hidden.any():
        seen = observed[chosen]
        hidden[chosen, (random.random_sample(seen.shape) * seen).argmax(axis=1)] = seen.any(axis=1)
    for j in np.flatnonzero(hidden.any(axis=0)):
        if not (observed[:, j] & ~hidden[:, j]).any():
            hidden[hidden[:, j].argmax()] = False
    return hidden

"""Choose observed cells to hide, in the shape of a table's real gaps."""

import numpy as np

_DRAWS = 30


def hide_cells(observed: np.ndarray, share: float, random: np.random.RandomState) -> np.ndarray:
    """Return which of the `observed` cells (n, p) to hide.

    A `share` of the rows each take on the gaps of another row, drawn so that they lose something
    and keep something. If no pattern allows that, as in a complete table, they lose one cell each.
    Every column keeps a donor.
    """
    n_rows = len(observed)
    chosen = random.permutation(n_rows)[: int(np.ceil(share * n_rows))]
    hidden = np.zeros(observed.shape, dtype=bool)
    models = np.flatnonzero(~observed[:, observed.any(axis=0)].all(axis=1))
    waiting = chosen
    for _ in range(_DRAWS if len(models) else 0):
        own, model = observed[waiting], observed[random.choice(models, len(waiting))]
        fits = (own & ~model).any(axis=1) & (own & model).any(axis=1)
        hidden[waiting[fits]] = (own & ~model)[fits]
        waiting = waiting[~fits]
    if not hidden.any():
        own = observed[chosen]
        hidden[chosen, (random.random_sample(own.shape) * own).argmax(axis=1)] = own.any(axis=1)
    for j in np.flatnonzero(hidden.any(axis=0)):
        if not (observed[:, j] & ~hidden[:, j]).any():
            hidden[hidden[:, j].argmax()] = False
    return hidden

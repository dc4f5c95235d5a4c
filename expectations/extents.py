"""What was observed in each column: a number's least and greatest value, a category's levels."""

import pandas as pd

Extents = dict[str, tuple[float, float] | frozenset[str]]


def widened(extents: Extents, table: pd.DataFrame) -> Extents:
    """Extend the `extents` to cover `table`. A column with no value gets no entry."""
    extents = dict(extents)
    for name, values in table.items():
        known, so_far = values.dropna(), extents.get(str(name), ())
        if known.empty:
            continue
        if isinstance(values.dtype, pd.CategoricalDtype):
            extents[str(name)] = frozenset([*known.unique(), *so_far])
        else:
            ends = [float(end) for end in (known.min(), known.max(), *so_far)]
            extents[str(name)] = (min(ends), max(ends))
    return extents

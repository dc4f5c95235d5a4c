"""A fixed trait, such as a blood group, is the same in all rows that share a key."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssi.relations.evidence import Evidence, convincing
from ssi.relations.variable import Variable
from ssi.storage import stored

_FEWEST_REPEATS = 10


@stored("relations.trait")
@dataclass(frozen=True)
class Trait:
    """A `column` that is constant for each person. A `key` (n,) gives each row's person."""

    column: int
    text: str

    def spread(self, cells: np.ndarray, key: np.ndarray) -> np.ndarray:
        """Give each gap the value that another of the person's rows has."""
        return np.where(np.isnan(cells), pd.Series(cells).groupby(key).transform("first"), cells)

    def agreed(self, guesses: np.ndarray, key: np.ndarray, variable: Variable) -> np.ndarray:
        """Return one guess for each person: the mean over their rows, or the commonest level."""
        if variable.is_number:
            return variable.column.confine(
                pd.Series(guesses).groupby(key).transform("mean").to_numpy()
            )
        votes = pd.Series(guesses).groupby([key, guesses]).transform("size").to_numpy()
        order = np.lexsort((guesses, -votes))
        return pd.Series(guesses[order]).groupby(key[order]).first().loc[key].to_numpy()


def find_traits(evidence: Evidence, key: np.ndarray) -> Iterator[Trait]:
    order = np.argsort(key, kind="stable")
    for column, variable in enumerate(evidence.variables):
        rows = order[~np.isnan(evidence.values[order, column])]
        cells, is_repeat = evidence.values[rows, column], np.diff(key[rows]) == 0
        if is_repeat.sum() < _FEWEST_REPEATS or np.diff(cells)[is_repeat].any():
            continue
        _, codes, counts = np.unique(cells, return_inverse=True, return_counts=True)
        chance = np.log(counts[codes[1:][is_repeat]] / len(cells)).sum()
        if convincing(chance, len(evidence.variables)):
            yield Trait(column, f"{variable.name} is the same in all rows of a key")

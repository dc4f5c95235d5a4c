"""A fixed trait, such as a blood group, is the same in all rows that share a key."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssi.relations.answers import is_form
from ssi.relations.evidence import FEWEST_ROWS, convincing
from ssi.relations.variable import Variable
from ssi.storage import stored

_FEWEST_REPEATS = 10
_RARE = 0.05  # the chance that is enough among few people, whose own values are the best guess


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


def find_traits(
    variables: Sequence[Variable], values: np.ndarray, key: np.ndarray
) -> Iterator[Trait]:
    """Yield the columns that never change within a person, or that only their first row has."""
    order, sizes = np.argsort(key, kind="stable"), np.bincount(key)
    is_later = np.append(False, np.diff(key[order]) == 0)
    has_few_people, has_forms = len(sizes) < FEWEST_ROWS, any(map(is_form, variables))
    for column, variable in enumerate(variables):
        is_given = ~np.isnan(values[order, column])
        rows = order[is_given]
        cells, is_repeat = values[rows, column], np.diff(key[rows]) == 0
        if np.diff(cells)[is_repeat].any() or variable.low == variable.high:
            continue
        if is_repeat.sum() >= (1 if has_few_people else _FEWEST_REPEATS):
            _, codes, counts = np.unique(cells, return_inverse=True, return_counts=True)
            chance = np.log(counts[codes[1:][is_repeat]] / len(cells)).sum()
        elif not has_forms and not (is_given & is_later).any():
            chance = -np.log(sizes[key[rows]]).sum()
        else:
            continue
        if convincing(chance, len(variables)) or (has_few_people and chance < np.log(_RARE)):
            yield Trait(column, f"{variable.name} is the same in all rows of a key")

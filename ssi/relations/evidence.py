"""The rows in which relations are looked for, and how much evidence one needs."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln

from ssi.data.sampling import sort_key
from ssi.relations.variable import Variable

FEWEST_ROWS = 20
# This many columns with identical gaps are taken for a source that some site or wave lacked.
SOURCE_COLUMNS = 3
RARE_BY_CHANCE = 1e-3

# The chance that a table of unrelated columns shows a relation of one kind.
_FALSE_ALARM = 1e-3
_SAMPLE_ROWS = (4_000, 10_000)
_SAMPLE_CELLS = 2_000_000


@dataclass(frozen=True)
class Evidence:
    """A table to search. Candidates are found in the `sample`, and must hold in all `values`."""

    variables: list[Variable]
    values: np.ndarray
    sample: np.ndarray

    @classmethod
    def of(cls, variables: list[Variable], values: np.ndarray) -> Self:
        size = int(np.clip(_SAMPLE_CELLS // values.shape[1], *_SAMPLE_ROWS))
        # Drawn in the order of the values, the sample does not depend on the order of the table.
        order = np.argsort(sort_key(values), kind="stable")
        return cls(variables, values, values[np.random.default_rng(0).permutation(order)[:size]])

    @property
    def numbers(self) -> list[int]:
        """The columns of numbers that vary."""
        return [j for j, v in enumerate(self.variables) if v.is_number and v.low < v.high]

    def complete(self, columns: tuple[int, ...]) -> np.ndarray:
        """Return the `columns` (k, m) in the m rows that have all of them."""
        cells = self.values[:, columns].T
        return cells[:, ~np.isnan(cells).any(axis=0)]


def convincing(log_chance: ArrayLike, n_candidates: float) -> np.ndarray:
    """Whether a log p-value is significant after a Bonferroni correction for `n_candidates`."""
    return np.asarray(log_chance) + np.log(max(n_candidates, 1)) <= np.log(_FALSE_ALARM)


def log_chance_of_all(chosen: int, alike: int, total: int) -> float:
    """Return the log chance that `chosen` random rows of `total` are all among `alike` ones."""
    ways = gammaln(alike + 1) - gammaln(alike - chosen + 1)
    return float(ways - gammaln(total + 1) + gammaln(total - chosen + 1))

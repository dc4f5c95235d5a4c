"""The named estimates of a gap that the blend chooses among.

To add one, write a function from a `TrainingData` to a stored `Learner`, and name it in `LEARNERS`.
"""

from collections.abc import Callable, Collection
from typing import Protocol

import numpy as np

from ssi.adaptive.encoding import Encoding
from ssi.adaptive.learners.network import fit_network
from ssi.adaptive.learners.trees import fit_guided_trees, fit_trees
from ssi.adaptive.masked_copies import IncompleteRows, TrainingData


class Learner(Protocol):
    """One model for each fold, fitted without it."""

    def estimate(
        self, encoding: Encoding, rows: IncompleteRows, columns: Collection[int]
    ) -> np.ndarray:
        """Return estimates (rows, features) of at least the gaps in `columns`.

        A column without a model is NaN. A row with a fold is estimated by the model that was fitted
        without that fold, and any other row by the mean of all the models.
        """


# Fields of a `Completion`.
TREND = ("mean", "linear", "ranked")

# A function returns None for a table that is too small for it. The names are stored in models, and
# `diagnostics_` reports a learner's weight under the last word of its name.
LEARNERS: dict[str, Callable[[TrainingData, np.random.Generator], Learner | None]] = {
    "curve": fit_network,
    "trees": fit_trees,
    "guided trees": fit_guided_trees,
}

# The graph smooths the residuals of a column's trend, so it is fitted per column, after the others.
GRAPH = "graph"

PARTS = frozenset({*LEARNERS, GRAPH})
TREES = frozenset(name for name in LEARNERS if name.endswith("trees"))

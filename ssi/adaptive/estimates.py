"""The named estimates of a gap that the blend chooses among.

To add one, write a function from a `TrainingData` to a stored `Learner`, and name it in `LEARNERS`.
"""

from collections.abc import Callable, Collection
from typing import Protocol

import numpy as np

from ssi.adaptive.encoding import Encoding
from ssi.adaptive.learners.network import fit_network
from ssi.adaptive.learners.trees import fit_guided_trees, fit_trees
from ssi.adaptive.rehearsal import GappyRows, TrainingData


class Learner(Protocol):
    """One model for each fold, fitted without it."""

    def estimate(self, encoding: Encoding, rows: GappyRows, columns: Collection[int]) -> np.ndarray:
        """Estimate (rows, features) at least the gaps in `columns`; NaN where it has no model.

        Rows with `folds` are estimated by the model that never saw them, and others by all.
        """


# Fields of a `Completion`.
TREND = ("mean", "linear", "ranked")

# A function returns None for a table that is too small for it. The last word of a name is
# its kind, under which `diagnostics_` reports its weight.
LEARNERS: dict[str, Callable[[TrainingData, np.random.Generator], Learner | None]] = {
    "curve": fit_network,
    "trees": fit_trees,
    "guided trees": fit_guided_trees,
}

# This one adds to a column's trend, so it is learned column by column, after the others.
GRAPH = "graph"

PARTS = frozenset({*LEARNERS, GRAPH})
TREES = frozenset(name for name in LEARNERS if name.endswith("trees"))

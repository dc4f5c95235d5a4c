"""The default predictor as models of format 1 hold it. Nothing new is fitted in this form."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import softmax
from sklearn.utils import gen_batches

from ssi.adaptive.imputer import AdaptiveSSIImputer
from ssi.boosting import Booster
from ssi.boosting.bins import N_BINS, Bins
from ssi.boosting.booster import Forest
from ssi.graph.imputer import SSIImputer
from ssi.prediction.contributions import sample_positions
from ssi.prediction.features import Features, PredictorRows
from ssi.prediction.flexible.ensemble import Ensemble
from ssi.prediction.flexible.landmarks import without_landmarks
from ssi.prediction.flexible.smooth import Smooth, SmoothModel
from ssi.prediction.protocol import LeavingRows
from ssi.storage import stored

_BATCH_ROWS = 2048


@stored("prediction-trees")
@dataclass(frozen=True)
class Format1Trees:
    """The nodes of all trees end to end. A leaf is its own child, on both sides."""

    roots: np.ndarray
    term: np.ndarray
    threshold: np.ndarray
    gap_goes_right: np.ndarray
    children: np.ndarray  # (nodes, 2): left and right
    value: np.ndarray
    depth: int

    def predict(self, terms: np.ndarray) -> np.ndarray:
        """Return the sum of the trees for `terms` (n, t), which may have gaps."""
        nodes = np.tile(self.roots, (len(terms), 1))
        starts = np.arange(len(terms))[:, None] * terms.shape[1]
        for _ in range(self.depth):
            cells = terms.take(starts + self.term[nodes])
            right = (cells > self.threshold[nodes]) | (np.isnan(cells) & self.gap_goes_right[nodes])
            nodes = self.children.take(2 * nodes + right)
        return self.value[nodes].sum(axis=1)

    def as_booster(self, features: Features, n_levels: np.ndarray, units: np.ndarray) -> Booster:
        """The same trees on the table's own columns, with their sum times `units` (k,)."""
        terms, is_split = features.terms, self.children[:, 0] != np.arange(len(self.term))
        column, level = terms.column[self.term], terms.level[self.term]
        levels = {}
        for j in np.flatnonzero(n_levels).tolist():
            # Levels that no node asks for share the last bin.
            asked = np.unique(level[is_split & (column == j)])[: N_BINS - 2]
            levels[j] = np.full(n_levels[j], N_BINS - 1, dtype=np.uint8)
            levels[j][asked] = 1 + np.arange(len(asked))
        right = np.arange(N_BINS) - 1 > self.threshold[:, None]
        for node in np.flatnonzero(is_split & (level >= 0)):
            right[node] = (np.arange(N_BINS) == levels[column[node]][level[node]]) > self.threshold[
                node
            ]
        right[:, 0] = self.gap_goes_right
        packed, trees = np.packbits(right, axis=1, bitorder="little"), []
        for nodes in np.split(np.arange(len(is_split)), self.roots[1:]):
            order = np.append(nodes[0], self.children[nodes[is_split[nodes]]])
            child = (2 * is_split[nodes].cumsum() - 1) * is_split[nodes]
            arrays = (
                column[order].astype(np.int32),
                packed[order],
                child[order - nodes[0]].astype(np.int32),
            )
            trees.append(
                Forest(np.array([0, len(order)]), *arrays, self.value[order, None] * units)
            )
        edges = {int(terms.column[term]): term_edges for term, term_edges in features.edges.items()}
        return Booster(Bins(edges, levels), Forest.joined(trees), 0)


@stored("prediction-member")
@dataclass(frozen=True)
class Format1Member:
    """The model of one fold.

    `slopes` and `offsets` carry the smooth model's output to the response's units, or to the
    classes' scores. `trees` add to the output at their key, in units of `unit`.
    """

    features: Features
    smooth: Smooth
    slopes: np.ndarray
    offsets: np.ndarray
    trees: dict[int, Format1Trees]
    unit: float

    def predict(self, rows: PredictorRows) -> np.ndarray:
        """Return the response (n, 1), or the classes' probabilities (n, k)."""
        batches = gen_batches(len(rows), _BATCH_ROWS)
        scores = np.vstack([self._scores(rows.take(batch)) for batch in batches])
        return scores if len(self.offsets) == 1 else softmax(scores, axis=1)

    def forget(self, leaving: LeavingRows) -> Self:
        return replace(self, smooth=without_landmarks(self.smooth, self.features, leaving.rows))

    def _scores(self, rows: PredictorRows) -> np.ndarray:
        scores = self.smooth.predict(self.features.view(rows)) @ self.slopes + self.offsets
        terms = self._binned(rows)
        for output, trees in self.trees.items():
            scores[:, output] += self.unit * trees.predict(terms)
        return scores

    def _binned(self, rows: PredictorRows) -> np.ndarray:
        """The observed terms, each number as its bin."""
        cells = rows.observed[:, self.features.terms.column]
        binned = (cells == self.features.terms.level).astype(float)
        for term, edges in self.features.edges.items():
            binned[:, term] = edges.searchsorted(cells[:, term])
        binned[np.isnan(cells)] = np.nan
        return binned


def as_ensemble(members: list[Format1Member], n_levels: np.ndarray) -> Ensemble:
    """The mean of the `members`' scores, in the form that can give its columns' effects."""
    width = len(members[0].offsets)
    shares = (np.array([[-1.0], [1.0]]) if width == 2 else np.eye(width)) / len(members)
    smooths = [
        SmoothModel(member.features, member.smooth).mapped(
            member.slopes @ shares, member.offsets @ shares
        )
        for member in members
    ]
    boosters = [
        trees.as_booster(member.features, n_levels, member.unit * shares[output])
        for member in members
        for output, trees in member.trees.items()
    ]
    return Ensemble(smooths, boosters, width if width > 1 else 0)


def fitted_rows(imputer: AdaptiveSSIImputer | SSIImputer) -> pd.DataFrame:
    """A sample of the rows that an `imputer` holds, with their gaps."""
    if isinstance(imputer, SSIImputer):
        values = imputer.graph_.space.values(imputer.graph_.nodes.points)
    else:
        values = imputer.model_.values
    values = values[sample_positions(np.ones(len(values)))]
    table = pd.DataFrame(
        np.nan, range(len(values)), pd.Index(imputer.schema_.names, tupleize_cols=False)
    )
    for cells, j in zip(values.T, imputer.usable_, strict=False):
        column, known = imputer.schema_.columns[j], np.flatnonzero(~np.isnan(cells))
        table[column.name] = pd.Series(column.decode(cells[known]), known)
    return table

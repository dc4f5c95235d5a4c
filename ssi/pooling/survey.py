"""A sample's design, and the variance of estimates under it, as in R's survey."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class SurveyDesign:
    """Rows that were sampled in clusters, with replacement, within strata.

    weights : (n,) with the mean 1
    clusters : (n,) each row's, numbered over all strata
    strata : (c,) each cluster's. Clusters whose rows were all left out still count
    groups : (n,) the clusters, or else the strata, if either was given
    """

    weights: np.ndarray
    clusters: np.ndarray
    strata: np.ndarray
    groups: np.ndarray | None
    is_declared: bool

    @classmethod
    def of(
        cls, n: int, weights: pd.Series | None, clusters: pd.Series | None, strata: pd.Series | None
    ) -> Self:
        """A cluster's name need only be unique within its stratum."""
        layers = np.zeros(n, np.intp) if strata is None else _numbered(strata)
        units = np.arange(n) if clusters is None else _numbered(clusters)
        _, first, units = np.unique(layers * n + units, return_index=True, return_inverse=True)
        groups = units if clusters is not None else layers if strata is not None else None
        given = np.ones(n) if weights is None else weights.to_numpy(float, na_value=np.nan)
        return cls(given, units, layers[first], groups, weights is not None or groups is not None)

    def take(self, rows: np.ndarray) -> Self:
        weights = self.weights[rows] / self.weights[rows].mean() if rows.any() else np.empty(0)
        groups = None if self.groups is None else self.groups[rows]
        return type(self)(weights, self.clusters[rows], self.strata, groups, self.is_declared)

    @property
    def sizes(self) -> tuple[int, int]:
        """The numbers of clusters and of strata that have rows."""
        used = np.unique(self.clusters)
        return len(used), len(np.unique(self.strata[used]))

    @property
    def lone_clusters(self) -> int:
        """The number of strata that have rows, and only one cluster."""
        return int(np.sum(np.bincount(self.strata)[np.unique(self.strata[self.clusters])] == 1))

    def variance(self, scores: np.ndarray) -> np.ndarray:
        """Return the covariance of the sum of `scores` (n, k).

        A stratum's only cluster is compared with the mean of all, which is 0.
        """
        totals = group_sums(self.clusters, scores, len(self.strata))
        sizes = np.bincount(self.strata)[self.strata, None]
        centred = totals - (sizes > 1) * group_sums(self.strata, totals)[self.strata] / sizes
        return (centred * sizes / np.maximum(sizes - 1, 1)).T @ centred


def _numbered(cells: pd.Series) -> np.ndarray:
    return pd.factorize(cells, use_na_sentinel=False)[0]


def group_sums(groups: np.ndarray, values: np.ndarray, n_groups: int = 0) -> np.ndarray:
    """Sum the rows of `values` by group, into at least `n_groups` rows."""
    return np.transpose([np.bincount(groups, column, n_groups) for column in values.T])

"""Each method of the study, applied to one split into training and test rows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssi.adaptive.imputer import AdaptiveSSIImputer
from ssi.adaptive.learners.gaussian import fit_gaussian
from ssi.base import BaseImputer
from ssi.evaluation.peers import ChainedPeer, KNNPeer
from ssi.graph.imputer import SSIImputer
from ssi.study.chain import DrawnPeer
from ssi.study.forest import SmallForestPeer

DRAWS = 5
_SWEEPS = 10
_GRID_POINTS = 21
_NEIGHBOURS = 5


@dataclass(frozen=True)
class Split:
    """The data that a method may see, which does not include the test rows' response."""

    training: pd.DataFrame
    response: pd.Series
    test: pd.DataFrame

    def stacked(self) -> tuple[pd.DataFrame, pd.Series]:
        X = pd.concat([self.training, self.test], ignore_index=True)
        return X, self.response.reset_index(drop=True).reindex(X.index)


def imputers(method: str, seed: int, largest_tau: float = 2) -> list[BaseImputer]:
    """Return the method's imputers: several for multiple imputation, and otherwise one."""
    if method == "mi":
        return [DrawnPeer(DRAWS * seed + draw) for draw in range(DRAWS)]
    grid = np.linspace(0, largest_tau, _GRID_POINTS).tolist()
    single = {
        "knn": KNNPeer(_NEIGHBOURS),
        "rf": SmallForestPeer(seed),
        "ri": ChainedPeer(seed),
        "ssi1": SSIImputer("interchangeable", grid),
        "ssi2": SSIImputer("cv", grid),
        "sssi1": SSIImputer("interchangeable", grid, sweeps=_SWEEPS),
        "sssi2": SSIImputer("cv", grid, sweeps=_SWEEPS),
        "adaptive": AdaptiveSSIImputer(random_state=seed),
        "adaptive_no_y": AdaptiveSSIImputer(use_response=False, random_state=seed),
    }
    return [single[method]]


def complete(imputer: BaseImputer, split: Split, test_rows_in_graph: bool = False) -> Split:
    """Return the `split` with its gaps filled.

    Test rows are filled as new rows or, with `test_rows_in_graph`, fitted without their response.
    """
    if not test_rows_in_graph:
        training = imputer.fit_transform(split.training, split.response)
        return Split(training, split.response, imputer.transform(split.test))
    filled, n_training = imputer.fit_transform(*split.stacked()), len(split.training)
    return Split(filled.iloc[:n_training], split.response, filled.iloc[n_training:])


def likelihood_slopes(X: pd.DataFrame, y: pd.Series) -> np.ndarray:
    """Return the slopes by full-information maximum likelihood, under a joint Gaussian."""
    table = np.column_stack([X.astype(float), y])
    scale = np.nanstd(table, axis=0)
    standard = (table - np.nanmean(table, axis=0)) / scale
    no_prior = np.zeros(table.shape[1])
    covariance = fit_gaussian(standard, np.ones(len(table)), 0, no_prior).covariance
    return np.linalg.solve(covariance[:-1, :-1], covariance[:-1, -1]) * scale[-1] / scale[:-1]

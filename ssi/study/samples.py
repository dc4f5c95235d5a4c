"""Draw a cell's data: ten covariates that each have the coefficient 1, a response, and gaps."""

import zlib
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import toeplitz

from ssi.study.design import SIMULATIONS, Cell
from ssi.study.gaps import draw_gaps

COLUMNS = [f"x{j}" for j in range(1, 11)]
BINARY = COLUMNS[:2]
_N_NUMBERS = len(COLUMNS) - len(BINARY)


@dataclass(frozen=True)
class SimulatedTable:
    truth: pd.DataFrame
    hidden: pd.DataFrame
    y: pd.Series

    @property
    def X(self) -> pd.DataFrame:
        return self.truth.mask(self.hidden)


def draw_sample(cell: Cell, replication: int) -> SimulatedTable:
    """Draw one replication of a `cell`.

    All methods get the same sample, and so do settings that differ only in how it is fitted.
    """
    design = SIMULATIONS[cell.setting]
    assert cell.rho is not None and cell.r2 is not None
    population = f"{design.covariates} {design.gaps} {cell.mechanism} {cell.n} {cell.rho} {cell.r2}"
    rng = np.random.default_rng([zlib.crc32(population.encode()), replication])

    covariance = _covariance(design.covariates, cell.rho)
    draw = rng.standard_exponential if design.covariates == "exponential" else rng.standard_normal
    binary = rng.integers(2, size=(cell.n, len(BINARY)))
    values = np.hstack([binary, draw((cell.n, _N_NUMBERS)) @ _square_root(covariance)])
    signal_variance = len(BINARY) / 4 + covariance.sum()
    errors = rng.normal(scale=np.sqrt(signal_variance * (1 - cell.r2) / cell.r2), size=cell.n)

    truth = pd.DataFrame(values, columns=COLUMNS)
    truth[BINARY] = pd.DataFrame(binary).astype(pd.CategoricalDtype([0, 1]))
    hidden = draw_gaps(design.gaps, cell.mechanism, values, errors, rng)
    response = pd.Series(values.sum(axis=1) + errors, name="y")
    return SimulatedTable(truth, pd.DataFrame(hidden, columns=COLUMNS), response)


def _covariance(covariates: str, rho: float) -> np.ndarray:
    lags = np.arange(_N_NUMBERS)
    return toeplitz(rho ** (lags if covariates == "ar1" else np.minimum(lags, 1)))


def _square_root(covariance: np.ndarray) -> np.ndarray:
    """Return the symmetric root. Another root would give exponential draws another distribution."""
    roots, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(roots) @ vectors.T

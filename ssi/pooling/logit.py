"""Logistic regression, pooled over completed tables."""

import warnings
from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import pinvh
from scipy.special import expit, log_expit
from sklearn.utils import check_scalar

from ssi.adaptive.imputer import generator
from ssi.data.columns import DataWarning, FittedColumn
from ssi.data.schema import align_response
from ssi.numerics.threads import quiet_libraries
from ssi.pooling.design import Chunk, Design, Estimates, sandwich

# A logistic fit has no variance to estimate, so its complete-data intervals are normal.
_UNLIMITED_DF = 10**9
# Newton's method needs under ten steps, unless the log odds are running off to infinity.
_MOST_STEPS = 20
_MOST_PENALISED_STEPS = 200
_TOLERANCE = 1e-5


@quiet_libraries()
def pooled_logit(
    X: Any,
    y: Any,
    m: int = 20,
    random_state: int | np.random.RandomState | None = None,
    positive: Hashable | None = None,
    sample_weight: Any = None,
    auxiliary: Collection[Hashable] = (),
) -> pd.DataFrame:
    """Regress the two classes of `y` on `X`, with standard errors that allow for the gaps.

    The tables are completed as in `pooled_ols`, and the result has the same form. Its estimates are
    log odds of the class `positive`: by default the later of the two, such as 1, True or "yes".

    If some terms separate the classes, the likelihood has no maximum. Firth's penalty then keeps
    the estimates finite, and a `DataWarning` says so.
    """
    check_scalar(m, "m", Integral, min_val=2)
    design = Design.read(X, _events(align_response(X, y), positive), sample_weight, auxiliary)
    start, fits, penalised = np.zeros(len(design.scale)), [], False
    for table in design.completions(m, generator(random_state)):
        result = _maximise(table, start, penalised)
        if not (penalised or result.converged):
            _warn_of_separation(design, result.last_step)
            penalised = True
            result = _maximise(table, np.zeros_like(start), penalised)
        fit, start = result.fit, result.fit.coefficients
        if design.is_weighted:
            residuals = (
                events - expit(log_odds) for _, events, log_odds in _log_odds(table, start)
            )
            fit = replace(fit, covariance=sandwich(fit.covariance, table, residuals))
        fits.append(fit)
    return design.pool(fits, _UNLIMITED_DF)


def _events(y: pd.Series, positive: Hashable | None) -> np.ndarray:
    """Return 1 for the positive class, 0 for the other, and NaN for a gap."""
    n_classes = y.nunique()
    if n_classes != 2:
        raise ValueError(f"pooled_logit needs a response of two classes, but y has {n_classes:,}.")
    response = FittedColumn.infer("y", y, categorical=True)
    classes, codes = list(response.levels or ()), response.encode(y)
    if positive is not None and positive not in classes:
        raise ValueError(f"`positive` is {positive!r}, but the classes of y are {classes}.")
    return 1 - codes if positive == classes[0] else codes


@dataclass(frozen=True)
class _Point:
    """The objective at some coefficients, with its gradient and the inverse of the information."""

    objective: float
    gradient: np.ndarray
    covariance: np.ndarray


@dataclass(frozen=True)
class _NewtonResult:
    fit: Estimates
    last_step: np.ndarray

    @property
    def converged(self) -> bool:
        return bool(np.abs(self.last_step).max() < _TOLERANCE)


def _maximise(table: list[Chunk], start: np.ndarray, penalised: bool) -> _NewtonResult:
    """Maximise by Newton's method, halving each step until it raises the objective."""
    coefficients, current = start, _evaluate(table, start, penalised)
    for _ in range(_MOST_PENALISED_STEPS if penalised else _MOST_STEPS):
        step = proposed = current.covariance @ current.gradient
        while np.abs(step).max() >= _TOLERANCE:
            candidate = _evaluate(table, coefficients + step, penalised)
            if candidate.objective >= current.objective:
                coefficients, current = coefficients + step, candidate
                break
            step = step / 2
        else:
            return _NewtonResult(Estimates(coefficients + step, current.covariance), proposed)
    return _NewtonResult(Estimates(coefficients, current.covariance), proposed)


def _evaluate(table: list[Chunk], coefficients: np.ndarray, penalised: bool) -> _Point:
    objective, gradient = 0.0, np.zeros_like(coefficients)
    information = np.zeros((len(coefficients),) * 2)
    for (terms, _, weights), events, log_odds in _log_odds(table, coefficients):
        objective += weights @ log_expit(np.where(events, log_odds, -log_odds))
        gradient += (weights * (events - expit(log_odds))) @ terms
        weighted = terms * np.sqrt(weights * expit(log_odds) * expit(-log_odds))[:, None]
        information += weighted.T @ weighted
    covariance = pinvh(information)
    if penalised:
        # Firth (1993): half the log determinant of the information. Its gradient uses leverages.
        objective += np.linalg.slogdet(information).logabsdet / 2
        for (terms, _, weights), _, log_odds in _log_odds(table, coefficients):
            variances = weights * expit(log_odds) * expit(-log_odds)
            leverage = variances * ((terms @ covariance) * terms).sum(axis=1)
            gradient += (leverage * (0.5 - expit(log_odds))) @ terms
    return _Point(objective, gradient, covariance)


def _log_odds(
    table: list[Chunk], coefficients: np.ndarray
) -> Iterable[tuple[Chunk, np.ndarray, np.ndarray]]:
    for chunk in table:
        # The response is standardised, so an event lies above 0.
        yield chunk, chunk.response > 0, chunk.terms @ coefficients


def _warn_of_separation(design: Design, last_step: np.ndarray) -> None:
    step_sizes = np.abs(last_step[1:])
    moving = np.flatnonzero(step_sizes > step_sizes.max() / 4)
    diverging = [design.names[design.kept[term]] for term in moving]
    warnings.warn(
        f"The terms {diverging} separate the classes, so their effects have no finite estimate. "
        "Firth's penalty was used, and their intervals are rough. Merge rare levels, and check "
        "that no column gives the response away.",
        DataWarning,
        stacklevel=4,
    )

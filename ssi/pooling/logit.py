"""Logistic regression, pooled over completed tables."""

import warnings
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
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
from ssi.pooling.design import Design, Estimates

# A logistic fit has no variance to estimate, so its complete-data intervals are normal.
_UNLIMITED_DF = 10**9
# Newton's method needs under ten steps, unless the log odds are running off to infinity.
_MOST_STEPS = 20
_MOST_PENALISED_STEPS = 200
_SETTLED = 1e-5


@quiet_libraries()
def pooled_logit(
    X: Any,
    y: Any,
    m: int = 20,
    random_state: int | np.random.RandomState | None = None,
    positive: Hashable | None = None,
) -> pd.DataFrame:
    """Regress the two classes of `y` on `X`, with standard errors that allow for the gaps.

    The tables are completed as in `pooled_ols`, and the result has the same form. Its estimates are
    log odds of the class `positive`: by default the later of the two, such as 1, True or "yes".

    If some terms separate the classes, the likelihood has no maximum. Firth's penalty then keeps
    the estimates finite, and a `DataWarning` says so.
    """
    check_scalar(m, "m", Integral, min_val=2)
    design = Design.read(X, _events(align_response(X, y), positive))
    start, fits, penalised = np.zeros(len(design.scale)), [], False
    for chunks in design.completions(m, generator(random_state)):
        table = list(chunks)
        climb = _maximise(table, start, penalised)
        if not (penalised or climb.settled):
            _warn_of_separation(design, climb.last_step)
            penalised = True
            climb = _maximise(table, np.zeros_like(start), penalised)
        fits.append(climb.fit)
        start = climb.fit.coefficients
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
class _Climb:
    fit: Estimates
    last_step: np.ndarray

    @property
    def settled(self) -> bool:
        return bool(np.abs(self.last_step).max() < _SETTLED)


def _maximise(table: list[np.ndarray], start: np.ndarray, penalised: bool) -> _Climb:
    """Newton's method, with each step halved until it gains."""
    coefficients, here = start, _evaluate(table, start, penalised)
    for _ in range(_MOST_PENALISED_STEPS if penalised else _MOST_STEPS):
        step = proposed = here.covariance @ here.gradient
        while np.abs(step).max() >= _SETTLED:
            there = _evaluate(table, coefficients + step, penalised)
            if there.objective >= here.objective:
                coefficients, here = coefficients + step, there
                break
            step = step / 2
        else:
            return _Climb(Estimates(coefficients + step, here.covariance), proposed)
    return _Climb(Estimates(coefficients, here.covariance), proposed)


def _evaluate(table: list[np.ndarray], coefficients: np.ndarray, penalised: bool) -> _Point:
    objective, gradient = 0.0, np.zeros_like(coefficients)
    information = np.zeros((len(coefficients),) * 2)
    for terms, events, odds in _log_odds(table, coefficients):
        objective += log_expit(np.where(events, odds, -odds)).sum()
        gradient += (events - expit(odds)) @ terms
        weighted = terms * np.sqrt(expit(odds) * expit(-odds))[:, None]
        information += weighted.T @ weighted
    covariance = pinvh(information)
    if penalised:
        # Firth (1993): half the log determinant of the information, whose slope is by leverages.
        objective += np.linalg.slogdet(information).logabsdet / 2
        for terms, _, odds in _log_odds(table, coefficients):
            leverage = expit(odds) * expit(-odds) * ((terms @ covariance) * terms).sum(axis=1)
            gradient += (leverage * (0.5 - expit(odds))) @ terms
    return _Point(objective, gradient, covariance)


def _log_odds(
    table: list[np.ndarray], coefficients: np.ndarray
) -> Iterable[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    for chunk in table:
        # The response is standardised, so an event lies above 0.
        yield chunk[:, :-1], chunk[:, -1] > 0, chunk[:, :-1] @ coefficients


def _warn_of_separation(design: Design, last_step: np.ndarray) -> None:
    pace = np.abs(last_step[1:])
    running = [design.names[design.kept[term]] for term in np.flatnonzero(pace > pace.max() / 4)]
    warnings.warn(
        f"The terms {running} separate the classes, so their effects have no finite estimate. "
        "Firth's penalty was used, and their intervals are rough. Merge rare levels, and check "
        "that no column gives the response away.",
        DataWarning,
        stacklevel=4,
    )

"""The user's model on completed rows: which of its terms can be estimated, and its fit."""

from copy import copy
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular

from ssi.pooling.families import Cox, Family, Linear, Logistic
from ssi.pooling.formula import FormulaError, Terms
from ssi.pooling.survey import SurveyDesign

_COLLINEAR = 1e-9


@dataclass(frozen=True)
class Fit:
    """Estimates for the matrix's columns, of which `diverging` flags those with no finite one.

    `dispersion` is Pearson's. `start` is for the next fit.
    """

    estimates: np.ndarray
    covariance: np.ndarray
    diverging: np.ndarray
    dispersion: float
    start: np.ndarray | None


class Model:
    """The terms are made orthonormal on one completed `matrix`, so their scales do not matter.

    kept : flags for the columns that are estimated
    collinear : flags for the columns that are constant, or follow from earlier ones
    basis : (columns, k), which takes the matrix to orthonormal terms
    """

    def __init__(
        self, terms: Terms, matrix: np.ndarray, family: Family, design: SurveyDesign
    ) -> None:
        self.terms, self.family, self.design = terms, family, design
        is_cox, rows = isinstance(family, Cox), matrix[np.isfinite(matrix).all(axis=1)]
        if is_cox and terms.names[:1] != ["Intercept"]:
            raise FormulaError("A Cox model has no intercept to remove, so leave out the 0 or -1.")
        sizes = np.sqrt(np.square(rows).sum(axis=0) / max(len(rows), 1))
        self.kept = (terms.offsets == 0) & (sizes > 0)
        while True:
            root = np.linalg.qr(rows[:, self.kept] / sizes[self.kept], "r") / np.sqrt(len(rows))
            idle = (
                np.pad(abs(root.diagonal()), (0, self.kept.sum()))[: self.kept.sum()] < _COLLINEAR
            )
            if not idle.any():
                break
            self.kept[np.flatnonzero(self.kept)[idle.argmax()]] = False
        self.collinear = ~self.kept & (terms.offsets == 0)
        self.basis = np.zeros((len(sizes), len(root)))
        self.basis[self.kept] = solve_triangular(root, np.eye(len(root))) / sizes[self.kept, None]
        if is_cox:  # The intercept has served to centre the other terms.
            self.basis, self.kept[0] = self.basis[:, 1:], False
        if not 0 < self.kept.sum() < len(rows):
            raise FormulaError(
                f"{len(rows):,} rows can be analysed, which is too few for the formula."
                if self.kept.any()
                else "The formula has no term that can be estimated."
            )

    @property
    def complete_df(self) -> float:
        """The degrees of freedom if there were no gaps."""
        if self.design.is_declared:
            return float(max(np.subtract(*self.design.sizes), 1))
        is_linear = isinstance(self.family, Linear)
        return float(len(self.family.y) - self.kept.sum()) if is_linear else np.inf

    def with_outcome(self, y: np.ndarray) -> Self:
        if y is self.family.y:
            return self
        other = copy(self)
        other.family = type(self.family)(y)
        return other

    def inputs(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the orthonormal terms, the offset and the weights.

        A row in which drawn values leave a term undefined gets no weight.
        """
        weights = self.design.weights
        if not np.isfinite(matrix.sum()):
            is_defined = np.isfinite(matrix).all(axis=1)
            matrix, weights = np.where(is_defined[:, None], matrix, 0), weights * is_defined
        return matrix @ self.basis, matrix @ self.terms.offsets, weights

    def fit(self, matrix: np.ndarray, start: np.ndarray | None = None) -> Fit:
        family, (X, offset, weights) = self.family, self.inputs(matrix)
        maximum, diverging = family.maximise(X, offset, weights, start), np.zeros_like(self.kept)
        start = maximum.coefficients
        if maximum.diverging is not None:
            moves = abs(self.basis @ maximum.diverging) * np.nan_to_num(np.ptp(matrix, axis=0))
            diverging, start = self.kept & (moves >= moves.max() / 20), None
            if isinstance(family, Logistic):
                maximum = family.firth(X, offset, weights)
        eta, inverse = offset + X @ maximum.coefficients, maximum.inverse
        residuals, curvatures = family.derivatives(eta, weights)
        squares = weights @ (residuals**2 / np.maximum(curvatures, 1e-100))
        dispersion = squares / (len(X) - X.shape[1])
        if self.design.is_declared:
            covariance = inverse @ self.design.variance(family.scores(X, eta, weights)) @ inverse
        else:
            covariance = inverse * dispersion if isinstance(family, Linear) else inverse
        estimates = self.basis @ maximum.coefficients
        return Fit(estimates, self.basis @ covariance @ self.basis.T, diverging, dispersion, start)

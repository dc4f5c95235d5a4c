"""The regression's coefficients, when some imputed values are all shifted the same way."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.linalg import pinvh
from sklearn.linear_model import LogisticRegression

from ssi.pooling.design import Design
from tasks.modelling.assessment.figures import ShiftedTerm
from tasks.modelling.findings import Coefficient

SHIFTS = (-1.0, -0.5, 0.0, 0.5, 1.0)

_TABLES = 4
_MOST_TERMS = 60
# Too weak to move an estimate, and enough to keep it finite when terms separate the classes.
_INVERSE_PENALTY = 100.0


@dataclass(frozen=True)
class Refits:
    """Completed tables, drawn as for the pooled coefficients and stacked, in standard units."""

    design: Design
    terms: np.ndarray
    response: np.ndarray
    is_logistic: bool
    weights: np.ndarray

    @classmethod
    def draw(
        cls,
        X: pd.DataFrame,
        response: np.ndarray,
        is_logistic: bool,
        seed: int,
        weights: np.ndarray | None = None,
        auxiliary: Sequence[str] = (),
    ) -> Self:
        """Draw the tables. Every row needs a response, which for a logistic fit is 1 or 0."""
        design = Design.read(X, response, weights, auxiliary)
        tables = design.completions(_TABLES, np.random.default_rng(seed))
        chunks = [chunk for table in tables for chunk in table]
        terms, responses, stacked_weights = map(np.concatenate, zip(*chunks, strict=True))
        return cls(design, terms[:, 1:], responses, is_logistic, stacked_weights)

    def shifted_terms(
        self, steps: pd.DataFrame, pooled: Sequence[Coefficient], sampled_share: float
    ) -> tuple[ShiftedTerm, ...]:
        """Each `pooled` coefficient, after the cells are shifted by multiples of their `steps`.

        A term that separates the classes at any shift gets no estimates, since only the penalty
        would set their size.
        """
        names = [str(self.design.names[term]) for term in self.design.kept]
        cells = steps.reindex(columns=names, fill_value=0).to_numpy(float) / self.design.scale[:-1]
        moved = np.tile(cells, (len(self.terms) // len(cells), 1))
        if not moved.any():
            return ()
        logistic = LogisticRegression(C=_INVERSE_PENALTY, solver="newton-cholesky", warm_start=True)
        fits = np.array([self._fit(self.terms + shift * moved, logistic) for shift in SHIFTS])
        slopes, spreads, unshifted = fits[:, 0], fits[:, 1], SHIFTS.index(0)
        moves, widening = slopes - slopes[unshifted], spreads / spreads[unshifted]
        separates = fits[:, 2].max(axis=0)
        ranked = []
        for fitted in pooled:
            if fitted.term in names and fitted.estimate is not None and fitted.high is not None:
                column = names.index(fitted.term)
                estimates = fitted.estimate + moves[:, column]
                half_widths = (fitted.high - fitted.estimate) * widening[:, column]
                if separates[column]:
                    ranked.append(((np.inf, np.inf), ShiftedTerm(fitted.term, (), None)))
                elif np.isfinite(estimates + half_widths).all() and half_widths.all():
                    # A tipping point needs a coefficient that is clear in the sample alone.
                    is_clear = abs(fitted.estimate) * sampled_share**0.5 > half_widths[unshifted]
                    tips_at = tipping_point(estimates, half_widths) if is_clear else None
                    term = ShiftedTerm(fitted.term, tuple(estimates.tolist()), tips_at)
                    order = abs(tips_at or np.inf), -np.ptp(estimates) / half_widths[unshifted]
                    ranked.append((order, term))
        return tuple(term for _, term in sorted(ranked, key=lambda pair: pair[0])[:_MOST_TERMS])

    def _fit(self, terms: np.ndarray, logistic: LogisticRegression) -> np.ndarray:
        """Return three rows: the slopes in the user's units, a multiple of their standard errors,
        and 1 for each term that separates the classes.
        """
        scale, weights = self.design.scale, self.weights
        if self.is_logistic:
            # The response is standardised, so an event lies above 0.
            chances = logistic.fit(terms, self.response > 0, weights).predict_proba(terms)
            weights = weights * chances.prod(axis=1)
        centred = terms - np.average(terms, axis=0, weights=weights)
        inverse = pinvh(centred.T @ (centred * weights[:, None]))
        if self.is_logistic:
            slopes = logistic.coef_[0]
            # One Newton step without the penalty. It adds about a tenth to a diverging slope.
            unpenalised = slopes + inverse @ slopes / _INVERSE_PENALTY
            separates = ~np.isclose(unpenalised, slopes, rtol=0.02, atol=0.001)
            return np.array([slopes / scale[:-1], np.sqrt(inverse.diagonal()), separates])
        slopes = inverse @ (centred.T @ (weights * self.response))
        noise = np.sqrt(np.cov(self.response - centred @ slopes, aweights=weights, ddof=0))
        spreads = noise * np.sqrt(inverse.diagonal())
        return np.array([slopes * scale[-1] / scale[:-1], spreads, np.zeros_like(slopes)])


def tipping_point(estimates: np.ndarray, half_widths: np.ndarray) -> float | None:
    """The least shift, in twentieths, at which the interval's nearer end has reached zero."""
    margins = estimates * np.sign(estimates[SHIFTS.index(0)]) - half_widths
    steps = np.array(sorted(np.arange(-20, 21) / 20, key=abs))
    tipped = steps[np.interp(steps, SHIFTS, margins) <= 0]
    return float(tipped[0]) if len(tipped) else None

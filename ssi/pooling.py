"""Least squares on a table with gaps, pooled over multiple imputations by Rubin's rules."""

import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import pinvh
from scipy.special import stdtrit
from sklearn.utils import check_scalar

from ssi.adaptive.encoding import centre_and_scale
from ssi.adaptive.gaussian import Batch, batches_of, bootstrap_weights, fit_gaussian
from ssi.adaptive.imputer import generator
from ssi.columns import Column, DataWarning, LimitError
from ssi.progress import tracked
from ssi.schema import Schema, align_response
from ssi.threads import quiet_libraries, spans

MAX_TERMS = 600

# Just enough to keep the covariance invertible: more would bias the slopes.
_PRIOR_ROWS = 0.1
_CHUNK_ROWS = 20_000


@dataclass(frozen=True)
class _Design:
    """Standardised terms with gaps, and the response as the last of `features`."""

    names: list[Hashable]
    features: np.ndarray
    centre: np.ndarray
    scale: np.ndarray

    def only(self, terms: list[int]) -> "_Design":
        kept = [*terms, -1]
        names = [self.names[term] for term in terms]
        return _Design(names, self.features[:, kept], self.centre[kept], self.scale[kept])


@quiet_libraries()
def pooled_ols(
    X: Any, y: Any, m: int = 20, random_state: int | np.random.RandomState | None = None
) -> pd.DataFrame:
    """Regress `y` on `X`, with standard errors that allow for the gaps.

    Each of the `m` completed tables comes from a bootstrap refit of one Gaussian over the terms
    and the response. Rows without a response inform that model, but are not regressed.

    Returns
    -------
    DataFrame
        A row for "intercept", each number, and each level of a category but its first
        ("column=level"), with `estimate`, `std_error` and the 95% interval `low` to `high`.
        A term that is empty, constant or a linear function of earlier terms has a row of NaN.
    """
    check_scalar(m, "m", Integral, min_val=2)
    every_term = _read_design(X, y)
    kept = _estimable(every_term.features)
    design = every_term.only(kept)
    n_labelled = int((~np.isnan(design.features[:, -1])).sum())
    if n_labelled <= len(kept) + 1:
        raise ValueError(
            f"{n_labelled} rows have a response, too few for {len(kept)} terms and an intercept."
        )
    _warn_of_strangers(design)
    rng, chunks = generator(random_state), _labelled_chunks(design.features)
    draws = range(m if any(batches for _, batches in chunks) else 1)
    products = (_draw_products(design, chunks, rng) for _ in tracked(draws, "Pooling"))
    fits = np.array([_least_squares(design, product) for product in products])
    pooled = np.full((len(every_term.names) + 1, 4), np.nan)
    pooled[[0, *(term + 1 for term in kept)]] = rubin(
        fits[:, 0], fits[:, 1], n_labelled - len(kept) - 1
    )
    terms = pd.Index(["intercept", *every_term.names], name="term", tupleize_cols=False)
    return pd.DataFrame(pooled, terms, ["estimate", "std_error", "low", "high"])


def rubin(estimates: np.ndarray, variances: np.ndarray, complete_df: int) -> np.ndarray:
    """Pool (m, terms) fits into (terms, 4): estimate, standard error and 95% interval."""
    m, estimate = len(estimates), estimates.mean(axis=0)
    total, df = variances.mean(axis=0), np.full(len(estimate), float(complete_df))
    if m > 1:
        between = (1 + 1 / m) * estimates.var(axis=0, ddof=1)
        total += between
        # Barnard and Rubin (1999), with `lost` the share of the variance that the gaps cause.
        lost = np.minimum(between / np.maximum(total, np.finfo(float).tiny), 1 - 1e-9)
        observed_df = (complete_df + 1) / (complete_df + 3) * complete_df * (1 - lost)
        df = np.maximum(1 / (lost**2 / (m - 1) + 1 / observed_df), 1.0)
    error = np.sqrt(total)
    reach = stdtrit(df, 0.975) * error
    return np.column_stack([estimate, error, estimate - reach, estimate + reach])


def _read_design(X: Any, y: Any) -> _Design:
    schema, given = Schema.infer(X), align_response(X, y)
    response = Column.infer("y", given)
    if response.empty or response.levels is not None:
        found = "has no observed value" if response.empty else "is a category"
        raise ValueError(f"pooled_ols needs a numeric response, but y {found}.")
    n_terms = sum(column.n_levels - 1 if column.levels else 1 for column in schema.columns)
    if n_terms > MAX_TERMS:
        raise LimitError(
            f"The regression has {n_terms:,} terms, and the limit is {MAX_TERMS}. "
            "Leave out columns, or merge rare levels."
        )
    names, terms = [], []
    for column, cells in zip(schema.columns, schema.encode(X).T, strict=True):
        if column.levels is None:
            names.append(column.name)
            terms.append(cells)
        for code, level in list(enumerate(column.levels or ()))[1:]:
            names.append(f"{column.name}={level}")
            terms.append(np.where(np.isnan(cells), np.nan, cells == code))
    raw = np.column_stack([*terms, response.encode(given)])
    observed = (cells[~np.isnan(cells)] for cells in raw.T)
    centre, scale = np.transpose([centre_and_scale(c) if len(c) else (0, 1) for c in observed])
    return _Design(names, (raw - centre) / scale, centre, scale)


def _estimable(features: np.ndarray) -> list[int]:
    """The terms that vary among the rows with a response, and do not repeat earlier terms."""
    terms = features[~np.isnan(features[:, -1]), :-1]
    varying = np.flatnonzero(np.fmax.reduce(terms) > np.fmin.reduce(terms))
    if not len(varying):
        return []
    terms = terms[:, varying]
    prior = np.full(len(varying), _PRIOR_ROWS)
    covariance = fit_gaussian(terms, np.ones(len(terms)), _PRIOR_ROWS, prior).covariance
    kept = [0]
    for term in range(1, len(varying)):
        # With gaps the covariance is never quite singular, so it only names the suspects.
        slopes = np.linalg.solve(covariance[np.ix_(kept, kept)], covariance[kept, term])
        explained = slopes @ covariance[kept, term] / covariance[term, term]
        order = np.argsort(-np.abs(slopes))
        if explained < 0.8 or not _repeats(terms, term, np.array(kept)[order]):
            kept.append(term)
    return varying[kept].tolist()


def _repeats(terms: np.ndarray, term: int, suspects: np.ndarray) -> bool:
    """Whether `term` is a linear function of the first few `suspects` wherever all are observed."""
    for count in np.unique(np.geomspace(1, len(suspects), 8).round().astype(int)):
        rows = terms[:, [*suspects[:count], term]]
        rows = rows[~np.isnan(rows).any(axis=1)]
        if len(rows) < count + 3:
            return False
        rows -= rows.mean(axis=0)
        miss = rows[:, -1] - rows[:, :-1] @ np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0]
        if rows[:, -1].std() > 1e-6 and miss.std() < 1e-6:
            return True
    return False


def _warn_of_strangers(design: _Design) -> None:
    observed = (~np.isnan(design.features[:, :-1])).astype(np.float32)
    apart = np.argwhere(observed.T @ observed == 0)
    if len(apart):
        one, other = (design.names[term] for term in apart[0])
        warnings.warn(
            f"No row has both {one!r} and {other!r}, so the data cannot separate their effects. "
            "The intervals assume that they are unrelated given the other terms and the response.",
            DataWarning,
            stacklevel=3,
        )


def _labelled_chunks(features: np.ndarray) -> list[tuple[np.ndarray, list[Batch]]]:
    labelled = features[~np.isnan(features[:, -1])]
    chunks = [labelled[span] for span in spans(len(labelled), _CHUNK_ROWS)]
    return [(chunk, list(batches_of(np.isnan(chunk)))) for chunk in chunks]


def _draw_products(
    design: _Design, chunks: list[tuple[np.ndarray, list[Batch]]], rng: np.random.Generator
) -> np.ndarray:
    """The cross products of (1, terms, response) in one completed table.

    Draws are neither rounded to levels nor clipped: either would bias the slopes.
    """
    n_rows, width = design.features.shape
    weights, prior = bootstrap_weights(n_rows, rng), np.full(width, _PRIOR_ROWS)
    refit = fit_gaussian(design.features, weights, _PRIOR_ROWS, prior)
    products = np.zeros((width + 1, width + 1))
    for chunk, batches in chunks:
        drawn = refit.complete(chunk, batches) + refit.draw_noise(np.isnan(chunk), batches, rng)
        table = np.column_stack([np.ones(len(drawn)), drawn])
        products += table.T @ table
    return products


def _least_squares(design: _Design, products: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The intercept and slopes in the user's units, and their variances."""
    inverse = pinvh(products[:-1, :-1])
    standard = inverse @ products[:-1, -1]
    squares = max(products[-1, -1] - standard @ products[:-1, -1], 0.0)
    covariance = inverse * squares / (products[0, 0] - len(standard))
    to_units = np.diag(np.append(1.0, 1 / design.scale[:-1]))
    to_units[0, 1:] = -design.centre[:-1] / design.scale[:-1]
    to_units *= design.scale[-1]
    estimates = to_units @ standard
    estimates[0] += design.centre[-1]
    return estimates, np.einsum("ij,jk,ik->i", to_units, covariance, to_units)

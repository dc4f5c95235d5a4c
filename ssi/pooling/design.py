"""The terms of a regression: which of them can be estimated, and their gaps drawn at random."""

import warnings
from collections.abc import Collection, Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ssi.adaptive.learners.gaussian import Gaussian, bootstrap_weights, fit_gaussian
from ssi.adaptive.learners.patterns import Patterns
from ssi.data.columns import DataWarning, LimitError
from ssi.data.schema import Schema
from ssi.numerics.progress import tracked
from ssi.numerics.scaling import centre_and_scale
from ssi.numerics.threads import spans
from ssi.pooling.combination import rubin
from ssi.pooling.covariates import Category, Refit, Refits, Sample, pick
from ssi.prediction.weights import check_weights

MAX_TERMS = 600

# Just enough to keep the covariance invertible: more would bias the slopes.
_PRIOR_ROWS = 0.1
_CHUNK_ROWS = 20_000
_SCREENING_CYCLES = 3  # of EM, where the covariance only suggests collinear terms
# Normal draws do for a category with fewer gaps than this share, and for one with more levels.
_FEW_GAPS, _MOST_LEVELS = 0.03, 12


@dataclass(frozen=True)
class Estimates:
    """The intercept and slopes on standardised terms, and their covariance."""

    coefficients: np.ndarray
    covariance: np.ndarray


class Chunk(NamedTuple):
    """Some rows of a completed table. The first term is 1, and the weights average 1 overall."""

    terms: np.ndarray
    response: np.ndarray
    weights: np.ndarray


def sandwich(
    bread: np.ndarray, table: Iterable[Chunk], residuals: Iterable[np.ndarray]
) -> np.ndarray:
    """Return the covariance of weighted estimates. It does not depend on the weights' scale."""
    meat, count = np.zeros_like(bread), 0
    for chunk, misses in zip(table, residuals, strict=True):
        scores = chunk.terms * (chunk.weights * misses)[:, None]
        meat, count = meat + scores.T @ scores, count + len(scores)
    return bread @ meat @ bread * count / (count - len(bread))


@dataclass(frozen=True)
class Design:
    """The standardised `features`: the `kept` terms, any auxiliary ones, and then the response.

    `names` has all the terms, and `kept` the positions of those that can be estimated. `centre`
    and `scale` are of those and the response. `categories` has the features of each category.
    """

    names: list[Hashable]
    kept: list[int]
    features: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    weights: np.ndarray
    categories: list[list[int]]

    @classmethod
    def read(
        cls,
        X: Any,
        response: np.ndarray,
        sample_weight: Any = None,
        auxiliary: Collection[Hashable] = (),
    ) -> Self:
        weights = check_weights(X, sample_weight, ~np.isnan(response))
        names, terms, columns = _terms(X, auxiliary)
        raw, weights = np.column_stack([*terms, response])[weights > 0], weights[weights > 0]
        observed = (cells[~np.isnan(cells)] for cells in raw.T)
        centre, scale = np.transpose([centre_and_scale(c) if len(c) else (0, 1) for c in observed])
        features = (raw - centre) / scale
        estimable = _estimable(features)
        kept = [term for term in estimable if term < len(names)]
        used, weights = [*kept, -1], weights / weights[~np.isnan(raw[:, -1])].mean()
        features = features[:, [*estimable, -1]]
        categories = list(_categories(features, columns[estimable]))
        design = cls(names, kept, features, centre[used], scale[used], weights, categories)
        if design.residual_df < 1:
            raise ValueError(
                f"{np.isfinite(response).sum()} rows have a response, too few for {len(kept)} "
                "terms and an intercept."
            )
        design._warn_if_never_observed_together()
        return design

    @property
    def residual_df(self) -> int:
        return int((~np.isnan(self.features[:, -1])).sum()) - len(self.kept) - 1

    @property
    def is_weighted(self) -> bool:
        return bool(np.ptp(self.weights) > 0)

    def completions(self, m: int, rng: np.random.Generator) -> Iterator[list[Chunk]]:
        """Yield `m` completed tables of the labelled rows; just one if there is no gap."""
        labelled = np.flatnonzero(~np.isnan(self.features[:, -1]))
        chunks = [labelled[span] for span in spans(len(labelled), _CHUNK_ROWS)]
        patterns = [Patterns.of(np.isnan(self.features[rows])) for rows in chunks]
        prior = np.full(self.features.shape[1], _PRIOR_ROWS)
        fit = partial(fit_gaussian, self.features, prior_rows=_PRIOR_ROWS, prior_squares=prior)
        refit, has_gaps = None, any(one.gaps.any() for one in patterns)
        for _ in tracked(range(m if has_gaps else 1), "Pooling"):
            weights = bootstrap_weights(len(self.features), rng) * self.weights
            # EM must converge: refits that stay near their start make the intervals too narrow.
            refit = fit(weights, start=refit)
            yield list(self._draw(chunks, patterns, refit, weights, rng))

    def pool(self, fits: list[Estimates], complete_df: int) -> pd.DataFrame:
        """Combine the fits in the terms' own units. A term that was not kept has a row of NaN."""
        to_units = np.diag(np.append(1.0, 1 / self.scale[:-1]))
        to_units[0, 1:] = -self.centre[:-1] / self.scale[:-1]
        estimates = np.array([to_units @ fit.coefficients for fit in fits])
        variances = np.array([((to_units @ fit.covariance) * to_units).sum(axis=1) for fit in fits])
        pooled = np.full((len(self.names) + 1, 4), np.nan)
        pooled[[0, *(term + 1 for term in self.kept)]] = rubin(estimates, variances, complete_df)
        terms = pd.Index(["intercept", *self.names], name="term", tupleize_cols=False)
        return pd.DataFrame(pooled, terms, ["estimate", "std_error", "low", "high"])

    def _draw(
        self,
        chunks: list[np.ndarray],
        patterns: list[Patterns],
        refit: Gaussian,
        weights: np.ndarray,
        rng: np.random.Generator,
    ) -> Iterator[Chunk]:
        """Yield the chunks of one completed table, drawn from a bootstrap refit of the Gaussian.

        Numbers are not clipped, as that would bias the slopes.
        """
        for rows, own_patterns in zip(chunks, patterns, strict=True):
            chunk = self.features[rows]
            noise = refit.draw_noise(own_patterns, rng)
            drawn = refit.complete(chunk, own_patterns) + noise
            for own in self.categories:
                _redraw(own, chunk, drawn, refit.precision, weights[rows], rng)
            terms = np.column_stack([np.ones(len(drawn)), drawn[:, : len(self.kept)]])
            yield Chunk(terms, drawn[:, -1], self.weights[rows])

    def _warn_if_never_observed_together(self) -> None:
        observed = (~np.isnan(self.features[:, : len(self.kept)])).astype(np.float32)
        apart = np.argwhere(observed.T @ observed == 0)
        if len(apart):
            one, other = (self.names[self.kept[term]] for term in apart[0])
            warnings.warn(
                f"No row has both {one!r} and {other!r}, so the data cannot separate their "
                "effects. The intervals assume that they are unrelated given the other terms and "
                "the response.",
                DataWarning,
                stacklevel=5,
            )


def _terms(
    X: Any, auxiliary: Collection[Hashable]
) -> tuple[list[Hashable], list[np.ndarray], np.ndarray]:
    """Return the regression's names and terms, and each term's column.

    The terms of `auxiliary` columns follow, unnamed.
    """
    schema = Schema.infer(X)
    if unknown := [name for name in auxiliary if name not in schema.names]:
        raise ValueError(f"auxiliary names {unknown[0]!r}, which is not a column of X.")
    n_terms = sum(column.n_levels - 1 if column.levels else 1 for column in schema.columns)
    if n_terms > MAX_TERMS:
        raise LimitError(
            f"The regression has {n_terms:,} terms, and the limit is {MAX_TERMS}. "
            "Leave out columns, or merge rare levels."
        )
    own: list[tuple[Hashable, np.ndarray, int]] = []
    others: list[tuple[Hashable, np.ndarray, int]] = []
    for j, (column, cells) in enumerate(zip(schema.columns, schema.encode(X).T, strict=True)):
        terms = others if column.name in auxiliary else own
        if column.levels is None:
            terms.append((column.name, cells, j))
        for code, level in list(enumerate(column.levels or ()))[1:]:
            terms.append(
                (f"{column.name}={level}", np.where(np.isnan(cells), np.nan, cells == code), j)
            )
    every = own + others
    return [one[0] for one in own], [one[1] for one in every], np.array([one[2] for one in every])


def _categories(features: np.ndarray, columns: np.ndarray) -> Iterator[list[int]]:
    """Yield the features of each category, or number of two values, whose gaps could matter."""
    for column in np.unique(columns):
        own = np.flatnonzero(columns == column)
        cells = features[~np.isnan(features[:, own[0]]), own[0]]
        is_gappy = len(cells) < (1 - _FEW_GAPS) * len(features)
        if is_gappy and len(own) < _MOST_LEVELS and len(np.unique(cells)) == 2:
            yield own.tolist()


def _redraw(
    own: list[int],
    chunk: np.ndarray,
    drawn: np.ndarray,
    precision: np.ndarray,
    weights: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Replace a category's normal draws by levels. Those draws would weaken its effect.

    Its logistic regression has the response, and the Gaussian's prediction from the other terms.
    """
    gaps = np.isnan(chunk[:, own[0]])
    if gaps.all() or not gaps.any():
        return
    slopes = precision[:, own].copy()
    slopes[[*own, -1]] = 0
    predictions = drawn @ np.linalg.solve(precision[np.ix_(own, own)], slopes.T).T
    X = np.column_stack([np.ones(len(drawn)), predictions, drawn[:, -1], drawn[:, -1] ** 2])
    levels, codes = np.unique(chunk[~gaps][:, own], axis=0, return_inverse=True)
    cells = np.zeros(len(chunk))
    cells[~gaps] = codes
    category = Category(codes, np.flatnonzero(gaps))
    chances = category.log_chances(cells, Refits(Refit), Sample(X, weights * ~gaps, None, rng))
    drawn[np.ix_(gaps, own)] = levels[pick(chances, rng)]


def _estimable(features: np.ndarray) -> list[int]:
    """Return the terms that vary where the response is known, and are not collinear.

    Of a set of collinear terms, the earlier ones are kept.
    """
    terms = features[~np.isnan(features[:, -1]), :-1]
    varying = np.flatnonzero(np.fmax.reduce(terms) > np.fmin.reduce(terms))
    if not len(varying):
        return []
    terms = terms[:, varying]
    prior = np.full(len(varying), _PRIOR_ROWS)
    covariance = fit_gaussian(
        terms, np.ones(len(terms)), _PRIOR_ROWS, prior, cycles=_SCREENING_CYCLES
    ).covariance
    kept = [0]
    for term in range(1, len(varying)):
        # With gaps the covariance is never quite singular, so it only suggests candidates.
        slopes = np.linalg.solve(covariance[np.ix_(kept, kept)], covariance[kept, term])
        explained = slopes @ covariance[kept, term] / covariance[term, term]
        order = np.argsort(-np.abs(slopes))
        if explained < 0.8 or not _is_collinear(terms, term, np.array(kept)[order]):
            kept.append(term)
    return varying[kept].tolist()


def _is_collinear(terms: np.ndarray, term: int, candidates: np.ndarray) -> bool:
    """Whether `term` is a linear function of the first few `candidates`, in complete rows."""
    for count in np.unique(np.geomspace(1, len(candidates), 8).round().astype(int)):
        rows = terms[:, [*candidates[:count], term]]
        rows = rows[~np.isnan(rows).any(axis=1)]
        if len(rows) < count + 3:
            return False
        rows -= rows.mean(axis=0)
        residuals = rows[:, -1] - rows[:, :-1] @ np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0]
        if rows[:, -1].std() > 1e-6 and residuals.std() < 1e-6:
            return True
    return False

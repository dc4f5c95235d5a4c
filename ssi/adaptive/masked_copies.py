"""Training examples with a known truth: copies of rows in which observed cells are hidden.

The cells are hidden in the patterns of the real gaps, so that the copies look like the receivers.
"""

from dataclasses import dataclass, field, fields

import numpy as np

from ssi.adaptive.encoding import Encoding
from ssi.adaptive.learners.patterns import number_patterns
from ssi.adaptive.learners.trend import Completion, Trend, fit_trend
from ssi.numerics.sharing import fitted_once
from ssi.numerics.threads import in_threads

FOLDS = 4
FEWEST_DONORS = 20  # with fewer, a column is imputed by the trend alone

_COPIES_A_ROW = 7
_COPIES_A_GAP, _COPIES_A_GAP_IF_QUICK = 10, 3
_COPIES = (2_000, 150_000)
_COPIES_FOR_RECEIVERS = 30_000
_CANDIDATES = 4  # drawn for each copy, since many would hide only cells that are gaps already
_CHEAP_ENTRIES, _MOST_ENTRIES = 1_000_000, 8_000_000
_RANDOM_PATTERNS = 12
_RANDOM_SHARE = 0.12
_ASSURED_SHARE = 0.15
_FEWEST_COPIES = 8  # that hide a column
_WITHOUT_RESPONSE_SHARE = 0.4


@dataclass(frozen=True)
class IncompleteRows:
    """Rows whose gaps are to be estimated."""

    values: np.ndarray  # (rows, columns)
    completion: Completion
    folds: np.ndarray | None = None  # (rows,) if they are copies of fitted rows


@dataclass(frozen=True)
class MaskedCopies:
    """Copies of rows with extra gaps, each completed by a trend fitted without its row's fold."""

    folds: np.ndarray  # (rows,)
    origin: np.ndarray  # (copies,) the row that each one copies
    hidden: np.ndarray  # (copies, columns)
    truth: np.ndarray  # (copies, features); 0 where the row itself has a gap
    copies: IncompleteRows


@dataclass(frozen=True)
class TrainingData:
    """Everything that a `Learner` may be fitted to."""

    table: np.ndarray  # every row; a column after the `n_covariates` is the response
    n_levels: np.ndarray
    n_covariates: int
    wanted: list[int]  # the columns that are worth a model of their own
    positions: np.ndarray  # the rows of `table` that `masked` was made from
    encoding: Encoding
    trend: Trend
    masked: MaskedCopies
    n_jobs: int
    # The held-out estimates of the copies, by the learners that were fitted so far.
    learned: dict[str, np.ndarray] = field(default_factory=dict)


def mask_copies(
    encoding: Encoding,
    values: np.ndarray,
    weights: np.ndarray,
    n_covariates: int,
    rng: np.random.Generator,
    n_jobs: int | None,
    is_quick: bool = False,
) -> MaskedCopies:
    """Make copies for the fit, with real patterns of gaps and some random ones.

    A column of `values` after the first `n_covariates` is the response.
    """
    gaps = np.isnan(values)
    covariate_gaps = gaps[:, :n_covariates]
    # Few gaps need few examples. A complete table is fitted for new rows, which may have many.
    for_a_gap = _COPIES_A_GAP_IF_QUICK if is_quick else _COPIES_A_GAP
    deserved = for_a_gap * covariate_gaps.sum() or np.inf
    least = max(2 * len(values), _CHEAP_ENTRIES // len(encoding.column), _COPIES[0])
    size = _size(encoding, len(values), min(max(deserved, least), _COPIES[1]))
    origin = rng.integers(len(values), size=_CANDIDATES * size)
    patterns = draw_patterns(covariate_gaps, weights, _CANDIDATES * size, rng)
    origin, patterns = _useful_copies(covariate_gaps, origin, patterns, covariate_gaps, rng)
    patterns = hide_response(patterns, gaps.shape[1], rng)
    return complete_copies(
        encoding, values, weights, _assign_folds(gaps, rng), origin, patterns, n_jobs
    )


def mask_copies_like(
    receivers: np.ndarray,
    encoding: Encoding,
    values: np.ndarray,
    weights: np.ndarray,
    folds: np.ndarray | None,
    rng: np.random.Generator,
) -> MaskedCopies:
    """Make copies with only the patterns in `receivers` (rows, columns), in the fit's `folds`."""
    gaps = np.isnan(values)
    size = _size(encoding, len(values), _COPIES_FOR_RECEIVERS)
    origin, templates = (
        rng.integers(len(rows), size=_CANDIDATES * size) for rows in (values, receivers)
    )
    origin, patterns = _useful_copies(gaps, origin, receivers[templates], receivers, rng)
    folds = _assign_folds(gaps, rng) if folds is None else folds
    return complete_copies(encoding, values, weights, folds, origin, patterns, None)


def _size(encoding: Encoding, n_rows: int, most: float) -> int:
    size = int(np.clip(_COPIES_A_ROW * n_rows, _COPIES[0], most))
    return min(size, _MOST_ENTRIES // len(encoding.column))


def complete_copies(
    encoding: Encoding,
    values: np.ndarray,
    weights: np.ndarray,
    folds: np.ndarray,
    origin: np.ndarray,
    patterns: np.ndarray,
    n_jobs: int | None,
) -> MaskedCopies:
    features, hidden = encoding.encode(values), patterns & ~np.isnan(values)[origin]
    copies = np.where(hidden[:, encoding.column], np.nan, features[origin])

    def fit(held_out: int) -> Trend:
        # The only row of a table cannot be held out.
        others = weights * ((folds != held_out) | (folds == held_out).all())
        return fit_trend(encoding, features, others)

    trends = fitted_once(
        lambda: list(in_threads(fit, range(FOLDS), n_jobs)), features, weights, folds
    )

    def complete(held_out: int) -> Completion:
        return trends[held_out].complete(encoding, copies[folds[origin] == held_out])

    parts = list(in_threads(complete, range(FOLDS), n_jobs))
    completion = _joined(parts, np.argsort(np.argsort(folds[origin], kind="stable")))
    rows = IncompleteRows(np.where(hidden, np.nan, values[origin]), completion, folds[origin])
    return MaskedCopies(folds, origin, hidden, np.nan_to_num(features[origin]), rows)


def _assign_folds(gaps: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Assign folds stratified by pattern, so that each gets its share of a scarce source."""
    order = np.lexsort((rng.random(len(gaps)), number_patterns(gaps)))
    return np.argsort(order) % FOLDS


def hide_response(patterns: np.ndarray, n_columns: int, rng: np.random.Generator) -> np.ndarray:
    """Extend the covariates' `patterns` to the response, and hide it in some of them.

    One model serves both fitted rows, which have a response, and new rows, which do not.
    """
    draws = rng.random((len(patterns), n_columns - patterns.shape[1]))
    return np.hstack([patterns, draws < _WITHOUT_RESPONSE_SHARE])


def _useful_copies(
    gaps: np.ndarray,
    origin: np.ndarray,
    patterns: np.ndarray,
    receivers: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Keep the candidates that hide an observed cell, and add some for every column.

    Returns the rows to copy and the patterns to hide in them, in random order.
    """
    size = len(origin) // _CANDIDATES
    useful = np.flatnonzero((patterns & ~gaps[origin]).any(axis=1))[:size]
    origins, all_patterns = [origin[useful]], [patterns[useful]]
    # Chance alone could leave out a column with few donors, or with few receivers.
    counts = (all_patterns[0] & ~gaps[origins[0]]).sum(axis=0)
    for column, lacking in enumerate(receivers.T):
        assured = max(_FEWEST_COPIES - counts[column], int(_ASSURED_SHARE * size / gaps.shape[1]))
        origins.append(np.resize(rng.permutation(np.flatnonzero(~gaps[:, column])), assured))
        eligible = np.flatnonzero(lacking) if lacking.any() else len(lacking)
        templates = rng.choice(eligible, size=assured)
        all_patterns.append(receivers[templates] | (np.arange(gaps.shape[1]) == column))
    order = rng.permutation(sum(map(len, origins)))
    return np.concatenate(origins)[order], np.vstack(all_patterns)[order]


def draw_patterns(
    gaps: np.ndarray, weights: np.ndarray, size: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw `size` patterns of gaps: mostly real ones, and random ones to prepare for new rows."""
    block = number_patterns(gaps.T)
    whole_blocks = (rng.random((_RANDOM_PATTERNS, block.max() + 1)) < 0.3)[:, block]
    cells = rng.random((_RANDOM_PATTERNS, gaps.shape[1])) < 0.25
    random_patterns = np.vstack([whole_blocks, cells])
    patterns = random_patterns[rng.integers(len(random_patterns), size=size)]
    chance = weights * gaps.any(axis=1)
    if chance.any():
        real = rng.random(size) >= _RANDOM_SHARE
        patterns[real] = gaps[rng.choice(len(gaps), size=real.sum(), p=chance / chance.sum())]
    return patterns


def _joined(parts: list[Completion], order: np.ndarray) -> Completion:
    names = [one.name for one in fields(Completion)]
    return Completion(
        *(np.vstack([getattr(part, name) for part in parts])[order] for name in names)
    )

"""Rehearsal: hide observed cells in the shape of the real gaps, so donors look like receivers."""

from dataclasses import dataclass, fields

import numpy as np

from ssi.adaptive.encoding import Encoding
from ssi.adaptive.learners.gaussian import number_patterns
from ssi.adaptive.learners.trend import Completion, Trend, fit_trend
from ssi.numerics.threads import in_threads

FOLDS = 4
FEWEST_DONORS = 20  # for anything but the trend

_COPIES_A_ROW = 7
_COPIES = (2_000, 150_000)
_COPIES_FOR_RECEIVERS = 30_000
_CANDIDATES = 4  # for each copy, since many would hide only what their row lacks anyway
_MOST_ENTRIES = 8_000_000
_INVENTED_PATTERNS = 12
_INVENTED_SHARE = 0.12
_ASSURED_SHARE = 0.15
_WITHOUT_RESPONSE_SHARE = 0.4


@dataclass(frozen=True)
class GappyRows:
    """Rows whose gaps are to be estimated."""

    values: np.ndarray  # (rows, columns)
    completion: Completion
    folds: np.ndarray | None = None  # (rows,) if they are copies of fitted rows


@dataclass(frozen=True)
class Rehearsal:
    """Copies of rows with further gaps, each completed by a trend that never saw its fold."""

    folds: np.ndarray  # (rows,)
    origin: np.ndarray  # (copies,) the row that each one copies
    hidden: np.ndarray  # (copies, columns)
    truth: np.ndarray  # (copies, features); 0 where the row itself has a gap
    copies: GappyRows


@dataclass(frozen=True)
class TrainingData:
    """All that an estimate may learn from."""

    table: np.ndarray  # every row; a column after the `n_covariates` is the response
    n_levels: np.ndarray
    n_covariates: int
    wanted: list[int]  # the columns that are worth a model of their own
    positions: np.ndarray  # the rows of `table` that were rehearsed
    encoding: Encoding
    trend: Trend
    rehearsal: Rehearsal
    n_jobs: int | None


def rehearse(
    encoding: Encoding,
    values: np.ndarray,
    weights: np.ndarray,
    n_covariates: int,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> Rehearsal:
    """Prepare for any receiver. A column of `values` after the `n_covariates` is the response."""
    gaps = np.isnan(values)
    size = _size(encoding, len(values), _COPIES[1])
    own = gaps[:, :n_covariates]
    origin = rng.integers(len(values), size=_CANDIDATES * size)
    origin, shapes = _useful_copies(
        own, origin, draw_shapes(own, weights, _CANDIDATES * size, rng), own, rng
    )
    shapes = hide_response(shapes, gaps.shape[1], rng)
    return _completed(encoding, values, weights, _deal_folds(gaps, rng), origin, shapes, n_jobs)


def rehearse_for(
    receivers: np.ndarray,
    encoding: Encoding,
    values: np.ndarray,
    weights: np.ndarray,
    folds: np.ndarray | None,
    rng: np.random.Generator,
) -> Rehearsal:
    """Rehearse just the gaps (rows, columns) of these `receivers`, in the `folds` of the fit."""
    gaps = np.isnan(values)
    size = _size(encoding, len(values), _COPIES_FOR_RECEIVERS)
    origin, like = (
        rng.integers(len(rows), size=_CANDIDATES * size) for rows in (values, receivers)
    )
    origin, shapes = _useful_copies(gaps, origin, receivers[like], receivers, rng)
    folds = _deal_folds(gaps, rng) if folds is None else folds
    return _completed(encoding, values, weights, folds, origin, shapes, None)


def _size(encoding: Encoding, n_rows: int, most: int) -> int:
    size = int(np.clip(_COPIES_A_ROW * n_rows, _COPIES[0], most))
    return min(size, _MOST_ENTRIES // len(encoding.column))


def _completed(
    encoding: Encoding,
    values: np.ndarray,
    weights: np.ndarray,
    folds: np.ndarray,
    origin: np.ndarray,
    shapes: np.ndarray,
    n_jobs: int | None,
) -> Rehearsal:
    features, hidden = encoding.encode(values), shapes & ~np.isnan(values)[origin]
    copies = np.where(hidden[:, encoding.column], np.nan, features[origin])

    def complete(held_out: int) -> Completion:
        # The only row of a table cannot be held out.
        others = weights * ((folds != held_out) | (folds == held_out).all())
        trend = fit_trend(encoding, features, others)
        return trend.complete(encoding, copies[folds[origin] == held_out])

    parts = list(in_threads(complete, range(FOLDS), n_jobs))
    completion = _joined(parts, np.argsort(np.argsort(folds[origin], kind="stable")))
    rows = GappyRows(np.where(hidden, np.nan, values[origin]), completion, folds[origin])
    return Rehearsal(folds, origin, hidden, np.nan_to_num(features[origin]), rows)


def _deal_folds(gaps: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Deal pattern by pattern, so that each fold gets its share of a scarce source."""
    order = np.lexsort((rng.random(len(gaps)), number_patterns(gaps)))
    return np.argsort(order) % FOLDS


def hide_response(shapes: np.ndarray, n_columns: int, rng: np.random.Generator) -> np.ndarray:
    """Widen the covariates' `shapes`. New rows lack the response, and one model serves all rows."""
    draws = rng.random((len(shapes), n_columns - shapes.shape[1]))
    return np.hstack([shapes, draws < _WITHOUT_RESPONSE_SHARE])


def _useful_copies(
    gaps: np.ndarray,
    origin: np.ndarray,
    shapes: np.ndarray,
    receivers: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """From candidates, return rows to copy and the shapes to hide in them, in random order."""
    size = len(origin) // _CANDIDATES
    useful = np.flatnonzero((shapes & ~gaps[origin]).any(axis=1))[:size]
    origins, all_shapes = [origin[useful]], [shapes[useful]]
    # Chance alone could leave out a column with few donors, or with few receivers.
    assured = max(8, int(_ASSURED_SHARE * size / gaps.shape[1]))
    for column, lacking in enumerate(receivers.T):
        origins.append(np.resize(rng.permutation(np.flatnonzero(~gaps[:, column])), assured))
        like = rng.choice(np.flatnonzero(lacking) if lacking.any() else len(lacking), size=assured)
        all_shapes.append(receivers[like] | (np.arange(gaps.shape[1]) == column))
    order = rng.permutation(sum(map(len, origins)))
    return np.concatenate(origins)[order], np.vstack(all_shapes)[order]


def draw_shapes(
    gaps: np.ndarray, weights: np.ndarray, size: int, rng: np.random.Generator
) -> np.ndarray:
    """Mostly real patterns; the invented ones prepare for gaps that only new rows will have."""
    block = number_patterns(gaps.T)
    whole_blocks = (rng.random((_INVENTED_PATTERNS, block.max() + 1)) < 0.3)[:, block]
    cells = rng.random((_INVENTED_PATTERNS, gaps.shape[1])) < 0.25
    invented = np.vstack([whole_blocks, cells])
    shapes = invented[rng.integers(len(invented), size=size)]
    chance = weights * gaps.any(axis=1)
    if chance.any():
        real = rng.random(size) >= _INVENTED_SHARE
        shapes[real] = gaps[rng.choice(len(gaps), size=real.sum(), p=chance / chance.sum())]
    return shapes


def _joined(parts: list[Completion], order: np.ndarray) -> Completion:
    names = [field.name for field in fields(Completion)]
    return Completion(
        *(np.vstack([getattr(part, name) for part in parts])[order] for name in names)
    )

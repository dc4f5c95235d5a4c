"""Rehearsal: hide observed cells in the shape of the real gaps, so donors look like receivers."""

from dataclasses import dataclass, fields

import numpy as np

from ssi.adaptive.encoding import Encoding
from ssi.adaptive.gaussian import number_patterns
from ssi.adaptive.trend import Completion, fit_trend
from ssi.threads import in_threads

FOLDS = 4

_COPIES_A_ROW = 7
_COPIES = (2_000, 150_000)
_MOST_ENTRIES = 8_000_000
_INVENTED_PATTERNS = 12
_INVENTED_SHARE = 0.12
_ASSURED_SHARE = 0.15
_WITHOUT_RESPONSE_SHARE = 0.4


@dataclass(frozen=True)
class Rehearsal:
    """Copies of rows with further gaps, each completed by a trend that never saw its fold."""

    origin: np.ndarray  # (copies,) the row that each one copies
    fold: np.ndarray  # (copies,) shared by all copies of a row
    hidden: np.ndarray  # (copies, columns)
    truth: np.ndarray  # (copies, features); 0 where the row itself has a gap
    completion: Completion


def rehearse(
    encoding: Encoding,
    values: np.ndarray,
    weights: np.ndarray,
    n_covariates: int,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> Rehearsal:
    """A column of `values` after the `n_covariates` is the response."""
    gaps, features = np.isnan(values), encoding.encode(values)
    size = min(np.clip(_COPIES_A_ROW * len(values), *_COPIES), _MOST_ENTRIES // features.shape[1])
    origin, shapes = _draw_copies(gaps[:, :n_covariates], weights, int(size), rng)
    # New rows come without a response, and the same model must serve them.
    response = rng.random((len(origin), gaps.shape[1] - n_covariates)) < _WITHOUT_RESPONSE_SHARE
    hidden = np.hstack([shapes, response]) & ~gaps[origin]
    fold = _deal_folds(gaps, rng)
    copies = np.where(hidden[:, encoding.column], np.nan, features[origin])

    def complete(held_out: int) -> Completion:
        # The only row of a table cannot be held out.
        others = weights * ((fold != held_out) | (len(fold) == 1))
        trend = fit_trend(encoding, features, others)
        return trend.complete(encoding, copies[fold[origin] == held_out])

    parts = list(in_threads(complete, range(FOLDS), n_jobs))
    completion = _joined(parts, np.argsort(np.argsort(fold[origin], kind="stable")))
    return Rehearsal(origin, fold[origin], hidden, np.nan_to_num(features[origin]), completion)


def _deal_folds(gaps: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Deal pattern by pattern, so that each fold gets its share of a scarce source."""
    order = np.lexsort((rng.random(len(gaps)), number_patterns(gaps)))
    return np.argsort(order) % FOLDS


def _draw_copies(
    gaps: np.ndarray, weights: np.ndarray, size: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return rows to copy and the shapes to hide in them, in random order."""
    origin = rng.integers(len(gaps), size=4 * size)
    shapes = _draw_shapes(gaps, weights, len(origin), rng)
    useful = np.flatnonzero((shapes & ~gaps[origin]).any(axis=1))[:size]
    origins, all_shapes = [origin[useful]], [shapes[useful]]
    # Chance alone could leave out a column with few donors, or with few receivers.
    assured = max(8, int(_ASSURED_SHARE * size / gaps.shape[1]))
    for column, lacking in enumerate(gaps.T):
        origins.append(np.resize(rng.permutation(np.flatnonzero(~lacking)), assured))
        like = rng.choice(np.flatnonzero(lacking) if lacking.any() else len(gaps), size=assured)
        all_shapes.append(gaps[like] | (np.arange(gaps.shape[1]) == column))
    order = rng.permutation(sum(map(len, origins)))
    return np.concatenate(origins)[order], np.vstack(all_shapes)[order]


def _draw_shapes(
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

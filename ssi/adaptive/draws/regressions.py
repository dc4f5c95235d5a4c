"""How the draws of a row's earlier gaps move the next one, and how unsure its estimate is."""

from dataclasses import dataclass, replace

import numpy as np

from ssi.adaptive.draws.partial_draw import PartialDraw
from ssi.adaptive.draws.scales import DrawScale, ScoreScale
from ssi.adaptive.learners.gaussian import bootstrap_weights

_RIDGES = np.geomspace(0.03, 3e4, 11)  # in donors that show no tie
_PRIOR_DONORS = 4.0


@dataclass(frozen=True)
class HiddenCopies:
    """The rehearsed copies in which one column was hidden. Each array is (copies,)."""

    copies: np.ndarray
    rows: np.ndarray  # that they copy
    folds: np.ndarray
    truth: np.ndarray

    @property
    def copies_a_row(self) -> float:
        return len(self.rows) / len(np.unique(self.rows))


@dataclass(frozen=True)
class ResidualRegression:
    """Slopes on the misses of the `earlier` features.

    Skewed amounts can be tied by their ranks or, like parts and their total, as they stand. So a
    number has `plain` slopes too, and the estimate that these give is one more input.
    """

    gauge: DrawScale
    earlier: np.ndarray
    plain: np.ndarray | None  # (earlier, 1)
    slopes: np.ndarray  # (inputs, features)

    def centres(self, draft: PartialDraw, rows: np.ndarray) -> np.ndarray:
        """What to expect of the column in `rows`, in the gauge's units."""
        return draft.expected(rows, self.gauge) + self.inputs(draft, rows) @ self.slopes

    def inputs(self, draft: PartialDraw, rows: np.ndarray) -> np.ndarray:
        cells, encoding, column = np.ix_(rows, self.earlier), draft.encoding, self.gauge.column
        if self.plain is None:
            return draft.gauged_misses[cells]
        misses = draft.misses[cells]
        moved = draft.estimates[rows, encoding.span(column)] + misses @ self.plain
        pull = self.gauge.measure(encoding.decode(moved, column)) - draft.expected(rows, self.gauge)
        return np.hstack([draft.gauged_misses[cells], pull * misses.any(axis=1, keepdims=True)])


def fit_residual_regression(
    draft: PartialDraw, gauge: DrawScale, related: np.ndarray, sample: HiddenCopies
) -> ResidualRegression:
    """Learn from copies in `draft`, in which the `related` columns are settled."""
    encoding, copies = draft.encoding, sample.copies
    earlier = np.flatnonzero(np.isin(encoding.column, related) & draft.misses[copies].any(axis=0))
    columns, plain = encoding.column[earlier], None
    if isinstance(gauge, ScoreScale):
        estimates = draft.estimates[copies, encoding.span(gauge.column)]
        misses = encoding.encode_column(sample.truth, gauge.column) - estimates
        plain = _ridge(draft.misses[np.ix_(copies, earlier)], misses, columns, sample)
        columns = np.append(columns, gauge.column)
    ties = ResidualRegression(gauge, earlier, plain, np.empty(0))
    misses = gauge.measure(sample.truth) - draft.expected(copies, gauge)
    return replace(ties, slopes=_ridge(ties.inputs(draft, copies), misses, columns, sample))


def _ridge(
    earlier: np.ndarray, misses: np.ndarray, columns: np.ndarray, sample: HiddenCopies
) -> np.ndarray:
    """Slopes (inputs, features), with the ridge chosen by folds. `columns` own the inputs."""
    mean_squares = (earlier**2).sum(axis=0) / np.maximum((earlier != 0).sum(axis=0), 1)
    # One scale for all of a category's indicators, so that a rare level is shrunk the most.
    scales = np.sqrt(np.bincount(columns, mean_squares)[columns] * sample.copies_a_row) + 1e-9
    inputs, errors = earlier / scales, np.zeros(len(_RIDGES))
    squares, products = inputs.T @ inputs, inputs.T @ misses
    for held in (sample.folds == fold for fold in np.unique(sample.folds)):
        held_squares, held_products = inputs[held].T @ inputs[held], inputs[held].T @ misses[held]
        slopes = _ridge_path(squares - held_squares, products - held_products, _RIDGES)
        errors += (slopes * (held_squares @ slopes - 2 * held_products)).sum(axis=(1, 2))
    return _ridge_path(squares, products, _RIDGES[[errors.argmin()]])[0] / scales[:, None]


@dataclass(frozen=True)
class BootstrapShift:
    """How a linear fit to the donors would differ, had they been another sample of people."""

    influence: np.ndarray  # (1 + inputs, copies) of a copy's error on the intercept and slopes
    errors: np.ndarray  # (copies, features)
    donor: np.ndarray  # (copies,) counted from 0

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """The change (1 + inputs, features) under one bootstrap."""
        extra = bootstrap_weights(self.donor.max() + 1, rng)[self.donor] - 1
        return self.influence @ (extra[:, None] * self.errors)


def fit_bootstrap_shift(
    inputs: np.ndarray, errors: np.ndarray, sample: HiddenCopies
) -> BootstrapShift:
    design = np.column_stack([np.ones(len(inputs)), inputs])
    prior = np.append(0.0, np.full(inputs.shape[1], _PRIOR_DONORS * sample.copies_a_row))
    influence = np.linalg.solve(design.T @ design + np.diag(prior), design.T)
    return BootstrapShift(influence, errors, np.unique(sample.rows, return_inverse=True)[1])


def _ridge_path(squares: np.ndarray, products: np.ndarray, ridges: np.ndarray) -> np.ndarray:
    sizes, directions = np.linalg.eigh(squares)
    return directions @ (directions.T @ products / (sizes + ridges[:, None])[:, :, None])

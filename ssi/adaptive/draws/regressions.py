"""Two corrections to a draw's mean: for the row's earlier draws, and for model uncertainty."""

from dataclasses import dataclass, replace

import numpy as np

from ssi.adaptive.draws.partial_draw import PartialDraw
from ssi.adaptive.draws.scales import DrawScale, ScoreScale
from ssi.adaptive.learners.gaussian import bootstrap_weights

_RIDGES = np.geomspace(0.03, 3e4, 11)  # as a number of prior donors with no correlation
_PRIOR_DONORS = 4.0


@dataclass(frozen=True)
class ColumnCopies:
    """The masked copies in which one column was hidden. Each array is (copies,)."""

    copies: np.ndarray
    rows: np.ndarray  # the fitted rows that they copy
    folds: np.ndarray
    truth: np.ndarray

    @property
    def copies_a_row(self) -> float:
        return len(self.rows) / len(np.unique(self.rows))


@dataclass(frozen=True)
class ResidualRegression:
    """A regression of one column's residual on those of the `earlier` features, already drawn.

    Skewed amounts may be related through their ranks, or linearly, as parts are to their total. So
    a number also has `linear_slopes` in standard units, and the shift that these predict is one
    more input.
    """

    draw_scale: DrawScale
    earlier: np.ndarray
    linear_slopes: np.ndarray | None  # (earlier, 1)
    slopes: np.ndarray  # (inputs, features)

    def centres(self, partial: PartialDraw, rows: np.ndarray) -> np.ndarray:
        """Return the column's expected value in `rows` given the earlier draws, on its scale."""
        return partial.expected(rows, self.draw_scale) + self.inputs(partial, rows) @ self.slopes

    def inputs(self, partial: PartialDraw, rows: np.ndarray) -> np.ndarray:
        encoding, column = partial.encoding, self.draw_scale.column
        cells = np.ix_(rows, self.earlier)
        if self.linear_slopes is None:
            return partial.scaled_residuals[cells]
        residuals, expected = partial.residuals[cells], partial.expected(rows, self.draw_scale)
        moved = partial.estimates[rows, encoding.span(column)] + residuals @ self.linear_slopes
        shift = self.draw_scale.measure(encoding.decode(moved, column)) - expected
        has_draws = residuals.any(axis=1, keepdims=True)
        return np.hstack([partial.scaled_residuals[cells], shift * has_draws])


def fit_residual_regression(
    partial: PartialDraw, draw_scale: DrawScale, related: np.ndarray, sample: ColumnCopies
) -> ResidualRegression:
    """Fit to the copies in `partial`, in which the `related` columns are already recorded."""
    encoding, copies = partial.encoding, sample.copies
    is_drawn = partial.residuals[copies].any(axis=0)
    earlier = np.flatnonzero(np.isin(encoding.column, related) & is_drawn)
    columns, linear_slopes = encoding.column[earlier], None
    if isinstance(draw_scale, ScoreScale):
        estimates = partial.estimates[copies, encoding.span(draw_scale.column)]
        residuals = encoding.encode_column(sample.truth, draw_scale.column) - estimates
        inputs = partial.residuals[np.ix_(copies, earlier)]
        linear_slopes = _ridge(inputs, residuals, columns, sample)
        columns = np.append(columns, draw_scale.column)
    regression = ResidualRegression(draw_scale, earlier, linear_slopes, np.empty(0))
    residuals = draw_scale.measure(sample.truth) - partial.expected(copies, draw_scale)
    slopes = _ridge(regression.inputs(partial, copies), residuals, columns, sample)
    return replace(regression, slopes=slopes)


def _ridge(
    earlier: np.ndarray, residuals: np.ndarray, columns: np.ndarray, sample: ColumnCopies
) -> np.ndarray:
    """Return ridge slopes (inputs, features), with the penalty chosen by cross-validation.

    `columns` gives the column that each input belongs to.
    """
    mean_squares = (earlier**2).sum(axis=0) / np.maximum((earlier != 0).sum(axis=0), 1)
    # One scale for all of a category's indicators, so that a rare level is shrunk the most.
    scales = np.sqrt(np.bincount(columns, mean_squares)[columns] * sample.copies_a_row) + 1e-9
    inputs, errors = earlier / scales, np.zeros(len(_RIDGES))
    squares, products = inputs.T @ inputs, inputs.T @ residuals
    for held_out in (sample.folds == fold for fold in np.unique(sample.folds)):
        held_squares = inputs[held_out].T @ inputs[held_out]
        held_products = inputs[held_out].T @ residuals[held_out]
        slopes = _ridge_path(squares - held_squares, products - held_products, _RIDGES)
        errors += (slopes * (held_squares @ slopes - 2 * held_products)).sum(axis=(1, 2))
    return _ridge_path(squares, products, _RIDGES[[errors.argmin()]])[0] / scales[:, None]


@dataclass(frozen=True)
class BootstrapShift:
    """How a linear fit to the donors would change under a Bayesian bootstrap of them.

    This first-order approximation brings in the model's uncertainty without refitting it.
    """

    influence: np.ndarray  # (1 + inputs, copies) of a copy's error on the intercept and slopes
    errors: np.ndarray  # (copies, features)
    donor: np.ndarray  # (copies,) counted from 0

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Return the change (1 + inputs, features) in the coefficients under one bootstrap."""
        extra = bootstrap_weights(self.donor.max() + 1, rng)[self.donor] - 1
        return self.influence @ (extra[:, None] * self.errors)


def fit_bootstrap_shift(
    inputs: np.ndarray, errors: np.ndarray, sample: ColumnCopies
) -> BootstrapShift:
    design = np.column_stack([np.ones(len(inputs)), inputs])
    prior = np.append(0.0, np.full(inputs.shape[1], _PRIOR_DONORS * sample.copies_a_row))
    influence = np.linalg.solve(design.T @ design + np.diag(prior), design.T)
    return BootstrapShift(influence, errors, np.unique(sample.rows, return_inverse=True)[1])


def _ridge_path(squares: np.ndarray, products: np.ndarray, ridges: np.ndarray) -> np.ndarray:
    eigenvalues, eigenvectors = np.linalg.eigh(squares)
    return eigenvectors @ (eigenvectors.T @ products / (eigenvalues + ridges[:, None])[:, :, None])

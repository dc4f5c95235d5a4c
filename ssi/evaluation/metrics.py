"""Errors of imputation, and losses of prediction. None stands for a figure that is undefined."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ssi.data.columns import FittedColumn

_SMALLEST_PROBABILITY = 1e-15


@dataclass(frozen=True)
class ImputationError:
    """Errors over the hidden cells.

    overall : mean squared error of the numbers, each column in units of its variance
    share_wrong : share of the categories' cells that are wrong
    by_column : whichever of those two applies, for each column that has a hidden cell
    """

    overall: float | None
    std_error: float | None
    share_wrong: float | None
    by_column: dict[Hashable, float]
    n_cells: int


def imputation_error(
    truth: pd.DataFrame,
    filled: pd.DataFrame,
    hidden: pd.DataFrame,
    weights: np.ndarray | None = None,
) -> ImputationError:
    """Compare `filled` with `truth` in the `hidden` cells. Rows are matched by position."""
    # The first index is 0 for numbers and 1 for categories.
    sums, counts = np.zeros((2, 2, len(truth)))
    by_column, n_cells, weights = {}, 0, np.ones(len(truth)) if weights is None else weights
    for name, cells in truth.items():
        scored = hidden[name].to_numpy(dtype=bool) & cells.notna().to_numpy() & (weights > 0)
        if scored.any():
            column = FittedColumn.infer(name, cells)
            losses = _cell_losses(column, cells, filled[name], scored)
            by_column[name] = float(np.average(losses, weights=weights[scored]))
            sums[int(column.levels is not None), scored] += losses * weights[scored]
            counts[int(column.levels is not None), scored] += weights[scored]
            n_cells += len(losses)
    overall, std_error = _mean_by_rows(sums[0], counts[0])
    share_wrong, _ = _mean_by_rows(sums[1], counts[1])
    return ImputationError(overall, std_error, share_wrong, by_column, n_cells)


def prediction_losses(truth: ArrayLike, predicted: ArrayLike | pd.DataFrame) -> np.ndarray:
    """Return each row's squared error, NaN where `truth` is missing.

    If `predicted` is a DataFrame of probabilities with a column for each level, the loss is the
    negative log probability of the true level.
    """
    response = pd.Series(truth)
    if not isinstance(predicted, pd.DataFrame):
        return (response.to_numpy(float, na_value=np.nan) - np.asarray(predicted, dtype=float)) ** 2
    codes = predicted.columns.astype(object).get_indexer(response.astype(object))
    chances = np.where(codes >= 0, predicted.to_numpy(float)[np.arange(len(codes)), codes], 0)
    return np.where(response.isna(), np.nan, -np.log(np.maximum(chances, _SMALLEST_PROBABILITY)))


def _cell_losses(
    column: FittedColumn, truth: pd.Series, filled: pd.Series, scored: np.ndarray
) -> np.ndarray:
    guesses = filled[scored]
    if guesses.isna().any():
        raise ValueError(f"Column {column.name!r} still has gaps in cells that are to be scored.")
    if column.levels is not None:
        return (truth[scored].to_numpy(object) != guesses.to_numpy(object)).astype(float)
    values = column.encode(truth)
    scale = np.nanstd(values) if column.high > column.low else 1.0
    return ((values[scored] - guesses.to_numpy(float)) / scale) ** 2


def _mean_by_rows(sums: np.ndarray, counts: np.ndarray) -> tuple[float | None, float | None]:
    """Return the mean loss and its standard error, clustered by row."""
    n_rows = np.count_nonzero(counts)
    if n_rows == 0:
        return None, None
    mean = float(sums.sum() / counts.sum())
    if n_rows == 1:
        return mean, None
    scatter = ((sums - mean * counts) ** 2).sum() * n_rows / (n_rows - 1)
    return mean, float(np.sqrt(scatter) / counts.sum())

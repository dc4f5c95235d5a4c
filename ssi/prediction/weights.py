"""Sample weights: how many records each row stands for."""

from typing import Any

import numpy as np

from ssi.data.schema import align_response


def check_weights(X: Any, sample_weight: Any, is_labelled: np.ndarray) -> np.ndarray:
    """Return a weight for each row of `X`, matched to it as `y` is. None gives ones.

    A row without a response needs no weight. Weights that average less than 1 are shares, and are
    scaled up, since a penalty is measured in rows.
    """
    if sample_weight is None:
        return np.ones(len(is_labelled))
    if np.asarray(sample_weight).ndim != 1:
        raise ValueError("sample_weight must have one dimension, with a number for each row.")
    given = align_response(X, sample_weight, "sample_weight")
    try:
        weights = given.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"sample_weight must hold numbers: {error}.") from None
    is_bad = (np.isnan(weights) & is_labelled) | np.isinf(weights) | (weights < 0)
    if is_bad.any():
        row = int(is_bad.argmax())
        raise ValueError(
            f"sample_weight must be finite and not negative, but is {weights[row]} in row "
            f"{given.index[row]!r}. A weight of 0 leaves a row out."
        )
    if not (weights > 0).any():
        raise ValueError("sample_weight is zero or missing in every row, so no row is left.")
    mean = weights[weights > 0].mean()
    return np.where(np.isnan(weights), mean, weights) / min(mean, 1)


def whole_repeats(weights: np.ndarray) -> np.ndarray:
    """Round `weights` to whole numbers, carrying each remainder on to the next row."""
    return np.diff(np.round(np.cumsum(weights)), prepend=0).astype(np.intp)


def resampled(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return as many `rows` in their order, each about as often as its weight says."""
    return rows.repeat(whole_repeats(weights / weights.mean()))

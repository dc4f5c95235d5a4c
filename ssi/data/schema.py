"""Convert between a user's table and the typed arrays that the statistics work on."""

import warnings
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from ssi.data.columns import DataWarning, FittedColumn, LimitError
from ssi.data.frames import has_names, to_pandas
from ssi.storage import stored

MAX_COLUMNS = 1_000
MAX_TOTAL_LEVELS = 4_000


@stored("schema")
@dataclass(frozen=True)
class Schema:
    """The columns of a fitted table. They are matched by name when `named`, else by position."""

    columns: tuple[FittedColumn, ...]
    named: bool

    @classmethod
    def infer(cls, X: Any, categorical: Iterable[Hashable] | None = None) -> Self:
        """Describe a DataFrame or an array. `categorical` lists further categories."""
        frame = as_frame(X)
        _check_shape(frame)
        chosen = _chosen_categories(frame, categorical)
        columns = tuple(
            FittedColumn.infer(name, cells, name in chosen) for name, cells in frame.items()
        )
        total = sum(column.n_levels for column in columns)
        if total > MAX_TOTAL_LEVELS:
            widest = max(columns, key=lambda column: column.n_levels)
            raise LimitError(
                f"The categories have {total:,} levels in all, and the limit is "
                f"{MAX_TOTAL_LEVELS:,}. Merge rare levels, starting with column {widest.name!r}."
            )
        return cls(columns, named=has_names(X))

    @property
    def names(self) -> list[Hashable]:
        return [column.name for column in self.columns]

    @property
    def n_levels(self) -> np.ndarray:
        """Each column's number of levels, shape (p,); 0 for a number."""
        return np.array([column.n_levels for column in self.columns], dtype=np.intp)

    def encode(self, X: Any) -> np.ndarray:
        """Return `X` as a new float64 array (n, p) in the fitted column order.

        Extra columns are ignored, and absent ones are gaps.
        """
        frame = self._labelled(X)
        absent = [name for name in self.names if name not in frame.columns]
        if len(absent) == len(self.columns):
            raise ValueError(f"X has none of the fitted columns, such as {absent[0]!r}.")
        if absent:
            message = f"X lacks the columns {absent}. They count as gaps."
            warnings.warn(message, DataWarning, stacklevel=2)
        values = np.full((len(frame), len(self.columns)), np.nan)
        for j, column in enumerate(self.columns):
            if column.name in frame.columns:
                values[:, j] = column.encode(frame[column.name])
        return values

    def decode(
        self, X: Any, gaps: np.ndarray, values: np.ndarray, keep_unseen: bool = False
    ) -> Any:
        """Return a copy of `X`, of the same kind, with `values` (n, p) in its `gaps` (n, p).

        Extra columns stay where they are, and absent ones are added at the end. A level that was
        not seen at fit is among the `gaps`, and is replaced unless `keep_unseen` is set.
        """
        frame = self._labelled(X)
        given = dict(frame.items())
        arrays = {name: cells.array for name, cells in given.items()}
        for j, column in enumerate(self.columns):
            cells, empty = given.get(column.name), gaps[:, j]
            if keep_unseen and column.levels and cells is not None:
                empty = empty & cells.isna().to_numpy()
            arrays[column.name] = column.fill(cells, empty, values[:, j])
        filled = pd.DataFrame(
            {j: _without_inference(array, frame.index) for j, array in enumerate(arrays.values())},
            index=frame.index,
        )
        if not has_names(X):
            return filled.to_numpy(copy=True)
        added = list(arrays)[len(given) :]
        names = as_frame(X).columns
        filled.columns = names.append(pd.Index(added)) if added else names
        return filled

    def _labelled(self, X: Any) -> pd.DataFrame:
        frame = as_frame(X)
        if self.named and has_names(X):
            return frame
        if frame.shape[1] != len(self.columns):
            raise ValueError(
                f"X has {frame.shape[1]} features, but the estimator is expecting "
                f"{len(self.columns)} features as input."
            )
        return frame.set_axis(self.names, axis=1)


def as_frame(X: Any) -> pd.DataFrame:
    """Return a table as a DataFrame. An array's columns are named 0, 1, and so on."""
    X = to_pandas(X)
    if not isinstance(X, pd.DataFrame):
        from sklearn.utils import check_array  # It takes a second to load.

        array = check_array(_keeping_gaps(X), dtype=None, ensure_all_finite=False, input_name="X")
        # An array has one type for all columns, so integers do not mark a column as whole.
        return pd.DataFrame(array.astype(float) if array.dtype.kind in "iu" else array, copy=False)
    if not X.columns.is_unique:
        name = X.columns[X.columns.duplicated()][0]
        raise ValueError(f"X has two columns named {name!r}. Rename or drop one.")
    return X


def align_response(X: Any, y: Any, name: str = "y") -> pd.Series:
    """Return `y` as a Series in the row order of `X`.

    A Series with the labels of `X` in another order is matched by label. Anything else is matched
    by position, unless both carry labels of their own and these disagree.
    """
    index, y = as_frame(X).index, to_pandas(y)
    if isinstance(y, pd.DataFrame) and y.shape[1] == 1:
        y = y.iloc[:, 0]
    labelled = isinstance(X, pd.DataFrame) and isinstance(y, pd.Series)
    response = y if isinstance(y, pd.Series) else _as_series(y)
    if len(response) != len(index):
        raise ValueError(f"X has {len(index):,} rows but {name} has {len(response):,}.")
    if labelled and not response.index.equals(index):
        if index.is_unique and response.index.is_unique and index.isin(response.index).all():
            return response.reindex(index)
        positions = pd.RangeIndex(len(index))
        if not (index.equals(positions) or response.index.equals(positions)):
            raise ValueError(
                f"X and {name} have different row labels, so their rows cannot be matched. "
                f"Give them the same index, or pass {name}.to_numpy() to match by position."
            )
    return response.set_axis(index)


def number_keys(X: Any, key: Any) -> np.ndarray:
    """Number the people that `key` names for the rows of `X`. A row without one is its own."""
    codes, names = pd.factorize(align_response(X, key, "key"))
    return np.where(codes < 0, len(names) + np.cumsum(codes < 0) - 1, codes)


def _as_series(y: Any) -> pd.Series:
    if isinstance(y, list | tuple | pd.api.extensions.ExtensionArray) and np.ndim(y) == 1:
        return pd.Series(y)
    array = np.asarray(_keeping_gaps(y))
    if array.ndim == 0 or array.size != len(array):
        raise ValueError(f"y should be a 1d array, got an array of shape {array.shape} instead.")
    return pd.Series(array.ravel())


def _keeping_gaps(cells: Any) -> Any:
    """Return `cells` in a form whose gaps survive NumPy, which drops masks and makes NaN text."""
    if isinstance(cells, np.ma.MaskedArray) and cells.mask.any():
        return np.ma.filled(cells.astype(float if cells.dtype.kind in "fiu" else object), np.nan)
    if isinstance(cells, list | tuple) and np.asarray(cells).dtype.kind == "U":
        return np.array(cells, dtype=object)
    return cells


def _without_inference(array: Any, index: pd.Index) -> Any:
    """Keep a column of objects from being retyped as text by the DataFrame constructor."""
    if pd.api.types.is_object_dtype(array.dtype):
        return pd.Series(array, index=index, dtype=object)
    return array


def _check_shape(frame: pd.DataFrame) -> None:
    n_rows, n_columns = frame.shape
    if n_rows == 0 or n_columns == 0:
        raise ValueError(f"X has {n_rows} rows and {n_columns} columns: nothing can be fitted.")
    if n_columns > MAX_COLUMNS:
        raise LimitError(
            f"X has {n_columns:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Leave out those that are not needed, or impute groups of columns apart."
        )


def _chosen_categories(frame: pd.DataFrame, categorical: Iterable[Hashable] | None) -> set[Any]:
    if categorical is None:
        return set()
    chosen = [categorical] if isinstance(categorical, str | int) else list(categorical)
    unknown = [name for name in chosen if name not in frame.columns]
    if unknown:
        raise ValueError(f"`categorical` names {unknown}, which X does not have.")
    return set(chosen)

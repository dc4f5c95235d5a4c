"""One column of a user's table as float64 values and back: NaN is a gap, a level is its code."""

import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from pandas.api import types

from ssi.storage import stored

MAX_LEVELS = 1_000


class LimitError(ValueError):
    """The table has more columns or levels than the estimators take."""


class DataWarning(UserWarning):
    """The table was used, but part of it could not be."""


@stored("column")
@dataclass(frozen=True)
class FittedColumn:
    """What fitting learned of a column.

    `levels` are a category's observed levels, and None for a number. `low` and `high` bound the
    observed values or codes, and are NaN when nothing was observed.
    """

    name: Hashable
    levels: tuple[Any, ...] | None
    whole: bool
    low: float
    high: float
    dtype: str

    @classmethod
    def infer(cls, name: Hashable, cells: pd.Series, categorical: bool = False) -> Self:
        """Describe `cells`. Text, booleans and `category` columns are always categories."""
        dtype = str(cells.dtype)
        if cells.dtype.kind in "mMc":
            raise TypeError(
                f"Column {name!r} has type {dtype}, which is neither a number nor a category. "
                "Convert it to one, or leave it out."
            )
        if cells.isna().all():
            return cls(name, None, False, np.nan, np.nan, dtype)
        if categorical or not holds_numbers(cells):
            levels = _observed_levels(name, cells)
            return cls(name, levels, False, 0.0, len(levels) - 1.0, dtype)
        values = read_numbers(name, cells)
        whole = types.is_integer_dtype(cells.dtype)
        return cls(name, None, whole, float(np.nanmin(values)), float(np.nanmax(values)), dtype)

    @property
    def empty(self) -> bool:
        """Whether no value was observed."""
        return self.low != self.low

    @property
    def n_levels(self) -> int:
        """The number of levels; 0 for a number."""
        return len(self.levels or ())

    def encode(self, cells: pd.Series) -> np.ndarray:
        """Return `cells` as values. An unseen level, or any cell of an empty column, is a gap."""
        if self.empty:
            return np.full(len(cells), np.nan)
        if self.levels is None:
            return read_numbers(self.name, cells)
        if isinstance(cells.dtype, pd.CategoricalDtype):
            positions, given = cells.array.codes, cells.dtype.categories.tolist()
        else:
            positions, uniques = pd.factorize(cells.array)
            given = uniques.tolist()
        codes = np.array([*(self._codes.get(level, np.nan) for level in given), np.nan])[positions]
        unseen = np.unique(positions[np.isnan(codes) & (positions >= 0)])
        if len(unseen):
            warnings.warn(
                f"Column {self.name!r} has {len(unseen)} level(s) not seen at fit, such as "
                f"{given[unseen[0]]!r}. They count as gaps.",
                DataWarning,
                stacklevel=2,
            )
        return codes

    def confine(self, values: np.ndarray) -> np.ndarray:
        """Bring imputed `values` into the observed range, and round those of a whole column."""
        values = np.clip(values, self.low, self.high)
        # The nudge keeps an exact half from going either way with the last bit.
        return np.rint(values + 1e-7) if self.whole else values

    def decode(self, values: np.ndarray) -> np.ndarray:
        """Return `values`, which have no gaps, as the user's numbers or levels."""
        if self.levels is None:
            return values
        return np.fromiter(self.levels, dtype=object)[values.astype(np.intp)]

    def fill(self, cells: pd.Series | None, gaps: np.ndarray, values: np.ndarray) -> Any:
        """Return an array of `cells` with `values` in the `gaps`, keeping the type if it can."""
        if self.empty:
            return np.full(len(gaps), np.nan) if cells is None else cells.array
        fills = self.decode(values[gaps])
        if cells is None or (gaps.all() and _says_no_type(cells.dtype)):
            return self._as_fitted(fills)
        if not gaps.any():
            return cells.array
        filled = self._widened(cells, fills)
        if self.levels is None:
            # pandas will not narrow float64 to float32 by itself.
            fills = fills.astype(getattr(filled.dtype, "numpy_dtype", filled.dtype))
        try:
            filled[gaps] = fills
        except (TypeError, ValueError, NotImplementedError):
            filled = cells.to_numpy(dtype=object, copy=True)
            filled[gaps] = fills
        return filled

    @cached_property
    def _codes(self) -> dict[Any, float]:
        return {level: float(code) for code, level in enumerate(self.levels or ())}

    def _as_fitted(self, fills: np.ndarray) -> Any:
        if self.levels is None:
            return fills
        if self.dtype == "category":
            return pd.Categorical(fills, categories=list(self.levels))
        return pd.Series(fills).infer_objects().array

    def _widened(self, cells: pd.Series, fills: np.ndarray) -> Any:
        """Return a copy of `cells` whose type has room for `fills`."""
        if isinstance(cells.dtype, pd.SparseDtype):
            cells = cells.sparse.to_dense()
        if isinstance(cells.dtype, pd.CategoricalDtype):
            known = set(cells.dtype.categories.tolist())
            new = [level for level in pd.unique(fills) if level not in known]
            return cells.array.add_categories(new) if new else cells.array.copy()
        if self.levels is not None or cells.dtype.kind == "f":
            return cells.array.copy()
        if self.whole and types.is_integer_dtype(cells.dtype):
            limits = np.iinfo(getattr(cells.dtype, "numpy_dtype", cells.dtype))
            fits = (
                limits.min <= fills.min(initial=self.low)
                and fills.max(initial=self.high) <= limits.max
            )
            return cells.array.astype(cells.dtype if fits else "Int64", copy=True)
        return read_numbers(self.name, cells).copy()


def _says_no_type(dtype: Any) -> bool:
    """Whether `dtype` is one that pandas gives to a column with nothing in it."""
    return dtype in (np.float64, object) or str(dtype) == "null[pyarrow]"


def holds_numbers(cells: pd.Series) -> bool:
    if cells.dtype == object:
        kinds = set(map(type, cells.dropna().to_numpy()))
        return all(issubclass(kind, Real | Decimal) and kind is not bool for kind in kinds)
    return types.is_numeric_dtype(cells.dtype) and not types.is_bool_dtype(cells.dtype)


def _observed_levels(name: Hashable, cells: pd.Series) -> tuple[Any, ...]:
    """Return the levels in their declared order, else sorted, so that row order plays no part."""
    try:
        levels = cells.dropna().unique()
    except TypeError as error:
        raise TypeError(
            f"Column {name!r}: each cell of the argument must be a string or a number ({error})."
        ) from error
    if len(levels) > MAX_LEVELS:
        raise LimitError(
            f"Column {name!r} has {len(levels):,} levels, and the limit is {MAX_LEVELS:,}. Leave "
            "it out if it is an identifier or free text; otherwise merge its rare levels."
        )
    if isinstance(cells.dtype, pd.CategoricalDtype):
        return tuple(levels.sort_values().tolist())
    try:
        return tuple(sorted(levels.tolist()))
    except TypeError:
        return tuple(sorted(levels.tolist(), key=repr))


def read_numbers(name: Hashable, cells: pd.Series) -> np.ndarray:
    if cells.dtype == np.float64:
        values = cells.to_numpy()
    elif cells.dtype.kind in "fiub":
        values = cells.to_numpy(dtype=np.float64, na_value=np.nan)
    else:
        parsed = pd.to_numeric(cells.astype(object), errors="coerce")
        values = parsed.to_numpy(dtype=np.float64, na_value=np.nan)
        _refuse(name, cells, np.isnan(values) & cells.notna().to_numpy(), "is not a number")
    _refuse(name, cells, np.isinf(values), "is infinite; replace it with a number or a gap")
    return values


def _refuse(name: Hashable, cells: pd.Series, bad: np.ndarray, reason: str) -> None:
    if bad.any():
        first = int(bad.argmax())
        raise ValueError(
            f"Column {name!r}, row {cells.index[first]}: '{cells.iloc[first]}' {reason}."
        )

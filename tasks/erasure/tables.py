"""A day's tables without the erased records, and without the values that only they had."""

import csv
import io
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from ssi.data import outputs
from ssi.forgetting.fitted_rows import DistinctValues
from tasks.config import Config
from tasks.erasure.erasure_list import KEY, ErasureList, column_of
from tasks.erasure.person_rows import mentions
from tasks.history.quarantine import unguarded
from tasks.modelling.fit import observed_cells


@dataclass(frozen=True)
class PrivateValues:
    """What only the erased records had, by column."""

    numbers: dict[str, DistinctValues] = field(default_factory=dict)
    # A level that the configuration declares is never private.
    levels: dict[str, set[str]] = field(default_factory=dict)
    response: str = ""  # its column on that day

    @classmethod
    def of(cls, table: pd.DataFrame, leaving: NDArray[np.bool_], config: Config) -> Self:
        numbers, levels, columns = {}, {}, observed(table)
        declared = config.table_columns | config.response.record_columns
        for name, cells in columns.items():
            if isinstance(cells.dtype, pd.CategoricalDtype):
                public = declared[name].levels or () if name in declared else ()
                levels[str(name)] = _only_in(cells, leaving).difference(public)
            else:
                numbers[str(name)] = DistinctValues.of(cells, leaving)
        return cls(numbers, levels, columns.columns[-1])

    @property
    def has_level(self) -> bool:
        return any(self.levels.values())

    @property
    def has_extreme(self) -> bool:
        return any(
            _is_beyond(column.private, column.remaining).any() for column in self.numbers.values()
        )


def observed(table: pd.DataFrame) -> pd.DataFrame:
    """A published table's covariates with their gaps put back, followed by its response."""
    names = list(table.columns[1:])
    # The key, the covariates, their flags, the response and the predictions, in that order.
    count = next(
        count
        for count in range(len(names) // 2, -1, -1)
        if names[count : 2 * count] == list(map(outputs.flag_of, names[:count]))
    )
    return pd.concat([observed_cells(table, names[:count]), table[names[2 * count]]], axis=1)


def is_theirs(erased: ErasureList, keys: pd.Series) -> NDArray[np.bool_]:
    return erased.flags(pa.array(keys.astype("str")), erased.named.get(KEY, ()))


def without(
    table: pd.DataFrame, leaving: NDArray[np.bool_], private: PrivateValues | None
) -> pd.DataFrame:
    """Drop the `leaving` rows, and take the `private` values out of the others."""
    kept = table[~leaving].reset_index(drop=True)
    # Parquet stores a column's categories whether or not a row has them.
    categories = table.select_dtypes("category")
    if private is None:
        for name, cells in categories.items():
            kept[name] = kept[name].cat.remove_categories(list(_only_in(cells, leaving)))
        return kept
    for name in table:
        levels = private.levels.get(name)
        if name in categories:
            column = kept[name].cat
            if levels is None:
                kept[name] = column.remove_unused_categories()
            else:
                kept[name] = column.remove_categories(column.categories.intersection(list(levels)))
        elif levels:
            kept[name] = kept[name].mask(kept[name].isin(levels))
        elif name in private.numbers:
            kept[name] = _without_copies(kept[name], private.numbers[name])
    classes = private.levels.get(private.response, ())
    return kept.drop(
        columns=[outputs.PROBABILITY_PREFIX + name for name in classes], errors="ignore"
    )


def read_table(path: Path) -> pd.DataFrame:
    with path.open("rb") as file:
        if path.suffix == ".parquet":
            return pd.read_parquet(file)
        return pd.read_csv(file, dtype="str", keep_default_na=False, compression=_compression(path))


def as_bytes(table: pd.DataFrame, path: Path) -> bytes:
    file = io.BytesIO()
    if path.suffix == ".parquet":
        table.to_parquet(file, index=False, compression="zstd")
    else:
        table.to_csv(file, index=False, lineterminator="\n", compression=_compression(path))
    return file.getvalue()


def quarantine_without(
    path: Path, key_column: str, erased: ErasureList, config: Config
) -> tuple[bytes, int]:
    """Return the file without the erased people's faults, and how many were removed."""
    with path.open(encoding="utf-8", newline="") as file:
        reader = csv.DictReader(file)
        faults, names = list(reader), reader.fieldnames or []
    # A fault's key is the id by which its source is joined.
    sought = {
        source: erased.gone(column_of(config, config.link_of(source)))
        for source in config.all_sources
    }
    everyone = erased.everyone()
    keys = erased.hashes(unguarded(fault[key_column]) for fault in faults)
    kept = [
        fault
        for fault, key in zip(faults, keys, strict=True)
        if not _is_theirs(fault, key, erased, sought.get(fault["source"], everyone))
    ]
    text = io.StringIO()
    # The csv module quotes a carriage return only if it is part of the line end.
    has_return = any("\r" in cell for fault in kept for cell in fault.values())
    writer = csv.DictWriter(text, names, lineterminator="\r\n" if has_return else "\n")
    writer.writeheader()
    writer.writerows(kept)
    return text.getvalue().encode(), len(faults) - len(kept)


def _is_theirs(
    fault: dict[str, str], key: str, erased: ErasureList, sought: Collection[str]
) -> bool:
    if key in sought:
        return True
    named = set(sought).union(*(hashes for name, hashes in erased.named.items() if name != KEY))
    return not fault["column"] and mentions(erased, unguarded(fault["value"]), named)


def _only_in(cells: pd.Series, leaving: NDArray[np.bool_]) -> set[str]:
    return set(cells[leaving].dropna()) - set(cells[~leaving].dropna().unique())


def _without_copies(cells: pd.Series, numbers: DistinctValues) -> pd.Series:
    """Replace each imputed or drawn copy of a private value by the nearest value that remains.

    A small whole number within the others' range is not private, since rounding gives it too.
    """
    private, remaining = numbers.private, numbers.remaining
    is_plain = (private == np.round(private)) & (np.abs(private) < 1000)
    private = private[~is_plain | _is_beyond(private, remaining)]
    if not len(private):
        return cells
    values = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
    is_copy = np.isclose(values, _nearest(private, values), rtol=1e-12, atol=0)
    if not is_copy.any():
        return cells
    others = _nearest(remaining, values) if len(remaining) else np.full(len(values), np.nan)
    return cells.mask(is_copy, pd.Series(others).where(is_copy).astype(cells.dtype))


def _nearest(choices: np.ndarray, values: np.ndarray) -> np.ndarray:
    return choices[np.searchsorted(choices[:-1] / 2 + choices[1:] / 2, values)]


def _is_beyond(values: np.ndarray, others: np.ndarray) -> NDArray[np.bool_]:
    return (values < others.min(initial=np.inf)) | (values > others.max(initial=-np.inf))


def _compression(path: Path) -> str | None:
    return "gzip" if path.suffix == ".gz" else None

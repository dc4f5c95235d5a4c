"""The files of SAS, Stata and SPSS, with their value labels and declared missing values."""

import codecs
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any

import pandas as pd
import pyarrow as pa
import pyreadstat

from ssi.cells.spelling import shown
from tasks.common.errors import DataError, Place
from tasks.config.reading import ReadOptions
from tasks.tables import limits
from tasks.tables.chunks import ChunkedTable
from tasks.tables.formats.encoding import read_embedded_text
from tasks.tables.formats.statistical_dates import as_dates
from tasks.tables.formats.to_text import from_batches, text_of
from tasks.tables.parsing.codes import special_codes

_READERS: dict[str, Callable[..., Any]] = {
    "xpt": pyreadstat.read_xport,
    "sas7bdat": pyreadstat.read_sas7bdat,
    "dta": pyreadstat.read_dta,
    "sav": pyreadstat.read_sav,
    "por": pyreadstat.read_por,
}
_XPT_RECORD_BYTES = 80
_NO_ANSWER = re.compile(r"refus|n.t know|missing|not app|inapp|no answer|^(dk|n/?a|iap)$", re.I)


def read_statistical(
    file: IO[bytes], kind: str, options: ReadOptions, name: str, catalog: Path | None
) -> ChunkedTable:
    if kind in ("xpt", "por"):
        _check_is_whole(file.read(), kind, name)
    read = partial(_read_table, file, kind, name, catalog, options.value_labels)
    return read_embedded_text(read, options.encoding, name)


def _read_table(
    file: IO[bytes],
    kind: str,
    name: str,
    catalog: Path | None,
    use_labels: bool,
    encoding: str | None,
) -> ChunkedTable:
    encoding = None if kind == "por" else encoding  # It has a table of characters of its own.
    try:
        frame, metadata = _read(file, kind, name, catalog if use_labels else None, encoding)
    except pyreadstat.ReadstatError as error:
        if re.search("encod|charac", str(error)):
            raise UnicodeError from error
        raise
    decode = partial(_decoded, encoding=encoding)
    header, arrays, kinds, notes = list(map(decode, frame.columns)), [], [], []
    for title, (column, values) in zip(header, frame.items(), strict=True):
        coded = metadata.variable_value_labels.get(column, {}) if use_labels else {}
        labels = {decode(value): decode(label) for value, label in coded.items()}
        if encoding and metadata.readstat_variable_types[column] == "string":
            values = values.map({text: decode(text) for text in values.dropna().unique()})
        array, stored = _array(values, metadata, kind)
        if stored not in ("date", "timestamp") and _is_labelled(values, labels):
            array, stored = _labelled(values, labels), "category"
        elif labels and stored == "number":
            notes += _undeclared_gaps(values, labels, Place(name, column=title))
        arrays.append(array)
        kinds.append(stored)
    table = pa.table(arrays, names=header)
    chunks = from_batches(table.to_batches(65_536), table.schema, name, limits.AT_ONCE)
    stored_as = [
        stored or chunks.outline.stored_as(position) for position, stored in enumerate(kinds)
    ]
    return chunks.described(notes=tuple(notes)).hinted(stored=stored_as)


def _decoded(value: Any, encoding: str | None) -> Any:
    """Text that `_read` left as bytes. A field's width may have cut its last character short."""
    if encoding is None or not isinstance(value, str):
        return value
    return codecs.getincrementaldecoder(encoding)().decode(value.encode("latin-1"))


def _check_is_whole(content: bytes, kind: str, name: str) -> None:
    """Raise if the file is truncated or has two tables, which the library would not notice."""
    is_cut = len(content) % _XPT_RECORD_BYTES if kind == "xpt" else content.rstrip()[-1:] != b"Z"
    if is_cut:
        raise EOFError("it ends in the middle of a record")
    if (tables := content.count(b"HEADER RECORD*******MEMB")) > 1:
        raise DataError.of_file(name, f"holds {tables} tables. Export each to a file of its own.")


def _read(
    file: IO[bytes], kind: str, name: str, catalog: Path | None, encoding: str | None
) -> tuple[pd.DataFrame, Any]:
    """The table and its metadata. Declared and lettered missing values come back as gaps.

    The library knows only iconv's names for encodings. So if one is given, text comes back as
    Latin-1, which keeps every byte for `_decoded`.
    """
    given: dict[str, Any] = {"encoding": "ISO-8859-1"} if encoding else {}
    file.seek(0)
    _, metadata = _READERS[kind](file, metadataonly=True, **given)
    rows, width = max(metadata.number_rows or 0, 0), metadata.number_columns
    within = limits.AT_ONCE
    within.check_shape(name, rows, width)
    within.check_size(name, rows * sum(metadata.variable_storage_width.values()), unpacked=True)
    file.seek(0)
    frame, metadata = _READERS[kind](
        file,
        row_limit=0 if rows else min(within.rows, within.cells // max(width, 1)) + 1,
        disable_datetime_conversion=True,
        **given,
    )
    if catalog and kind == "sas7bdat":
        sets = pyreadstat.read_sas7bcat(catalog, **given)[1].value_labels
        by_name = {_without_width(form): labels for form, labels in sets.items()}
        metadata.variable_value_labels = {
            column: by_name.get(_without_width(form), {})
            for column, form in metadata.variable_to_label.items()
        }
    return frame, metadata


def _without_width(display_format: str) -> str:
    return display_format.rstrip("0123456789.")


def _array(values: pd.Series, metadata: Any, kind: str) -> tuple[pa.Array, str | None]:
    """The values, and how they were stored if their type does not say it."""
    array = pa.array(values, from_pandas=True)
    if not (pa.types.is_floating(array.type) or pa.types.is_integer(array.type)):
        return array, None
    if dates := as_dates(values, metadata.original_variable_types[values.name] or "", kind):
        return dates
    if metadata.readstat_variable_types[values.name] == "float" and (values.dropna() % 1).any():
        array = array.cast(pa.float32())  # As a double, Stata's 0.1 is 0.10000000149.
    # These programs store counts as floats too, so a float column may still be one of integers.
    return array, "number"


def _is_labelled(values: pd.Series, labels: dict[Any, str]) -> bool:
    """Whether most values have labels. A scale with labelled ends stays a number."""
    distinct = set(values.dropna().unique()) - {""} if labels else set()
    answers = {value for value in distinct if not _NO_ANSWER.search(labels.get(value, ""))}
    return 3 * len(answers & labels.keys()) > 2 * len(answers)


def _labelled(values: pd.Series, labels: dict[Any, str]) -> pa.Array:
    codes, distinct = pd.factorize(values)
    names = [labels.get(value) or text_of(value) for value in distinct.tolist()]
    return pa.DictionaryArray.from_arrays(codes, pa.array(names, pa.string()), mask=codes < 0)


def _undeclared_gaps(values: pd.Series, labels: dict[Any, str], place: Place) -> list[str]:
    """Warnings on codes labelled like "Refused", except those that `special_codes` finds."""
    numbers = values.astype(float).to_numpy()
    evident = {float(code.text) for code in special_codes(numbers)}
    return [
        f"{place}: {text_of(value)} is labelled {shown(label)}, but the file does not declare it "
        "missing. It counts as a number unless 'missing' lists it."
        for value, label in labels.items()
        if _NO_ANSWER.search(label) and value not in evident and (numbers == value).any()
    ]

"""Convert typed values to text, without loss."""

import datetime as dt
import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import islice, zip_longest
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ssi.cells.spelling import UNREADABLE
from tasks.tables.chunks import CHUNK_BYTES, ChunkedTable, outline_of, with_lines
from tasks.tables.limits import Limits
from tasks.tables.raw import Hints, by_position
from tasks.tables.temporary import TempArrowTables

_BATCH_CELLS = 200_000
_EXACT = 2**53
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_PRINTABLE_SECONDS = 9e11  # About 28,000 years.
_KINDS = {
    str: "text",
    bool: "boolean",
    int: "number",
    float: "number",
    Decimal: "number",
    dt.date: "date",
    dt.datetime: "timestamp",
    dt.timedelta: "duration",
    dict: "nested",
    list: "nested",
}


def from_rows(
    rows: Iterable[tuple[int, Sequence[Any]]], header: Sequence[str], name: str, within: Limits
) -> ChunkedTable:
    """Rows of Python values, each with its number, as cells of text.

    Short rows are padded, and so is the header.
    """
    kinds: list[set[str]] = [set() for _ in header]
    texts, numbers, remaining = TempArrowTables(), TempArrowTables(), iter(rows)
    while batch := list(islice(remaining, min(1 + _BATCH_CELLS // max(len(kinds), 1), 2000))):
        lines, values = zip(*batch, strict=True)
        width = max(len(kinds), *map(len, values))
        within.check_shape(name, texts.rows + len(batch), width)
        kinds += [set() for _ in range(width - len(kinds))]
        columns = [
            _column(column or [None] * len(batch), column_kinds)
            for column_kinds, column in zip_longest(kinds, zip_longest(*values))
        ]
        texts.append(with_lines([cells for cells, _ in columns], lines))
        numbers.append(by_position([is_number for _, is_number in columns]))
        within.check_size(name, texts.size, unpacked=True)
    stored = [_stored(column_kinds) for column_kinds in kinds]

    def tables() -> Iterator[pa.Table]:
        for number, table in enumerate(texts):
            *cells, lines = table.columns
            for position in (
                position for position in range(len(cells)) if stored[position] == "mixed"
            ):
                # Among text cells, the number 1.234 could be taken for a thousand; 1.2340 cannot.
                padded = pc.replace_substring_regex(cells[position], r"^-?\d+\.\d{3}$", r"\00")
                cells[position] = pc.if_else(numbers[number][position], padded, cells[position])
            yield with_lines(
                cells + [pa.repeat("", len(lines))] * (len(stored) - len(cells)), lines
            )

    names = (*header, *[""] * (len(stored) - len(header)))
    return ChunkedTable(
        outline_of(name, names, Hints(unit="row", stored=stored)), texts.rows, tables
    )


def _column(values: Sequence[Any], kinds: set[str]) -> tuple[pa.Array, pa.Array]:
    """The values' texts, and which of them are numbers. Their kinds are added to `kinds`."""
    types = set(map(type, values)) - {type(None)}
    new_kinds = {_KINDS.get(kind, "text") for kind in types}
    kinds |= new_kinds
    if "number" in new_kinds and len(new_kinds) > 1:
        is_number = pa.array([not isinstance(value, str) for value in values])
    else:
        is_number = pa.repeat("number" in new_kinds, len(values))
    return _python_text(values, types).fill_null(""), is_number


def _stored(kinds: set[str]) -> str:
    if len(kinds) == 1:
        return next(iter(kinds))
    return "mixed" if "number" in kinds else "text"


def _python_text(values: Sequence[Any], types: set[type]) -> pa.Array:
    if types <= {str}:
        return pa.array(values, pa.string())
    if types <= {int, float}:
        with suppress(pa.ArrowInvalid, OverflowError):
            return _arrow_text(pa.array(values, pa.float64() if float in types else pa.int64()))
    return pa.array(map(text_of, values), pa.string())


def text_of(value: Any) -> str:
    match value:
        case str():
            return value
        case None:
            return ""
        case bool():
            return str(value).lower()
        case float() | Decimal():
            return _number_text(value)
        case bytes():
            return value.decode(errors="backslashreplace")
        case dict() | list():
            return json.dumps(value, ensure_ascii=False, default=str)
    return str(value)


def _number_text(number: float | Decimal) -> str:
    if number != number:
        return ""
    if isinstance(number, float) and abs(number) >= _EXACT:
        return f"{number:.16e}"  # Its last digits are lost, which matters if it is a key.
    if abs(float(number)) < 1e40 and number == int(number):
        return str(int(number))
    return str(number)


def from_batches(
    batches: Iterable[pa.RecordBatch], schema: pa.Schema, name: str, within: Limits
) -> ChunkedTable:
    """Arrow's columns as cells of text."""
    within.check_shape(name, 0, len(schema))
    texts, size = TempArrowTables(), 0
    for batch in batches:
        within.check_shape(name, texts.rows + batch.num_rows, len(schema))
        batch_size = sum(map(_unpacked_size, batch.columns))
        within.check_size(name, size := size + batch_size, unpacked=True)
        step = max(1, batch.num_rows // (1 + batch_size // CHUNK_BYTES))
        for start in range(0, batch.num_rows, step):
            part = batch.slice(start, step)
            cells = [_arrow_text(values).fill_null("") for values in part.columns]
            texts.append(with_lines(cells, texts.rows + 1 + np.arange(part.num_rows)))
    hints = Hints(unit="row", stored=[_arrow_kind(stored) for stored in schema.types])
    return ChunkedTable(outline_of(name, schema.names, hints), texts.rows, texts.__iter__)


def _unpacked_size(values: pa.Array) -> int:
    if pa.types.is_dictionary(values.type):
        lengths = pc.binary_length(_arrow_text(values.dictionary))
        return pc.sum(lengths.take(values.indices)).as_py() or 0
    return values.nbytes


def _arrow_text(values: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(values.type):
        return _arrow_text(values.dictionary).take(values.indices)
    if pa.types.is_floating(values.type):
        return _float_text(values)
    if pa.types.is_decimal(values.type) and values.type.scale > 0:
        return pc.replace_substring_regex(values.cast(pa.string()), r"\.0+$", "")
    if pa.types.is_timestamp(values.type) or pa.types.is_date32(values.type):
        return _moment_text(values)
    if not (isinstance(values.type, pa.BaseExtensionType) or pa.types.is_duration(values.type)):
        with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
            return _valid_text(values.cast(pa.string()))
    return pa.array(map(_scalar_text, values), pa.string())


def _moment_text(values: pa.Array) -> pa.Array:
    """Dates as text. A database's largest date, which Arrow would overflow, is `infinity`."""
    is_day = values.type == pa.date32()
    ticks = values.view(pa.int32() if is_day else pa.int64()).cast(pa.float64(), safe=False)
    seconds = pc.multiply(ticks, 86_400.0 if is_day else _SECONDS[values.type.unit])
    is_endless = pc.greater(pc.abs(seconds), _PRINTABLE_SECONDS)
    finite = pc.if_else(is_endless, None, values)
    try:
        texts = finite.cast(pa.string())
    except pa.ArrowInvalid:
        # A zone that this system does not know. The moment is stored in UTC anyway.
        in_utc = finite.view(pa.timestamp(values.type.unit)).cast(pa.string())
        texts = pc.binary_join_element_wise(in_utc, "Z", "")
    return pc.if_else(is_endless, pc.if_else(pc.less(ticks, 0), "-infinity", "infinity"), texts)


def _valid_text(texts: pa.Array) -> pa.Array:
    """The texts with invalid UTF-8 escaped. Arrow does not check what a writer stored."""
    try:
        texts.validate(full=True)
    except pa.ArrowInvalid:
        return pa.array(map(text_of, texts.cast(pa.binary()).to_pylist()), pa.string())
    return texts


def _scalar_text(value: pa.Scalar) -> str:
    """A value as text. One that Python cannot hold is a bad cell, and refuses no table."""
    try:
        return text_of(value.as_py())
    except (ValueError, OverflowError, KeyError, NotImplementedError):
        return UNREADABLE


def _float_text(values: pa.Array) -> pa.Array:
    """Floats as text. Whole ones get no exponent, so that they match the same key elsewhere."""
    if values.type == pa.float16():
        values = values.cast(pa.float32())
    texts = pc.if_else(pc.is_nan(values), "", values.cast(pa.string()))
    wide = values.cast(pa.float64())
    exact = _EXACT if values.type == pa.float64() else 2**24
    whole = pc.and_(pc.equal(pc.floor(wide), wide), pc.less(pc.abs(wide), float(exact)))
    if not pc.any(whole).as_py():
        return texts
    return pc.if_else(whole, wide.cast(pa.int64(), safe=False).cast(pa.string()), texts)


def _arrow_kind(stored: pa.DataType) -> str:
    types = pa.types
    if types.is_floating(stored):
        return "float"
    if types.is_integer(stored) or types.is_decimal(stored):
        return "number"
    if types.is_dictionary(stored):
        return "category"
    if types.is_boolean(stored):
        return "boolean"
    if types.is_timestamp(stored):
        return "timestamp"
    if types.is_duration(stored) or types.is_interval(stored):
        return "duration"
    if types.is_nested(getattr(stored, "storage_type", stored)):
        return "nested"
    return "date" if types.is_date(stored) else "text"

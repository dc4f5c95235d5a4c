"""Values that a format stored with a type become text that loses nothing."""

import datetime as dt
import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import islice, zip_longest
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from ssi.cells.spelling import UNREADABLE
from tasks.tables import limits
from tasks.tables.raw import by_position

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


def from_rows(rows: Iterable[Sequence[Any]], width: int, name: str) -> tuple[pa.Table, list[str]]:
    """Rows of Python values as cells of text, and how each column was stored.

    Rows are taken a batch at a time, and short ones are padded.
    """
    columns = [_Column() for _ in range(width)]
    count = size = 0
    remaining = iter(rows)
    while batch := list(islice(remaining, min(1 + _BATCH_CELLS // max(width, 1), 2000))):
        width = max(width, *map(len, batch))
        limits.check_shape(name, count + len(batch), width)
        columns += [_Column([pa.repeat("", count)]) for _ in range(width - len(columns))]
        for column, values in zip_longest(columns, zip_longest(*batch)):
            size += column.add(values or [None] * len(batch))
        limits.check_size(name, size, unpacked=True)
        count += len(batch)
    return by_position([it.cells() for it in columns]), [it.stored for it in columns]


@dataclass
class _Column:
    chunks: list[pa.Array] = field(default_factory=list)
    kinds: set[str] = field(default_factory=set)
    # For each chunk with a number in it, which of its cells are numbers.
    numbers: dict[int, list[bool] | bool] = field(default_factory=dict)

    @property
    def stored(self) -> str:
        if len(self.kinds) == 1:
            return next(iter(self.kinds))
        return "mixed" if "number" in self.kinds else "text"

    def add(self, values: Sequence[Any]) -> int:
        """Append the values, and return the bytes that their text takes."""
        types = set(map(type, values)) - {type(None)}
        kinds = {_KINDS.get(kind, "text") for kind in types}
        if "number" in kinds:
            self.numbers[len(self.chunks)] = len(kinds) == 1 or [
                not isinstance(value, str) for value in values
            ]
        self.kinds |= kinds
        self.chunks.append(_python_text(values, types).fill_null(""))
        return self.chunks[-1].nbytes

    def cells(self) -> pa.ChunkedArray:
        chunks = list(self.chunks)
        for at, is_number in self.numbers.items() if self.stored == "mixed" else ():
            # Among text cells, the number 1.234 could be taken for a thousand; 1.2340 cannot.
            padded = pc.replace_substring_regex(chunks[at], r"^-?\d+\.\d{3}$", r"\00")
            chunks[at] = pc.if_else(is_number, padded, chunks[at])
        return pa.chunked_array(chunks, pa.string())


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
    batches: Iterable[pa.RecordBatch], schema: pa.Schema, name: str
) -> tuple[pa.Table, list[str]]:
    """Arrow's columns as cells of text, and how each was stored."""
    limits.check_shape(name, 0, len(schema))
    chunks: list[list[pa.Array]] = [[] for _ in schema]
    count = size = 0
    for batch in batches:
        count += batch.num_rows
        limits.check_shape(name, count, len(schema))
        size += sum(map(_unpacked_size, batch.columns))
        limits.check_size(name, size, unpacked=True)
        for column, values in zip(chunks, batch.columns, strict=True):
            column.append(_arrow_text(values).fill_null(""))
    columns = [pa.chunked_array(column, pa.string()) for column in chunks]
    return by_position(columns), [_arrow_kind(stored) for stored in schema.types]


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
    """Databases write an open end as the largest moment there is, which Arrow would wrap round."""
    is_day = values.type == pa.date32()
    ticks = values.view(pa.int32() if is_day else pa.int64()).cast(pa.float64(), safe=False)
    seconds = pc.multiply(ticks, 86_400.0 if is_day else _SECONDS[values.type.unit])
    is_endless = pc.greater(pc.abs(seconds), _PRINTABLE_SECONDS)
    finite = pc.if_else(is_endless, None, values)
    try:
        texts = finite.cast(pa.string())
    except pa.ArrowInvalid:
        # A zone that this system does not know. The moment is stored in UTC all the same.
        in_utc = finite.view(pa.timestamp(values.type.unit)).cast(pa.string())
        texts = pc.binary_join_element_wise(in_utc, "Z", "")
    return pc.if_else(is_endless, pc.if_else(pc.less(ticks, 0), "-infinity", "infinity"), texts)


def _valid_text(texts: pa.Array) -> pa.Array:
    """Some writers call any bytes text, and Arrow takes their word for it."""
    try:
        texts.validate(full=True)
    except pa.ArrowInvalid:
        return pa.array(map(text_of, texts.cast(pa.binary()).to_pylist()), pa.string())
    return texts


def _scalar_text(value: pa.Scalar) -> str:
    """One value that Python cannot hold must not refuse a table, whose user may not need it."""
    try:
        return text_of(value.as_py())
    except (ValueError, OverflowError, KeyError, NotImplementedError):
        return UNREADABLE


def _float_text(values: pa.Array) -> pa.Array:
    """Arrow prints 12345678901.0 with an exponent, which would not match that key elsewhere."""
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

"""Parquet files, with what pandas keeps only in their metadata."""

import re
from collections.abc import Iterator
from typing import IO, Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from tasks.tables.chunks import ChunkedTable, outline_of, regrouped, with_lines
from tasks.tables.formats.to_text import from_batches
from tasks.tables.limits import Limits
from tasks.tables.raw import Hints

_BATCH_ROWS = 65_536
_BATCH_CELLS = 2_000_000
# Text that is not in a dictionary is unpacked before it can be measured.
_UNMEASURED_BATCH_ROWS = 2_048
_BUFFER_BYTES = 64 * 1024
_DICTIONARY_BYTES = 2 * 1024**2


def read_parquet(file: IO[bytes], name: str, within: Limits) -> ChunkedTable:
    metadata = pq.read_metadata(file)
    within.check_shape(name, metadata.num_rows, metadata.num_columns)
    groups = list(map(metadata.row_group, range(metadata.num_row_groups)))
    within.check_size(name, sum(group.total_byte_size for group in groups), unpacked=True)
    schema = metadata.schema.to_arrow_schema()
    texts = from_batches(_batches(file, metadata), schema, name, within)
    frequencies = list(map(_frequency, schema))
    indexes = _counting_indexes(schema, metadata.num_rows)[::-1]
    header = [*(str(index["name"]) for index in indexes), *schema.names]
    stored = ["index"] * len(indexes)
    stored += [
        "period" if frequency else texts.outline.stored_as(position)
        for position, frequency in enumerate(frequencies)
    ]
    # pandas stores the row labels of a filtered table under a name of its own making.
    kept = [
        position
        for position, column in enumerate(header)
        if not column.startswith("__index_level_")
    ]

    def tables() -> Iterator[pa.Table]:
        for *cells, lines in (table.columns for table in texts.tables()):
            labels = (index["start"] + index["step"] * (lines.to_numpy() - 1) for index in indexes)
            columns = [pa.array(numbers).cast(pa.string()) for numbers in labels]
            for column, frequency in zip(cells, frequencies, strict=True):
                columns.append(_periods(column, frequency) if frequency else column)
            yield with_lines([columns[position] for position in kept], lines)

    hints = Hints(unit="row", stored=[stored[position] for position in kept])
    return ChunkedTable(
        outline_of(name, [header[position] for position in kept], hints), texts.count, tables
    )


def _batches(file: IO[bytes], metadata: pq.FileMetaData) -> Iterator[pa.RecordBatch]:
    # Text stays in its dictionary until it is measured: a few bytes can stand for gigabytes.
    texts = [
        position
        for position, column in enumerate(metadata.schema)
        if column.physical_type == "BYTE_ARRAY"
    ]
    packed = [position for position in texts if _can_stay_packed(metadata, position)]
    parquet = pq.ParquetFile(
        file,
        metadata=metadata,
        read_dictionary=packed,
        # Without these two, a whole row group is held, and a file may be a single one.
        buffer_size=_BUFFER_BYTES,
        pre_buffer=False,
        # Spark's and Hive's timestamps would wrap round beyond 2262 in nanoseconds.
        coerce_int96_timestamp_unit="us",
    )
    rows = min(_BATCH_ROWS, 1 + _BATCH_CELLS // max(metadata.num_columns, 1))
    if packed == texts:
        yield from parquet.iter_batches(rows)
        return
    small = parquet.iter_batches(min(rows, _UNMEASURED_BATCH_ROWS))
    for table in regrouped((pa.table(batch) for batch in small), rows):
        yield from table.combine_chunks().to_batches()


def _can_stay_packed(metadata: pq.FileMetaData, position: int) -> bool:
    """Whether a text column can be read as a dictionary.

    Arrow cannot do so for nested or delta-encoded text. For text that outgrew its dictionary, as
    keys do, it would copy all earlier values into each batch.
    """
    column = metadata.schema.column(position)
    chunks = (
        metadata.row_group(group).column(position) for group in range(metadata.num_row_groups)
    )
    return (column.path == column.name and not column.max_repetition_level) and all(
        not any(name.startswith("DELTA") for name in chunk.encodings)
        and chunk.total_uncompressed_size < _DICTIONARY_BYTES + 3 * chunk.num_values
        for chunk in chunks
    )


def _frequency(field: pa.Field) -> str | None:
    """The frequency of a column of periods, whether or not pandas has registered the type."""
    if getattr(field.type, "extension_name", None) == "pandas.period":
        return str(field.type.freq)
    metadata = field.metadata or {}
    if metadata.get(b"ARROW:extension:name") != b"pandas.period":
        return None
    match = re.search(rb'"freq": *"([^"]+)"', metadata[b"ARROW:extension:metadata"])
    return match and match[1].decode()


def _periods(ordinals: pa.ChunkedArray, frequency: str) -> pa.ChunkedArray:
    encoded = ordinals.dictionary_encode().combine_chunks()
    names = [
        text and str(pd.Period(ordinal=int(text), freq=frequency))
        for text in encoded.dictionary.to_pylist()
    ]
    return pa.chunked_array([pa.array(names, pa.string()).take(encoded.indices)])


def _counting_indexes(schema: pa.Schema, rows: int) -> list[dict[str, Any]]:
    """The named range indexes, which pandas stores only as a start, a stop and a step."""
    return [
        index
        for index in (schema.pandas_metadata or {}).get("index_columns", ())
        if isinstance(index, dict)
        and index["name"] is not None
        and index["name"] not in schema.names
        # A program that filters the rows may pass the metadata on unchanged.
        and len(range(index["start"], index["stop"], index["step"])) == rows
    ]

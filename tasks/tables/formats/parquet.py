"""Parquet files, with what pandas keeps only in their metadata."""

import re
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from tasks.tables import limits
from tasks.tables.formats.to_text import from_batches
from tasks.tables.raw import Hints, RawTable, by_position

_BATCH_ROWS = 65_536
# Text that is not in a dictionary is unpacked before it can be measured.
_UNMEASURED_BATCH_ROWS = 2_048


def read_parquet(file: IO[bytes], name: str) -> RawTable:
    metadata = pq.read_metadata(file)
    limits.check_shape(name, metadata.num_rows, metadata.num_columns)
    groups = list(map(metadata.row_group, range(metadata.num_row_groups)))
    limits.check_size(name, sum(group.total_byte_size for group in groups), unpacked=True)
    schema = metadata.schema.to_arrow_schema()
    # Text stays in its dictionary until it is measured: a few bytes can stand for gigabytes.
    texts = [at for at, it in enumerate(metadata.schema) if it.physical_type == "BYTE_ARRAY"]
    packed = [at for at in texts if _can_stay_packed(metadata, at)]
    parquet = pq.ParquetFile(
        file,
        metadata=metadata,
        read_dictionary=packed,
        # Spark's and Hive's timestamps would wrap round beyond 2262 in nanoseconds.
        coerce_int96_timestamp_unit="us",
    )
    batches = parquet.iter_batches(_BATCH_ROWS if packed == texts else _UNMEASURED_BATCH_ROWS)
    cells, stored = from_batches(batches, schema, name)
    header, columns = list(schema.names), cells.columns
    for at, field in enumerate(schema):
        if frequency := _frequency(field):
            columns[at], stored[at] = _periods(columns[at], frequency), "period"
    for index in _counting_indexes(schema, metadata.num_rows):
        labels = pa.array(np.arange(index["start"], index["stop"], index["step"])).cast(pa.string())
        header, columns = [str(index["name"]), *header], [labels, *columns]
        stored = ["index", *stored]
    # pandas stores the row labels of a filtered table under a name of its own making.
    kept = [at for at, column in enumerate(header) if not column.startswith("__index_level_")]
    return RawTable(
        name,
        tuple(header[at] for at in kept),
        by_position([columns[at] for at in kept]),
        np.arange(1, metadata.num_rows + 1),
        hints=Hints(unit="row", stored=[stored[at] for at in kept]).as_text(),
    )


def _can_stay_packed(metadata: pq.FileMetaData, position: int) -> bool:
    """Arrow cannot make a dictionary of nested or delta-encoded text."""
    column = metadata.schema.column(position)
    chunks = (metadata.row_group(at).column(position) for at in range(metadata.num_row_groups))
    is_delta = any(name.startswith("DELTA") for chunk in chunks for name in chunk.encodings)
    return column.path == column.name and not column.max_repetition_level and not is_delta


def _frequency(field: pa.Field) -> str | None:
    """That of a column of periods. Arrow knows their type only once pandas has registered it."""
    if getattr(field.type, "extension_name", None) == "pandas.period":
        return str(field.type.freq)
    metadata = field.metadata or {}
    if metadata.get(b"ARROW:extension:name") != b"pandas.period":
        return None
    found = re.search(rb'"freq": *"([^"]+)"', metadata[b"ARROW:extension:metadata"])
    return found and found[1].decode()


def _periods(ordinals: pa.ChunkedArray, frequency: str) -> pa.ChunkedArray:
    encoded = ordinals.dictionary_encode().combine_chunks()
    names = [
        text and str(pd.Period(ordinal=int(text), freq=frequency))
        for text in encoded.dictionary.to_pylist()
    ]
    return pa.chunked_array([pa.array(names, pa.string()).take(encoded.indices)])


def _counting_indexes(schema: pa.Schema, rows: int) -> list[dict[str, Any]]:
    """A named index of evenly spaced integers is stored as its start, stop and step."""
    return [
        index
        for index in (schema.pandas_metadata or {}).get("index_columns", ())
        if isinstance(index, dict)
        and index["name"] is not None
        and index["name"] not in schema.names
        # A program that filters the rows may pass the metadata on unchanged.
        and len(range(index["start"], index["stop"], index["step"])) == rows
    ]

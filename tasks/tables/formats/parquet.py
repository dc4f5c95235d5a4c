"""Parquet files."""

from typing import IO

import numpy as np
import pyarrow.parquet as pq

from tasks.tables import limits
from tasks.tables.formats.to_text import from_batches
from tasks.tables.raw import Hints, RawTable


def read_parquet(file: IO[bytes], name: str) -> RawTable:
    metadata = pq.read_metadata(file)
    limits.check_shape(name, metadata.num_rows, metadata.num_columns)
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    limits.check_size(name, sum(group.total_byte_size for group in groups), unpacked=True)
    schema = metadata.schema.to_arrow_schema()
    # pandas stores the row labels of a filtered table under a name of its own making.
    kept = [at for at, it in enumerate(schema.names) if not it.startswith("__index_level_")]
    # Text stays in its dictionary until it is measured: a few bytes can stand for gigabytes.
    texts = [column.path for column in metadata.schema if column.physical_type == "BYTE_ARRAY"]
    parquet = pq.ParquetFile(file, metadata=metadata, read_dictionary=texts)
    cells, stored = from_batches(parquet.iter_batches(), schema, name)
    header = tuple(schema.names[at] for at in kept)
    hints = Hints(unit="row", stored=[stored[at] for at in kept]).as_text()
    lines = np.arange(1, metadata.num_rows + 1)
    return RawTable(name, header, cells.select(kept), lines, (), hints)

"""The one reader behind every command: a file or a database becomes text, then typed rows."""

from ssi.cells.spelling import fold
from tasks.tables.chunks import ChunkedTable
from tasks.tables.database import read_database
from tasks.tables.files import read_chunked, read_file
from tasks.tables.parsing.rows import TableParser, TypedTable, type_table
from tasks.tables.raw import RawTable

__all__ = [
    "ChunkedTable",
    "RawTable",
    "TableParser",
    "TypedTable",
    "fold",
    "read_chunked",
    "read_database",
    "read_file",
    "type_table",
]

"""The one reader behind every command: a file or a database becomes text, then typed rows."""

from ssi.cells.spelling import fold
from tasks.tables.database import read_database
from tasks.tables.files import read_file
from tasks.tables.parsing.rows import TypedTable, type_table
from tasks.tables.raw import RawTable

__all__ = [
    "RawTable",
    "TypedTable",
    "fold",
    "read_database",
    "read_file",
    "type_table",
]

"""The one reader behind every command: a file or a database becomes text, then typed rows."""

from tasks.readers.database import read_database
from tasks.readers.files import read_file
from tasks.readers.raw import RawTable
from tasks.readers.rows import RULES_VERSION, TypedTable, type_new_rows, type_table
from tasks.readers.spelling import fold

__all__ = [
    "RULES_VERSION",
    "RawTable",
    "TypedTable",
    "fold",
    "read_database",
    "read_file",
    "type_new_rows",
    "type_table",
]

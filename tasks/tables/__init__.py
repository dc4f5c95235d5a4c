"""The one reader behind every command: a file or a database becomes text, then typed rows."""

from ssi.cells.spelling import fold
from tasks.tables.chunks import Pieces
from tasks.tables.database import read_database
from tasks.tables.files import read_file, read_pieces
from tasks.tables.parsing.rows import TypedTable, Typing, type_table
from tasks.tables.raw import RawTable

__all__ = [
    "Pieces",
    "RawTable",
    "TypedTable",
    "Typing",
    "fold",
    "read_database",
    "read_file",
    "read_pieces",
    "type_table",
]

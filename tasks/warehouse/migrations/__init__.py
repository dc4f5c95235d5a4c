"""The warehouse's formats. The file numbered N turns format N - 1 into N, and is never edited."""

from importlib.resources import files

import duckdb


def scripts() -> list[str]:
    """The SQL of each migration, in order. Their count is the latest format."""
    entries = sorted(files(__package__).iterdir(), key=lambda file: file.name)
    return [file.read_text("utf-8") for file in entries if file.name.endswith(".sql")]


def format_of(connection: duckdb.DuckDBPyConnection) -> int:
    try:
        return connection.execute("SELECT version FROM format").fetchall()[0][0]
    except duckdb.CatalogException:
        return 0

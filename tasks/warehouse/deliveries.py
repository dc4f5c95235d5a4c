"""Keep each delivery's cells as text, and know which delivery counts for which day."""

import json
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from typing import Annotated

import numpy as np
import pyarrow as pa
from pydantic import Field

from tasks.common.blocks import block_rows
from tasks.common.hashing import code_digest, digest
from tasks.config import BaseSource, Config
from tasks.tables.chunks import ChunkedTable, outline_of
from tasks.tables.raw import Hints
from tasks.tables.temporary import TempArrowTables
from tasks.warehouse.connection import Connection


@dataclass(frozen=True)
class Delivery:
    source: Annotated[str, Field(alias="feed")]  # its name in run.json
    day: date | None
    file: str
    sha256: str
    content: str

    @property
    def label(self) -> str:
        return f"{self.sha256} {self.file}"


@dataclass(frozen=True)
class Sighting:
    """When a file was ingested for a day."""

    source: str
    day: date | None
    sha256: str
    ingested_at: datetime


def current(connection: Connection, config: Config, source: str) -> dict[Delivery, str]:
    """Return a source's latest delivery for each day, oldest first, with its file's signature.

    A renamed source keeps the deliveries that came from its path. A source whose path has changed
    keeps its old deliveries, for the days on which the new path has had none.
    """
    settings = config.all_sources[source]
    rows = connection.execute(
        """
        SELECT day, file, sha256, content, signature FROM deliveries
        WHERE (feed = $1 OR (origin = $2 AND NOT list_contains($3, feed)))
          AND (day IS NOT NULL) = $4
        QUALIFY row_number() OVER (PARTITION BY day ORDER BY origin = $2 DESC, id DESC) = 1
        ORDER BY day
        """,
        [source, _origin_of(settings), list(config.all_sources), settings.is_dated],
    ).fetchall()
    return {Delivery(source, *row[:4]): row[4] for row in rows}


def record(connection: Connection, delivery: Delivery, source: BaseSource, signature: str) -> None:
    """Make `delivery` the one that counts for its day. Its content must be stored."""
    identity = [delivery.source, delivery.day, delivery.content]
    connection.execute(
        "DELETE FROM deliveries WHERE feed = ? AND day IS NOT DISTINCT FROM ? AND content = ?",
        identity,
    )
    connection.execute(
        """
        INSERT INTO deliveries
            (id, feed, day, content, origin, file, sha256, signature, ingested_at)
        SELECT coalesce(max(id), 0) + 1, ?, ?, ?, ?, ?, ?, ?, ? FROM deliveries
        """,
        [*identity, _origin_of(source), delivery.file, delivery.sha256, signature, _now()],
    )


def holds(connection: Connection, content: str) -> bool:
    return bool(connection.execute("FROM contents WHERE content = ?", [content]).fetchall())


def is_empty(connection: Connection, content: str) -> bool:
    return not connection.execute("FROM cells WHERE content = ? LIMIT 1", [content]).fetchall()


def freshly_read(connection: Connection) -> set[str]:
    """Return the contents that were read by the present version of the readers."""
    rows = connection.execute("SELECT content FROM contents WHERE reader = ?", [reader_digest()])
    return {content for (content,) in rows.fetchall()}


def reader_digest() -> str:
    return code_digest("tasks/tables", "ssi/cells")


def sightings(connection: Connection) -> list[Sighting]:
    """Return every stored delivery, including those that a correction replaced."""
    rows = connection.execute("SELECT feed, day, sha256, ingested_at FROM deliveries").fetchall()
    return [
        Sighting(source, day, sha256, moment.replace(tzinfo=UTC))
        for source, day, sha256, moment in rows
    ]


def header(connection: Connection, content: str) -> list[str]:
    query = "SELECT header FROM contents WHERE content = ?"
    return connection.execute(query, [content]).fetchall()[0][0]


def store(connection: Connection, content: str, table: ChunkedTable) -> None:
    """Store a table's cells, replacing any that another release read from the same file."""
    if holds(connection, content):
        connection.execute("DELETE FROM contents WHERE content = ?", [content])
        _drop_dependants(connection)
    outline, start = table.outline, 0
    described = [list(outline.header), list(outline.notes), json.dumps(outline.hints)]
    connection.execute(
        "INSERT INTO contents VALUES (?, ?, ?, ?, ?)", [content, *described, reader_digest()]
    )
    names = [f"c{index}" for index in range(len(outline.header))]
    for raw in table:
        positions, start = start + np.arange(len(raw.lines)), start + len(raw.lines)
        columns = [pa.array(positions), pa.array(raw.lines), *raw.cells.columns]
        connection.register("incoming", pa.table(columns, names=["position", "line", *names]))
        connection.execute(
            f"INSERT INTO cells SELECT ?, position, line, [{', '.join(names)}] FROM incoming",
            [content],
        )
        connection.unregister("incoming")


def load(connection: Connection, delivery: Delivery, rows: slice = slice(None)) -> ChunkedTable:
    """Return a delivery's cells as text. The table stays usable after the connection closes."""
    [(header, notes, hints, count)] = connection.execute(
        """
        SELECT header, notes, hints, (SELECT count(*) FROM cells WHERE content = $1)
        FROM contents WHERE content = $1
        """,
        [delivery.content],
    ).fetchall()
    columns = "".join(f'cells[{index + 1}] AS "{index}", ' for index in range(len(header)))
    query = f"""
        SELECT {columns} line AS "{len(header)}" FROM cells
        WHERE content = ? AND position >= ? AND position < ? ORDER BY position
    """
    (first, stop, _), size = rows.indices(count), block_rows(len(header))
    spans = ([start, min(start + size, stop)] for start in range(first, stop, size))
    blocks = TempArrowTables(
        connection.sql(query, params=[delivery.content, *span]).to_arrow_table() for span in spans
    )
    outline = replace(outline_of(delivery.file, header, Hints(), notes), hints=json.loads(hints))
    return ChunkedTable(outline, blocks.rows, blocks.__iter__)


def drop_replaced(connection: Connection, needed: set[str]) -> None:
    """Drop what a correction or a newer undated file replaced, unless its SHA-256 is `needed`."""
    connection.execute(
        """
        DELETE FROM deliveries
        WHERE id NOT IN (SELECT max(id) FROM deliveries GROUP BY feed, day)
          AND sha256 NOT IN (SELECT unnest(?::VARCHAR[]))
        """,
        [sorted(needed)],
    )
    connection.execute("DELETE FROM contents WHERE content NOT IN (SELECT content FROM deliveries)")
    _drop_dependants(connection)


def _drop_dependants(connection: Connection) -> None:
    """Drop the cells and typed rows of contents that are gone."""
    for table in ("cells", "typings"):
        connection.execute(
            f"DELETE FROM {table} WHERE content NOT IN (SELECT content FROM contents)"
        )
    for table in ("typed_rows", "faults"):
        connection.execute(f"DELETE FROM {table} WHERE typing NOT IN (SELECT typing FROM typings)")


def _origin_of(source: BaseSource) -> str:
    return digest(source.path, source.sheet, source.table, source.query)


def _now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)

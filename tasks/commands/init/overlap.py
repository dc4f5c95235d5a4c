"""How well the sources' keys match. A source that matches nobody would only add empty rows."""

import pyarrow as pa
import pyarrow.compute as pc

from tasks.commands.init.routes import Route
from tasks.commands.init.survey import Survey
from tasks.common.errors import DataError, Place
from tasks.tables.parsing.keys import mismatch_hint

_HINT_KEYS = 100_000


def report_overlap(keys: dict[str, pa.Array], labelled: pa.Array) -> list[str]:
    """A table with a row for each path in `keys`. `labelled` are the keys with a response."""
    width = max(map(len, keys))
    lines = [f"{'':{width}}  {'keys':>10}  in another file  with a response"]
    for path, ours in keys.items():
        others = pa.chunked_array(
            [theirs for name, theirs in keys.items() if name != path], ours.type
        )
        shared = _share(ours, others)
        if not len(ours):
            raise DataError.of_file(path, "has no rows. Leave it out until it has some.")
        if len(others) and not shared:
            hint = mismatch_hint(ours[:_HINT_KEYS].to_pylist(), others[:_HINT_KEYS].to_pylist())
            raise DataError("none of its keys is in another file.", Place(path), quote=hint)
        lines.append(
            f"{path:{width}}  {len(ours):>10,}  {shared:>15.1%}  {_share(ours, labelled):>15.1%}"
        )
    return lines


def report_links(routes: dict[Survey, Route]) -> list[str]:
    """For each table that is joined by an id, the share of the records that it knows."""
    return [
        f"{table.series.path} knows {route.for_records(table, route.column).notna().mean():.1%} "
        f"of the records, by {route.by.column}."
        for table, route in routes.items()
        if route.by.table and not route.doubt
    ]


def _share(keys: pa.Array, among: pa.Array | pa.ChunkedArray) -> float:
    return pc.mean(pc.is_in(keys, among)).as_py() or 0.0

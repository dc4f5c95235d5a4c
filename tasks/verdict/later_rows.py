"""Pair a delivery's rows with the source's earlier ones, if the source is read as of each decision.

Earlier records keep the rows that they saw, so the records alone would hide a spoilt file.
"""

from collections.abc import Iterator, Sequence

import pandas as pd

from tasks.common.errors import Place
from tasks.verdict import coverage, values, wrong_keys
from tasks.verdict.cells import ColumnValues
from tasks.verdict.concern import Concern
from tasks.verdict.pairing import Pairing
from tasks.warehouse.connection import Connection
from tasks.warehouse.typed_deliveries import TypedDelivery
from tasks.warehouse.views import SourceRows, registered


def against_trusted(
    warehouse: Connection, pairing: Pairing, trusted: Sequence[TypedDelivery], new: TypedDelivery
) -> Iterator[Concern]:
    """Compare a new delivery with the baseline's deliveries before it."""
    config, source = pairing.config, new.delivery.source
    is_snapshot = config.sources[source].delivery == "snapshot"
    rows = SourceRows.of(
        warehouse, config, source, [*(trusted[-1:] if is_snapshot else trusted), new]
    )
    if is_snapshot:
        yield from _lost_rows(rows, source, Place(new.delivery.file))
    if not config.sources[source].has_events:
        for name, then, now in _paired_columns(pairing, rows, source):
            yield from values.unlike_values(name, then, now, pairing.chance)
            yield from wrong_keys.of_column(pairing, name, then, now)


def _lost_rows(rows: SourceRows, source: str, place: Place) -> Iterator[Concern]:
    had, has, repeated = rows.one(f"""
        SELECT count(*) FILTER (rank = 1), count(*) FILTER (rank = 2),
               count(*) FILTER (rank = 2 AND key IN (SELECT key FROM {rows.sql} WHERE rank = 1))
        FROM {rows.sql}
    """)
    # A snapshot of other people each day, such as that day's applicants, may have any size.
    if coverage.shrank(had, has) and 2 * repeated >= has:
        yield coverage.fewer(place, f"{source} has far fewer rows", had, has)


def _paired_columns(
    pairing: Pairing, rows: SourceRows, source: str
) -> Iterator[tuple[str, ColumnValues, ColumnValues]]:
    """Yield each covariate of the records that had a row, before and in the last delivery."""
    config, records = pairing.config, pairing.records
    link, keys = config.link_of(source), pd.Index(records.keys)
    links = records.keys if link == config.key or records.ids is None else records.ids[link]
    labels = [typed.delivery.label for typed in rows.typed_deliveries]
    with registered(rows.connection, "wanted", pd.DataFrame({"link": links.array})):
        table = rows.query(f"""
            FROM {rows.sql} WHERE key IN (FROM wanted)
            QUALIFY row_number() OVER (
                PARTITION BY key, rank = {len(labels)} ORDER BY rank DESC, row DESC
            ) = 1
        """).to_pandas()
    table["file"] = pd.Categorical(labels, list(dict.fromkeys(labels))).take(table["rank"] - 1)
    is_new = table["rank"] == len(labels)
    before, after = (
        table[side].set_index("key").reindex(links).set_axis(keys) for side in (~is_new, is_new)
    )
    before = before[before["file"].notna()]
    after = after[after["file"].notna() & keys.isin(before.index)]
    for column in pairing.columns:
        rules = config.sources[source].columns.get(column.name)
        if column.source == source and rules and values.comparison_for(config, column) == "by file":
            cell, kind = rows.cells[column.name], "category" if rules.is_category else "float64"
            then, now = (
                ColumnValues(
                    side[cell].mask(side[cell].isin(rules.codes)).astype(kind),
                    side["file"],
                    column.now.groups,
                )
                for side in (before, after)
            )
            yield column.name, then, now

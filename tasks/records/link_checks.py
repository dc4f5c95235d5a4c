"""Warnings that a source may not be joined, or not cut off in time, as its user intended."""

from collections.abc import Iterator

import numpy as np

from ssi.cells.spelling import counted
from tasks.config import Config, Source
from tasks.config.links import holders
from tasks.modelling.links import Hindsight, Link
from tasks.records.as_of import Matches
from tasks.warehouse.views import SourceRows, temporary

# A link is doubtful when it matches less than this share, of the records and of the source's ids.
_FEW = {"unknown": 0.2, "none": 0.01}
# If a source usually has this many rows in a window, a window with none is not chance.
_ROWS_MISSED = 20


def link_of(config: Config, name: str, matches: Matches) -> Link:
    source, rows = config.sources[name], matches.rows
    matched, late, after_decision, before_first_delivery = rows.one(f"""
        SELECT count(*), coalesce(sum(late), 0), coalesce(sum(after_decision), 0),
               count(rank) FILTER ({matches.precedes_deliveries})
        FROM {matches.table}
    """)
    return Link(
        source=name,
        by=config.link_of(name),
        through=holders(config.sources, "id").get(source.join or ""),
        records=rows.one(f"SELECT count(link) FROM {matches.wanted}")[0],
        matched=matched,
        late=late,
        after_decision=after_decision,
        hindsight=_hindsight(config, name),
        before_first_delivery=before_first_delivery,
    )


def matching(source: Source, link: Link, matches: Matches) -> Iterator[str]:
    """Warn if few of a source's ids match, or if more would apart from their spelling."""
    rows, wanted = matches.rows, matches.wanted
    if not ((source.where or source.join) and rows.typed_deliveries):
        return
    source_ids = f"(SELECT DISTINCT key FROM {rows.keys})"
    unused = f"(FROM {source_ids} ANTI JOIN {wanted} ON key = link)"
    [ids] = rows.one(f"SELECT count(*) FROM {source_ids}")
    if source.where and not ids:
        yield f"No row of {link.source} meets its 'where', so it gives the records nothing."
    if not (source.join and link.records and ids):
        return
    used = 1 - rows.one(f"SELECT count(*) FROM {unused}")[0] / ids
    if max(link.match_rate or 0, used) < _FEW[source.absent]:
        yield (
            f"The link from {link.by} to {link.source} matches {link.matched:,} of "
            f"{counted(link.records, 'record')} ({link.match_rate:.1%}), and "
            f"{used:.1%} of the source's ids. Check that both mean the same id."
        )
    if used == 1 or link.matched == link.records:
        return
    [nearly] = rows.one(f"""
        SELECT count(*) FROM {wanted} ANTI JOIN {matches.table} USING (record)
        SEMI JOIN {unused} ON {_loose("key")} = {_loose("link")}
    """)
    if nearly:
        yield (
            f"{link.source} would match {counted(nearly, 'more record')} if leading zeros and "
            f"letter case did not count in {link.by}. They do, so write it alike in both files."
        )


def hindsight(source: Source, link: Link, matches: Matches) -> Iterator[str]:
    """Warn of dates after the decision, which suggest that a row was written after it."""
    if source.has_events or link.hindsight not in ("unchecked", "deliveries"):
        return
    is_unchecked = "true" if link.hindsight == "unchecked" else matches.precedes_deliveries
    for name, column in source.record_columns.items():
        if column.type == "date" and (
            later := matches.count(f"{is_unchecked} AND floor({matches.cell(name)}) > decided")
        ):
            yield (
                f"In {counted(later, 'record')}, {name} of {link.source} is after the decision. "
                f"If such a row did not exist then, the model learns from hindsight: give the "
                f"source 'time: {name}'. If the date was known in advance, give it 'static: true'."
            )


def outlived(name: str, source: Source, matches: Matches) -> Iterator[str]:
    """Warn if a key's later rows all fail `where`: they may be meant to end its earlier row."""
    rows = matches.rows
    if not (source.where and rows.accumulates) or source.row_id or source.has_events:
        return
    [count] = rows.one(f"""
        SELECT count(*) FROM {matches.wanted} WHERE link IN (
            SELECT kept.key FROM {rows.sql} AS kept JOIN {rows.sql} AS dropped
            ON dropped.key = '' AND dropped.row_id = kept.key AND dropped.rank > kept.rank
        )
    """)
    if count:
        yield (
            f"For {counted(count, 'record')}, a later file of {name} has only rows that fail its "
            "'where', and the earlier row still counts. To end it, give the source "
            f"'row_id: {rows.rules.key_from or rows.rules.key}' or 'delivery: snapshot'. If those "
            "are other rows, name the column that tells them apart as 'row_id'."
        )


def early_end(name: str, source: Source, matches: Matches) -> Iterator[str]:
    """Warn of windows that begin after a source's last row, and so seem to have no events."""
    days = min((summary.days for summary in source.summaries.values() if summary.days), default=0)
    if not (days and matches.count("rank > 0")):
        return
    rows = matches.rows
    oldest, newest = rows.spans["oldest"].min(), rows.spans["newest"].max()
    usual = rows.spans["count"].sum() * days / (newest - oldest + 1)
    beyond = matches.count(f"rank > 0 AND decided - {days} > {newest}")
    if beyond and usual >= _ROWS_MISSED:
        yield (
            f"The rows of {name} end on {np.datetime64(int(newest), 'D')}, over "
            f"{counted(days, 'day')} before the decision of {counted(beyond, 'record')}. Their "
            "windows count as having no events. If the source stops too early, deliver the rest."
        )


def repeats(name: str, source: Source, rows: SourceRows) -> Iterator[str]:
    """Warn if a later delivery repeats events, which then count twice."""
    if (
        not source.summaries
        or source.row_id
        or not rows.accumulates
        or len(rows.typed_deliveries) < 2
    ):
        return
    # A row that is sent again with its end is the same row.
    cells = ", ".join(cell for column, cell in rows.cells.items() if column != source.until)
    hashed = f"SELECT rank, hash(key, {cells}) AS content FROM {rows.sql}"
    suspects, values = hashed, {}
    if source.time:
        # Only a row that is no newer than an earlier delivery's newest can repeat one. Few are.
        time = rows.cells[source.time]
        reach = np.fmax.accumulate([-np.inf, *rows.spans["newest"].iloc[:-1]])
        if not (rows.spans["oldest"] <= reach).any():
            return
        suspects, values = f"{hashed} WHERE {time} <= $reach[rank]", {"reach": reach.tolist()}
    with temporary(rows.connection, suspects, **values) as kept:
        count, rank = rows.one(f"""
            SELECT count(*), min(rank) FROM {kept} JOIN (
                SELECT content, min(rank) AS earliest FROM ({hashed})
                WHERE content IN (SELECT content FROM {kept}) GROUP BY content
            ) USING (content) WHERE rank > earliest
        """)
    if count:
        yield (
            f"Later files of {name}, first {rows.typed_deliveries[rank - 1].delivery.file}, repeat "
            f"{counted(count, 'row')} of earlier ones, and each repeat counts as another event. If "
            "they are the same events, give the source 'row_id', or 'delivery: snapshot'."
        )


def _hindsight(config: Config, name: str) -> Hindsight | None:
    source = config.sources[name]
    if not config.decided:
        return None
    if config.is_read_at_decision(name):
        return "deliveries"
    if source.time or source.known_on:
        return "time"
    return "static" if source.static else "unchecked"


def _loose(column: str) -> str:
    return f"lower(ltrim({column}, '0'))"

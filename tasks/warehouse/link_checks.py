"""Signs that a source is not linked, or not cut off in time, as its user meant it to be."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ssi.cells.spelling import counted
from tasks.common.errors import DataError, Place
from tasks.config import Config, Source
from tasks.config.links import holders
from tasks.modelling.links import Hindsight, Link
from tasks.tables.parsing.keys import mismatch_hint
from tasks.tables.parsing.selection import is_among
from tasks.warehouse.as_of import Found
from tasks.warehouse.views import Rows, registered

# A link is doubtful when it matches less than this share, of the records and of the source's ids.
_FEW = {"unknown": 0.2, "none": 0.01}
# A source that usually has so many rows in a window is not without any by chance.
_ROWS_MISSED = 20


def link_of(config: Config, name: str, links: pd.Series, found: Found) -> Link:
    source = config.sources[name]
    return Link(
        source=name,
        by=config.link_of(name),
        through=holders(config.sources, "id").get(source.join or ""),
        records=int(links.notna().sum()),
        matched=int(found.is_matched.sum()),
        late=found.late,
        after_decision=found.after_decision,
        hindsight=_hindsight(config, name),
        before_first_delivery=int((found.precedes_deliveries & (found.rank > 0)).sum()),
    )


def require_overlap(config: Config, keys: Mapping[str, pd.Series]) -> None:
    """A feed whose keys match nobody has another kind of key, not an empty block."""
    every = pd.concat(keys.values(), keys=list(keys))
    feeds = every.index.get_level_values(0)
    is_shared = every.duplicated(keep=False).to_numpy()
    for feed, own in keys.items():
        if 0 < len(own) < len(every) and not is_shared[feeds == feed].any():
            settings = config.feeds[feed]
            others = every[feeds != feed].tolist()
            raise DataError(
                f"none of the {len(own):,} keys of {feed} is in another source or the response.",
                Place(settings.path or feed, column=settings.key or config.key),
                quote=mismatch_hint(own.sort_values().head(1000).tolist(), others),
            )


def matching(source: Source, link: Link, rows: Rows, links: pd.Series) -> Iterator[str]:
    if source.where and rows.typings and not len(rows.keys):
        yield f"No row of {link.source} meets its 'where', so it gives the records nothing."
    if not (source.join and link.records and len(rows.keys)):
        return
    is_used = is_among(rows.keys, links)
    if max(link.match_rate or 0, is_used.mean()) < _FEW[source.absent]:
        yield (
            f"The link from {link.by} to {link.source} matches {link.matched:,} of "
            f"{counted(link.records, 'record')} ({link.match_rate:.1%}), and "
            f"{is_used.mean():.1%} of the source's ids. Check that both mean the same id."
        )
    unmatched = links[~is_among(links, rows.keys)]
    if nearly := int(is_among(_loose(unmatched), _loose(rows.keys[~is_used])).sum()):
        yield (
            f"{link.source} would match {counted(nearly, 'more record')} if leading zeros and "
            f"letter case did not count in {link.by}. They do, so write it alike in both files."
        )


def hindsight(
    source: Source, link: Link, found: Found, decided: NDArray[np.int64]
) -> Iterator[str]:
    """A date after the decision gives away a row that was written after it."""
    if source.has_events or link.hindsight not in ("unchecked", "deliveries"):
        return
    is_unchecked = found.precedes_deliveries | (link.hindsight == "unchecked")
    for name, column in source.columns.items():
        if column.type == "date" and (
            later := int((is_unchecked & (np.floor(found.cells[name]) > decided)).sum())
        ):
            yield (
                f"In {counted(later, 'record')}, {name} of {link.source} is after the decision. "
                f"If such a row did not exist then, the model learns from hindsight: give the "
                f"source 'time: {name}'. If the date was known in advance, give it 'static: true'."
            )


def outlived(name: str, source: Source, rows: Rows, links: pd.Series) -> Iterator[str]:
    """A later row that `where` leaves out may be a key's new state, or just another of its rows."""
    if not (source.where and rows.accumulates) or source.row_id or source.has_events:
        return
    found = rows.query(f"""
        SELECT DISTINCT kept.key FROM {rows.sql} AS kept JOIN {rows.sql} AS dropped
        ON dropped.key = '' AND dropped.row_id = kept.key AND dropped.rank > kept.rank
    """)
    if count := int(is_among(links, found["key"].to_pandas()).sum()):
        yield (
            f"For {counted(count, 'record')}, a later file of {name} has only rows that fail its "
            "'where', and the earlier row still counts. To end it, give the source "
            f"'row_id: {rows.rules.key_from or rows.rules.key}' or 'delivery: snapshot'. If those "
            "are other rows, name the column that tells them apart as 'row_id'."
        )


def early_end(
    name: str, source: Source, rows: Rows, found: Found, decided: NDArray[np.int64]
) -> Iterator[str]:
    """A window after the end of an export is empty for everyone, and would pass for no events."""
    days = min((summary.days for summary in source.summaries.values() if summary.days), default=0)
    if not (days and found.rank.any()):
        return
    oldest, newest = rows.spans["oldest"].min(), rows.spans["newest"].max()
    usual = rows.spans["count"].sum() * days / (newest - oldest + 1)
    beyond = int(((found.rank > 0) & (decided - days > newest)).sum())
    if beyond and usual >= _ROWS_MISSED:
        yield (
            f"The rows of {name} end on {np.datetime64(int(newest), 'D')}, over "
            f"{counted(days, 'day')} before the decision of {counted(beyond, 'record')}. Their "
            "windows count as having no events. If the source stops too early, deliver the rest."
        )


def repeats(name: str, source: Source, rows: Rows) -> Iterator[str]:
    if not source.summaries or source.row_id or not rows.accumulates or len(rows.typings) < 2:
        return
    cells = ", ".join(rows.cells.values())
    hashed = f"SELECT rank, hash(key, {cells}) AS content FROM {rows.sql}"
    suspects, values = hashed, {}
    if source.time:
        # Only a row that is no newer than an earlier delivery's newest can repeat one. Few are.
        time = rows.cells[source.time]
        reach = np.fmax.accumulate([-np.inf, *rows.spans["newest"].iloc[:-1]])
        if not (rows.spans["oldest"] <= reach).any():
            return
        suspects, values = f"{hashed} WHERE {time} <= $reach[rank]", {"reach": reach.tolist()}
    with registered(rows.connection, "suspects", rows.query(suspects, **values)):
        repeated = rows.query(f"""
            SELECT suspects.rank FROM suspects JOIN (
                SELECT content, min(rank) AS earliest FROM ({hashed})
                WHERE content IN (SELECT content FROM suspects) GROUP BY content
            ) USING (content) WHERE suspects.rank > earliest
        """)["rank"].to_numpy()
    if count := len(repeated):
        rank = repeated.min()
        yield (
            f"Later files of {name}, first {rows.typings[rank - 1].delivery.file}, repeat "
            f"{counted(count, 'row')} of earlier ones, and each repeat counts as another event. If "
            "they are the same events, give the source 'row_id', or 'delivery: snapshot'."
        )


def _hindsight(config: Config, name: str) -> Hindsight | None:
    source = config.sources[name]
    if not config.decided:
        return None
    if config.is_read_at_decision(name):
        return "deliveries"
    return "time" if source.time else "static" if source.static else "unchecked"


def _loose(ids: pd.Series) -> pd.Series:
    return ids.str.lstrip("0").str.lower()

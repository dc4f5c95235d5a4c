"""Find text files that seem to have been cut off inside their last line."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow.compute as pc

from ssi.cells.notation import readings
from tasks.common.errors import Place
from tasks.tables.raw import RawTable
from tasks.warehouse import deliveries
from tasks.warehouse.connection import Connection
from tasks.warehouse.deliveries import Delivery

_FEWEST_OTHERS = 20
_MOST_OTHERS = 2_000


@dataclass(frozen=True)
class Truncation:
    place: Place
    cell: str
    others_are_ended: bool  # the source's other files end in a line break


def cut_short(
    connection: Connection,
    new_deliveries: Sequence[Delivery],
    is_in_baseline: Callable[[date | None, str], bool],
) -> Iterator[Truncation]:
    """Find the truncated files among the new deliveries of one source.

    Many programs write no last line break, so that alone is not enough.
    `is_in_baseline` takes the day and the SHA-256 of a delivery.
    """
    if not new_deliveries:
        return
    stored = connection.execute(
        """
        SELECT day, sha256, content, hints FROM deliveries JOIN contents USING (content)
        WHERE feed = ? ORDER BY day, id
        """,
        [new_deliveries[0].source],
    ).fetchall()
    is_ended, in_baseline = {}, []
    for day, sha256, content, hints in stored:
        if (ended := json.loads(json.loads(hints).get("ends_with_line_break", "null"))) is not None:
            is_ended[content] = ended
            in_baseline += [ended] if is_in_baseline(day, sha256) else []
    # Go by the baseline's last file or, with none, by most files.
    others_are_ended = (
        in_baseline[-1] if in_baseline else 2 * sum(is_ended.values()) > len(is_ended)
    )
    for delivery in new_deliveries:
        if is_ended.get(delivery.content) is False:
            raw = deliveries.load(connection, delivery, slice(-_MOST_OTHERS, None)).whole()
            if len(raw.lines) and (others_are_ended or _ends_in_a_short_number(raw)):
                cell = raw.cells[-1][-1].as_py()
                yield Truncation(raw.place(raw.lines[-1], raw.header[-1]), cell, others_are_ended)


def _ends_in_a_short_number(raw: RawTable) -> bool:
    """Whether the last number is shorter than the rest of its column, and under half the least."""
    cells = raw.cells[-1].combine_chunks()
    sizes = np.abs(readings(cells).under("."))
    lengths = pc.utf8_length(cells).to_numpy()
    others = ~np.isnan(sizes[:-1])
    if others.sum() < _FEWEST_OTHERS:
        return False
    return bool(
        lengths[-1] < lengths[:-1][others].min() and sizes[-1] < sizes[:-1][others].min() / 2
    )

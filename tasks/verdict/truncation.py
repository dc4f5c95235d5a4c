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
class Ending:
    place: Place
    cell: str
    breaks_habit: bool  # the source's other files end in a line break


def cut_short(
    connection: Connection,
    suspects: Sequence[Delivery],
    is_trusted: Callable[[date | None, str], bool],
) -> Iterator[Ending]:
    """Many programs write no last line break, so that alone is not enough.

    The suspects are of one source. `is_trusted` takes the day and the SHA-256 of a delivery.
    """
    if not suspects:
        return
    found = connection.execute(
        """
        SELECT day, sha256, content, hints FROM deliveries JOIN contents USING (content)
        WHERE feed = ? ORDER BY day, id
        """,
        [suspects[0].source],
    ).fetchall()
    is_ended, trusted = {}, []
    for day, sha256, content, hints in found:
        if (ended := json.loads(json.loads(hints).get("ends_with_line_break", "null"))) is not None:
            is_ended[content] = ended
            trusted += [ended] if is_trusted(day, sha256) else []
    # The habit is that of the last trusted file, or with none, of most files.
    breaks_habit = trusted[-1] if trusted else 2 * sum(is_ended.values()) > len(is_ended)
    for delivery in suspects:
        if is_ended.get(delivery.content) is False:
            raw = deliveries.load(connection, delivery, slice(-_MOST_OTHERS, None)).whole()
            if len(raw.lines) and (breaks_habit or _ends_in_a_stump(raw)):
                cell = raw.cells[-1][-1].as_py()
                yield Ending(raw.place(raw.lines[-1], raw.header[-1]), cell, breaks_habit)


def _ends_in_a_stump(raw: RawTable) -> bool:
    """A last number that is shorter than any other in its column, and under half of the least."""
    cells = raw.cells[-1].combine_chunks()
    sizes = np.abs(readings(cells).under("."))
    lengths = pc.utf8_length(cells).to_numpy()
    others = ~np.isnan(sizes[:-1])
    if others.sum() < _FEWEST_OTHERS:
        return False
    return bool(
        lengths[-1] < lengths[:-1][others].min() and sizes[-1] < sizes[:-1][others].min() / 2
    )

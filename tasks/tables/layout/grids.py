"""A header of two rows, in which one name spans several columns, as over a survey's grid."""

import re
from collections.abc import Collection, Sequence
from itertools import pairwise, zip_longest

from ssi.cells.notation import FIGURE
from ssi.cells.spelling import fold
from tasks.tables.layout.likeness import SURVEY_TOOL, Row, is_heading

_YEAR = re.compile(r"(19|20)\d\d")


def grid_names(
    upper: Row, lower: Row, records: Sequence[Row], expected: Collection[str]
) -> tuple[str, ...] | None:
    """The names from both rows, as `Question - Item`, or None if they are not such a header.

    A column keeps the name from one row if that is among the folded `expected` names. Without
    `records`, the lower row must have little to say about the other columns.
    """
    pairs = [(a.strip(), b.strip()) for a, b in zip_longest(upper, lower, fillvalue="")]
    starts = [
        position
        for position, (name, item) in enumerate(pairs)
        if not (position and item and name in ("", pairs[position - 1][0]))
    ]
    names: list[str] = []
    others: list[bool] = []  # for each column outside a grid, whether the upper row is all its name
    for start, end in pairwise([*starts, len(pairs)]):
        question, items = pairs[start][0], [item for _, item in pairs[start:end]]
        if len(items) == 1:
            names.append(next((n for n in pairs[start] if fold(n) in expected), question))
            is_bare = items[0] in ("", question) or bool(SURVEY_TOOL.fullmatch(items[0]))
            others += [is_bare] if question or items[0] else []
        elif question and len(set(items) - {""}) == len(items) and all(map(_is_name, items)):
            for pair in pairs[start:end]:
                joined = f"{question} - {pair[1]}"
                names.append(next((n for n in (joined, *pair) if fold(n) in expected), joined))
        else:
            return None
    has_grid = len(starts) < len(pairs)
    is_evident = all(others) or (sum(others) > 1 and all(map(_is_name, lower)))
    if has_grid and others and (is_evident or (records and is_heading(lower, records))):
        return tuple(names)
    return None


def _is_name(item: str) -> bool:
    return bool(_YEAR.fullmatch(item)) or not FIGURE.fullmatch(item)

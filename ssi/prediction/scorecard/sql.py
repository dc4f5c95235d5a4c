"""A card as one SQL expression, in DuckDB's dialect."""

from collections.abc import Iterator, Sequence
from itertools import compress
from typing import Any

from ssi.prediction.scorecard.card import Card, Line
from ssi.prediction.scorecard.gaps import Gap


def card_sql(card: Card, cells: list[str]) -> str:
    """Return the sum of the points, given the SQL for each column's `cells`."""
    terms = [literal(card.base)]
    for line in card.lines:
        *tested, (_, last) = zip(_tests(line, card, cells), _in_order(line), strict=True)
        cases = "".join(f"\n    WHEN {test} THEN {literal(points)}" for test, points in tested)
        terms.append(f"CASE{cases}\n    ELSE {literal(last)} END")
    return "round(" + "\n  + ".join(terms) + f", {card.scale.digits})"


def quoted(name: Any, mark: str = '"') -> str:
    return mark + str(name).replace(mark, 2 * mark) + mark


def _in_order(line: Line) -> list[float]:
    n = line.binning.n_values
    return [*line.points[n:], *line.points[:n]]


def _tests(line: Line, card: Card, cells: list[str]) -> Iterator[str]:
    """Yield the test for each of the line's gaps, and then for each bin of values."""
    binning = line.binning
    for gap in binning.gaps:
        empty = [_is_gap(j, card, cells) for j in dict.fromkeys([binning.column, *gap.empty])]
        yield " AND ".join([*empty, *_reason(gap, card, cells)])
    cell, levels = cells[binning.column], card.levels[binning.column]
    yield from (f"CAST({cell} AS DOUBLE) < {literal(cut)}" for cut in binning.cuts)
    if levels is not None:
        yield from (_among(cell, levels, binning.groups == k) for k in range(binning.n_values - 1))
    yield "true"


def _is_gap(column: int, card: Card, cells: list[str]) -> str:
    if (levels := card.levels[column]) is None:
        # DuckDB sorts NaN above every number.
        return f"coalesce(isnan(CAST({cells[column]} AS DOUBLE)), true)"
    return f"{_among(cells[column], levels, [True] * len(levels))} IS NOT TRUE"


def _reason(gap: Gap, card: Card, cells: list[str]) -> list[str]:
    if gap.reason is None:
        return []
    cell, levels = cells[gap.reason], card.levels[gap.reason]
    if levels is None:
        low, high = gap.bounds
        side = f"< {literal(low)}" if low > float("-inf") else f"> {literal(high)}"
        return [f"NOT {_is_gap(gap.reason, card, cells)}", f"CAST({cell} AS DOUBLE) {side}"]
    return [_among(cell, levels, gap.levels)]


def _among(cell: str, levels: Sequence[Any], flags: Any) -> str:
    chosen = list(compress(levels, flags))
    # A table may hold a code as 1 or as 1.0, and DuckDB spells a boolean in small letters.
    whole = [int(level) for level in chosen if isinstance(level, int | float) and level % 1 == 0]
    chosen += [f"{number}{end}" for number in whole for end in ("", ".0")]
    chosen += [str(level).lower() for level in chosen if isinstance(level, bool)]
    texts = ", ".join(dict.fromkeys(quoted(level, "'") for level in chosen))
    return f"(CAST({cell} AS VARCHAR) IN ({texts or 'NULL'}))"


def literal(number: float) -> str:
    """Write a number exactly. Without an exponent, DuckDB would read a fraction as a DECIMAL."""
    text = repr(float(number))
    if text.endswith(".0") and abs(number) < 1e7:
        return text.removesuffix(".0")
    return text if "e" in text else f"{text}e0"

"""One column of text as numbers. Where 1,234 could be two numbers, evidence decides or we stop."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ssi.cells import numbers
from ssi.cells.notation import Readings, readings
from ssi.cells.parsed import Parsed
from ssi.cells.rules import Notation
from ssi.cells.spelling import distinct, flags, matches, shown
from tasks.tables.choices import UndecidedError
from tasks.tables.raw import RawTable

_SAMPLE_ROWS = 2_000
_USUAL_GAPS = ("", "NA", "N/A", "#N/A", "NULL", "null", "NaN", "nan", "-")
_MARK_NAMES = {".": "point", ",": "comma"}
# Three-place decimals end in a zero one time in ten, so fewer signs of a mark than this are typos.
_MIN_EVIDENCE = 0.02


def parse_numbers(
    raw: RawTable, position: int, *, missing: Sequence[str] = (), decimal: str | None = None
) -> Parsed:
    mark = "." if raw.stored_as(position) in ("number", "float") else decimal
    parsed = _plain(raw.cells[position], missing, mark) or _written(raw, position, missing, mark)
    return numbers.without_missing(parsed, missing, decimal)


def notation_of(raw: RawTable, position: int, decimal: str | None) -> Notation | None:
    """How `parse_numbers` takes a column to be written. None if the column has no number."""
    if raw.stored_as(position) in ("number", "float"):
        return Notation(decimal or ".")
    texts, rows = distinct(raw.cells[position])
    found = readings(texts)
    counts = np.bincount(rows, minlength=len(texts)) * found.is_number
    if not counts.any():
        return None
    shown_here = _evident_mark(found, counts * ~_stored_among_text(raw, position, texts, found))
    mark = decimal or shown_here or _mark_of_others(raw, position) or "."
    separator = "," if mark == "." else "."
    is_grouped = flags(pc.match_substring(texts, separator)) & ~np.isnan(found.under(mark))
    return Notation(mark, _usual_unit(found.units, counts), bool(is_grouped.any()))


def _plain(cells: pa.ChunkedArray, missing: Sequence[str], mark: str | None) -> Parsed | None:
    """The fast way, for a column as a program writes it. None for any other."""
    is_gap = pc.is_in(cells, pa.array([*_USUAL_GAPS, *missing]))
    try:
        values = pc.if_else(is_gap, None, cells).cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    if pc.all(pc.is_finite(values)).as_py() is False:
        return None
    if mark != ".":
        pointed = cells.filter(pc.match_substring(cells, ".")).slice(0, _SAMPLE_ROWS)
        certain = ~matches(pointed, r"[-+]?[1-9]\d{0,2}\.\d{3}")
        if len(pointed) and (mark == "," or certain.mean() < 2 * _MIN_EVIDENCE):
            return None
    return Parsed(values.to_numpy(), {})


def _written(raw: RawTable, position: int, missing: Sequence[str], mark: str | None) -> Parsed:
    texts, rows = distinct(raw.cells[position])
    found = readings(texts)
    is_gap = numbers.gaps_among(texts, found, missing)
    counts = np.bincount(rows, minlength=len(texts)) * ~is_gap
    is_stored = _stored_among_text(raw, position, texts, found)

    notes: tuple[str, ...] = ()
    mark = mark or _evident_mark(found, counts * ~is_stored)
    if mark is None and (doubtful := found.is_ambiguous & ~is_gap).any():
        mark, notes = _mark_from_context(raw, position, found, texts, rows, doubtful)
    values = np.where(is_stored, found.with_point, found.under(mark or _likelier(found, counts)))
    unread = np.isnan(values) & ~is_gap
    bad = {
        numbers.NOT_A_NUMBER: unread & ~found.is_number,
        numbers.OTHER_MARK: unread & found.is_number,
        **_odd_units(found.units, values, counts),
    }
    values[np.logical_or.reduce([is_gap, *bad.values()])] = np.nan
    return Parsed(values[rows], {why: it[rows] for why, it in bad.items() if it.any()}, notes)


def _stored_among_text(
    raw: RawTable, position: int, texts: pa.Array, found: Readings
) -> np.ndarray:
    """Numbers that were stored as such have a point, whatever the text around them has."""
    if raw.stored_as(position) != "mixed":
        return np.zeros(len(texts), dtype=bool)
    return matches(texts, r"-?\d+\.\d+([eE][-+]?\d+)?") & ~found.is_ambiguous


def _likelier(found: Readings, counts: np.ndarray) -> str:
    return max(".,", key=lambda mark: counts[found.only_under(mark)].sum())


def _evident_mark(found: Readings, counts: np.ndarray) -> str | None:
    """The decimal mark that values such as 12,5 or 1,234,567 give away."""
    mark = _likelier(found, counts)
    support = counts[found.only_under(mark)].sum()
    against = counts[found.only_under("," if mark == "." else ".")].sum()
    is_clear = support > against and support >= _MIN_EVIDENCE * counts[found.is_ambiguous].sum()
    return mark if is_clear else None


def _mark_from_context(
    raw: RawTable,
    position: int,
    found: Readings,
    texts: pa.Array,
    rows: np.ndarray,
    doubtful: np.ndarray,
) -> tuple[str, tuple[str, ...]]:
    """The other columns decide, or else the format's custom. With neither, it is an error."""
    row = int(doubtful[rows].argmax())
    at = int(rows[row])
    text = texts[at].as_py()
    place = raw.place(raw.lines[row], raw.header[position])
    unit = found.units[at].as_py()
    # Money seldom has three decimals, so 1.234 € is doubtful in any format.
    is_money = unit not in ("", "%") and "." in text
    has_point_by_format = raw.form.delimiter == "," or (raw.form.delimiter is None and "." in text)
    has_point_by_custom = unit in ("$", "£", "¥") or (has_point_by_format and not is_money)
    mark = _mark_of_others(raw, position)
    if mark is None and not has_point_by_custom:
        low, high = sorted((found.with_point[at], found.with_comma[at]), key=abs)
        raise UndecidedError(
            "could be two numbers, and nothing in the file says which.",
            place,
            "decimal",
            value=text,
            quote=f"It could be {low:g} or {high:g}.",
            advice="Give the source decimal: '.' or decimal: ',' in ssi.yaml, or use --decimal "
            "for init and impute.",
        )
    is_usual = mark == "." or (mark is None and raw.form.delimiter == ",")
    if "." in text and is_usual and not is_money:
        return ".", ()
    mark = mark or "."
    reading = f"{found.under(mark)[at]:g}, taking the decimal mark to be a {_MARK_NAMES[mark]}"
    return mark, (f"{place}: read {shown(text)} as {reading}.",)


def _mark_of_others(raw: RawTable, position: int) -> str | None:
    marks = {_mark_of(raw, other) for other in range(len(raw.header)) if other != position} - {None}
    return marks.pop() if len(marks) == 1 else None


def _mark_of(raw: RawTable, position: int) -> str | None:
    """What a column of written numbers says about the file's decimal mark."""
    if raw.stored_as(position) not in ("text", "mixed"):
        return None
    cells = raw.cells[position]
    figures = cells.filter(pc.match_substring_regex(cells, r"\d"))
    texts = figures.slice(0, _SAMPLE_ROWS).combine_chunks()
    found = readings(texts)
    if found.is_number.sum() < 0.9 * len(texts):
        return None
    return _evident_mark(found, ~_stored_among_text(raw, position, texts, found))


def _odd_units(units: pa.Array, values: np.ndarray, counts: np.ndarray) -> dict[str, np.ndarray]:
    """Dropping the sign from $5 and €5, or from 12% and 0.12, would put two scales in a column."""
    counts = counts * ~np.isnan(values)
    if not (unit := _usual_unit(units, counts)):
        return {}
    bare, marked = flags(pc.equal(units, "")), flags(pc.equal(units, unit))
    bad = {numbers.other_unit(unit): ~bare & ~marked & (counts > 0)}
    fractions = bare & (counts > 0) & (values != 0)
    if unit == "%" and fractions.any() and (np.abs(values[fractions]) <= 1).all():
        fewer = min(fractions, marked, key=lambda it: counts[it].sum())
        bad[numbers.MIXED_SCALES] = fewer
    return bad


def _usual_unit(units: pa.Array, counts: np.ndarray) -> str:
    names, which = distinct(pa.chunked_array([units]))
    uses = np.bincount(which, counts * flags(pc.not_equal(units, "")))
    return names[int(uses.argmax())].as_py() if uses.any() else ""

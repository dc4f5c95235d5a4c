"""One column of text as numbers. Where 1,234 could be two numbers, evidence decides or we stop."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ssi.cells.gaps import NUMBER_GAP_WORDS
from ssi.cells.notation import Readings, readings
from ssi.cells.spelling import distinct, flags, fold, matches, shown
from tasks.tables.choices import UndecidedError
from tasks.tables.raw import RawTable

_SAMPLE_ROWS = 2_000
_USUAL_GAPS = ("", "NA", "N/A", "#N/A", "NULL", "null", "NaN", "nan", "-")
_MARK_NAMES = {".": "point", ",": "comma"}
# Three-place decimals end in a zero one time in ten, so fewer signs of a mark than this are typos.
_MIN_EVIDENCE = 0.02


@dataclass(frozen=True)
class Parsed:
    """A column's values, with gaps where cells are bad; and for each reason, the bad rows."""

    values: np.ndarray | pa.Array
    bad: dict[str, np.ndarray]
    notes: tuple[str, ...] = ()
    # Among categories, the signs that were read as gaps without being declared.
    signs: tuple[str, ...] = ()


def parse_numbers(
    raw: RawTable, position: int, *, missing: Sequence[str] = (), decimal: str | None = None
) -> Parsed:
    mark = "." if raw.stored_as(position) in ("number", "float") else decimal
    parsed = _plain(raw.cells[position], missing, mark) or _written(raw, position, missing, mark)
    if not missing:
        return parsed
    # The code -999 also stands for -999.0 and -999,00.
    codes = readings(pa.array(missing, pa.string()))
    coded = codes.under(decimal or ".")
    coded = np.where(np.isnan(coded), np.fmax(codes.with_point, codes.with_comma), coded)
    values = np.where(np.isin(parsed.values, coded), np.nan, parsed.values)
    return Parsed(values, parsed.bad, parsed.notes)


def _plain(cells: pa.ChunkedArray, missing: Sequence[str], mark: str | None) -> Parsed | None:
    """The fast way, for a column as a program writes it. None for any other."""
    is_gap = pc.is_in(cells, pa.array([*_USUAL_GAPS, *missing]))
    try:
        numbers = pc.if_else(is_gap, None, cells).cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    if pc.all(pc.is_finite(numbers)).as_py() is False:
        return None
    if mark != ".":
        pointed = cells.filter(pc.match_substring(cells, ".")).slice(0, _SAMPLE_ROWS)
        certain = ~matches(pointed, r"[-+]?[1-9]\d{0,2}\.\d{3}")
        if len(pointed) and (mark == "," or certain.mean() < 2 * _MIN_EVIDENCE):
            return None
    return Parsed(numbers.to_numpy(), {})


def _written(raw: RawTable, position: int, missing: Sequence[str], mark: str | None) -> Parsed:
    texts, rows = distinct(raw.cells[position])
    found = readings(texts)
    is_gap = flags(pc.is_in(texts, pa.array(missing, pa.string())))
    words = NUMBER_GAP_WORDS | {fold(code) for code in missing}
    others = np.flatnonzero(~found.is_number)
    is_gap[others] = [fold(text) in words for text in texts.take(others).to_pylist()]
    counts = np.bincount(rows, minlength=len(texts)) * ~is_gap
    is_stored = _stored_among_text(raw, position, texts, found)

    notes: tuple[str, ...] = ()
    mark = mark or _evident_mark(found, counts * ~is_stored)
    if mark is None and (doubtful := found.is_ambiguous & ~is_gap).any():
        mark, notes = _mark_from_context(raw, position, found, texts, rows, doubtful)
    values = np.where(is_stored, found.with_point, found.under(mark or _likelier(found, counts)))
    unread = np.isnan(values) & ~is_gap
    bad = {
        "is not a number": unread & ~found.is_number,
        "has another decimal mark than its column": unread & found.is_number,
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
    marks = {_mark_of(raw, other) for other in range(len(raw.header)) if other != position} - {None}
    unit = found.units[at].as_py()
    # Money seldom has three decimals, so 1.234 € is doubtful in any format.
    is_money = unit not in ("", "%") and "." in text
    has_point_by_format = raw.form.delimiter == "," or (raw.form.delimiter is None and "." in text)
    has_point_by_custom = unit in ("$", "£", "¥") or (has_point_by_format and not is_money)
    mark = marks.pop() if len(marks) == 1 else None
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
    names, which = distinct(pa.chunked_array([units]))
    counts = counts * ~np.isnan(values)
    bare = flags(pc.equal(units, ""))
    if not counts[~bare].any():
        return {}
    usual = int(np.bincount(which, counts * ~bare).argmax())
    unit, marked = names[usual].as_py(), which == usual
    bad = {f"is not in {unit}, as the rest of its column is": ~bare & ~marked & (counts > 0)}
    fractions = bare & (counts > 0) & (values != 0)
    if unit == "%" and fractions.any() and (np.abs(values[fractions]) <= 1).all():
        fewer = min(fractions, marked, key=lambda it: counts[it].sum())
        bad["is in a column that mixes percentages and fractions"] = fewer
    return bad

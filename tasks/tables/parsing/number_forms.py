"""How a column writes its numbers. If 1,234 stays ambiguous, that is an error."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ssi.cells import numbers
from ssi.cells.notation import Readings, readings
from ssi.cells.rules import Notation
from ssi.cells.spelling import distinct, flags, matches, shown
from tasks.common.errors import Place
from tasks.tables.choices import UndecidedError
from tasks.tables.raw import RawTable

_SAMPLE_ROWS = 2_000
_USUAL_GAPS = ("", "NA", "N/A", "#N/A", "NULL", "null", "NaN", "nan", "-")
_MARK_NAMES = {".": "point", ",": "comma"}
_MAY_BE_THOUSANDS = r"[-+]?[1-9]\d{0,2}\.\d{3}([eE][-+]?\d+)?"
# Three-place decimals end in a zero one time in ten, so fewer signs of a mark than this are typos.
_MIN_EVIDENCE = 0.02


@dataclass(frozen=True)
class NumberForm:
    mark: str = "."
    unit: str = ""
    odd_scale: str | None = None  # where 12% and 0.12 are mixed, the unit of the fewer
    notes: tuple[str, ...] = ()


@dataclass
class NumberSurvey:
    """Collects a column's notations chunk by chunk, with one example and a count of each."""

    position: int
    missing: Sequence[str] = ()
    decimal: str | None = None
    _texts: list[str] = field(default_factory=list)
    _counts: list[int] = field(default_factory=list)
    _lines: list[int] = field(default_factory=list)
    _is_plain: bool = True

    def see(self, raw: RawTable) -> None:
        cells, stored = raw.cells[self.position], raw.stored_as(self.position)
        if stored in ("number", "float") or not len(cells):
            return
        values = None if stored == "mixed" else plain_numbers(cells, self.missing)
        kinds = self._kinds(raw) if values is None else self._plain_kinds(cells, values)
        counts = np.bincount(kinds)
        firsts = sorted(int((kinds == kind).argmax()) for kind in np.flatnonzero(counts) if kind)
        self._texts += [cells[row].as_py() for row in firsts]
        self._counts += counts[kinds[firsts]].tolist()
        self._lines += raw.lines[firsts].tolist()

    def form(self, outline: RawTable, chunks: Iterable[RawTable]) -> NumberForm:
        """The column's notation. `chunks` are read again only if other columns must decide."""
        is_stored = outline.stored_as(self.position) in ("number", "float")
        if is_stored or (self._is_plain and self.decimal is None) or not self._texts:
            return NumberForm("." if is_stored else self.decimal or ".")
        texts, counts = pa.array(self._texts, pa.string()), np.array(self._counts)
        read = readings(texts)
        has_point = stored_among_text(outline, self.position, texts, read)
        notes: tuple[str, ...] = ()
        mark = self.decimal or _evident_mark(read, counts * ~has_point)
        if mark is None and read.is_ambiguous.any():
            first = int(read.is_ambiguous.argmax())
            place = outline.place(self._lines[first], outline.header[self.position])
            others = _mark_of_others(chunks, self.position)
            mark, notes = _mark_from_context(
                self._texts[first], place, outline.form.delimiter, others
            )
        mark = mark or _likelier(read, counts)
        values = np.where(has_point, read.with_point, read.under(mark))
        counts = counts * ~np.isnan(values)
        unit = _usual_unit(read.units, counts)
        odd_scale = _odd_scale(read.units, values, counts) if unit == "%" else None
        return NumberForm(mark, unit, odd_scale, notes)

    def _plain_kinds(self, cells: pa.ChunkedArray, values: np.ndarray) -> np.ndarray:
        marks = flags(pc.match_substring(cells, ".")).astype(np.intp)
        if marks.any():
            marks += matches(cells, _MAY_BE_THOUSANDS)
        self._is_plain &= not (marks == 2).any()
        return np.where(np.isnan(values), 0, 4 * marks + _size(values))

    def _kinds(self, raw: RawTable) -> np.ndarray:
        """For each row, a number that cells written alike share. It is 0 if there is no number."""
        self._is_plain = False
        texts, rows = distinct(raw.cells[self.position])
        read = readings(texts)
        kinds = distinct(pa.chunked_array([read.units]))[1].astype(np.intp)
        for flag in (read.is_ambiguous, stored_among_text(raw, self.position, texts, read)):
            kinds = 2 * kinds + flag
        kinds = 16 * kinds + 4 * _size(read.with_point) + _size(read.with_comma)
        is_number = read.is_number & ~numbers.gaps_among(texts, read, self.missing)
        return (kinds * is_number)[rows]


def plain_numbers(cells: pa.ChunkedArray, missing: Sequence[str]) -> np.ndarray | None:
    """The cells as floats if all are plain numbers with a point, else None. The fast path."""
    is_gap = pc.is_in(cells, pa.array([*_USUAL_GAPS, *missing]))
    try:
        values = pc.if_else(is_gap, None, cells).cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    return None if pc.all(pc.is_finite(values)).as_py() is False else values.to_numpy()


def notations_in(
    raw: RawTable, positions: Iterable[int], decimal: str | None
) -> dict[int, Notation]:
    """How `parse_numbers` takes these columns to be written, if they have a number."""
    of_file = cache(lambda: _mark_of_others([raw], -1))
    found = {position: _notation(raw, position, decimal, of_file) for position in positions}
    return {position: notation for position, notation in found.items() if notation}


def _notation(
    raw: RawTable, position: int, decimal: str | None, of_file: Callable[[], str | None]
) -> Notation | None:
    if raw.stored_as(position) in ("number", "float"):
        return Notation(decimal or ".")
    texts, rows = distinct(raw.cells[position])
    read = readings(texts)
    counts = np.bincount(rows, minlength=len(texts)) * read.is_number
    if not counts.any():
        return None
    shown_here = _evident_mark(read, counts * ~stored_among_text(raw, position, texts, read))
    mark = decimal or shown_here or of_file() or "."
    separator = "," if mark == "." else "."
    is_grouped = flags(pc.match_substring(texts, separator)) & ~np.isnan(read.under(mark))
    return Notation(mark, _usual_unit(read.units, counts), bool(is_grouped.any()))


def stored_among_text(raw: RawTable, position: int, texts: pa.Array, read: Readings) -> np.ndarray:
    """Which texts the file stored as numbers. These have a point, whatever the others have."""
    if raw.stored_as(position) != "mixed":
        return np.zeros(len(texts), dtype=bool)
    return matches(texts, r"-?\d+\.\d+([eE][-+]?\d+)?") & ~read.is_ambiguous


def _size(values: np.ndarray) -> np.ndarray:
    """0 for no number, 1 for zero, 2 for what could be a fraction, and 3 for more."""
    sizes = np.abs(values)
    return (sizes >= 0).astype(np.intp) + (sizes > 0) + (sizes > 1)


def _likelier(read: Readings, counts: np.ndarray) -> str:
    return max(".,", key=lambda mark: counts[read.only_under(mark)].sum())


def _evident_mark(read: Readings, counts: np.ndarray) -> str | None:
    """The decimal mark that values such as 12,5 or 1,234,567 prove, if any."""
    mark = _likelier(read, counts)
    support = counts[read.only_under(mark)].sum()
    against = counts[read.only_under("," if mark == "." else ".")].sum()
    is_clear = support > against and support >= _MIN_EVIDENCE * counts[read.is_ambiguous].sum()
    return mark if is_clear else None


def _mark_from_context(
    text: str, place: Place, delimiter: str | None, mark: str | None
) -> tuple[str, tuple[str, ...]]:
    """The mark for an ambiguous number: the other columns' `mark`, or the format's usual one."""
    read = readings(pa.array([text]))
    unit = read.units[0].as_py()
    # Money seldom has three decimals, so 1.234 € is doubtful in any format.
    is_money = unit not in ("", "%") and "." in text
    has_point_by_format = delimiter == "," or (delimiter is None and "." in text)
    has_point_by_custom = unit in ("$", "£", "¥") or (has_point_by_format and not is_money)
    if mark is None and not has_point_by_custom:
        low, high = sorted((read.with_point[0], read.with_comma[0]), key=abs)
        raise UndecidedError(
            "could be two numbers, and nothing in the file says which.",
            place,
            "decimal",
            value=text,
            quote=f"It could be {low:g} or {high:g}.",
            advice="Give the source decimal: '.' or decimal: ',' in ssi.yaml, or use --decimal "
            "for init and impute.",
        )
    is_usual = mark == "." or (mark is None and delimiter == ",")
    if "." in text and is_usual and not is_money:
        return ".", ()
    mark = mark or "."
    reading = f"{read.under(mark)[0]:g}, taking the decimal mark to be a {_MARK_NAMES[mark]}"
    return mark, (f"{place}: read {shown(text)} as {reading}.",)


def _mark_of_others(chunks: Iterable[RawTable], position: int) -> str | None:
    """What the first figures of the other columns say about the file's decimal mark."""
    figures: dict[int, list[str]] = {}
    for raw in chunks:
        for other, cells in enumerate(raw.cells.columns):
            if other != position and raw.stored_as(other) in ("text", "mixed"):
                sample = figures.setdefault(other, [])
                if wanted := _SAMPLE_ROWS - len(sample):
                    sample += cells.filter(pc.match_substring_regex(cells, r"\d"))[
                        :wanted
                    ].to_pylist()
    marks = {_mark_of(raw, other, sample) for other, sample in figures.items()} - {None}
    return marks.pop() if len(marks) == 1 else None


def _mark_of(raw: RawTable, position: int, figures: list[str]) -> str | None:
    texts = pa.array(figures, pa.string())
    read = readings(texts)
    if read.is_number.sum() < 0.9 * len(texts):
        return None
    return _evident_mark(read, ~stored_among_text(raw, position, texts, read))


def _odd_scale(units: pa.Array, values: np.ndarray, counts: np.ndarray) -> str | None:
    fractions = flags(pc.equal(units, "")) & (counts > 0) & (values != 0)
    if not fractions.any() or (np.abs(values[fractions]) > 1).any():
        return None
    return "" if counts[fractions].sum() <= counts[flags(pc.equal(units, "%"))].sum() else "%"


def _usual_unit(units: pa.Array, counts: np.ndarray) -> str:
    names, which = distinct(pa.chunked_array([units]))
    uses = np.bincount(which, counts * flags(pc.not_equal(units, "")))
    return names[int(uses.argmax())].as_py() if uses.any() else ""

"""Infer a column's type from its name and its values."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from shlex import quote
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ssi.cells import bounds
from ssi.cells.categories import parse_categories
from ssi.cells.gaps import DASHES, GAP_WORDS, NUMBER_GAP_WORDS, gap_signs, signs_with_kin
from ssi.cells.notation import readings
from ssi.cells.parsed import Parsed
from ssi.cells.spelling import SPREADSHEET_ERRORS, fold, matches, shown, tidy
from tasks.common.errors import DataError, Place
from tasks.tables.parsing.flags import without_flags
from tasks.tables.raw import RawTable

SAMPLE_CELLS = 20_000
_FEW_LEVELS = 20
_MAX_LEVELS = 500
_NOT_MODELLED = {"duration": "durations", "nested": "lists or other compound values"}

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_TIME = r"\d?\d:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|utc|[-+]\d\d:?(\d\d)?)?"
_DAY = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](\d\d|\d{4})|(19|20)\d\d[-/](0\d|1[0-2])"
    r"|(0?[1-9]|1[0-2])[-/](19|20)\d\d"
    r"|(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])|\d{4}年\d\d?月(\d\d?日)?"
    rf"|(\d\d?[-. ]+)?{_MONTH}[- ](\d\d?,? )?(\d\d|\d{{4}})"
)
_DATE = rf"(?i)({_DAY})([t ]{_TIME})?|{_TIME}"
_YYYY, _MM, _DD = r"(19|20)\d\d", "(0[1-9]|1[0-2])", r"(0[1-9]|[12]\d|3[01])"
# Dates that read as numbers, each with the fewest different values that rule out chance.
_DIGIT_DATES = {
    rf"{_YYYY}\.?{_MM}": 3,
    rf"(0?[1-9]|1[0-2])\.?{_YYYY}": 6,
    rf"{_YYYY}\.?[1-4]": 8,  # quarters
    rf"{_YYYY}(0[1-9]|[1-4]\d|5[0-3])": 12,  # weeks
    rf"\d\d{_MM}{_DD}": 12,
    rf"(0?[1-9]|[12]\d|3[01]){_MM}{_YYYY}|(0?[1-9]|1[0-2]){_DD}{_YYYY}": 6,
}
_ADDRESS = (
    r"[^@\s]+@[^@\s]+\.[^@\s\d[:punct:]]+|\+\d[\d ()-]{4,}[ )-][\d -]{3,}|\(?\d{3}[ )-]+\d{3}-\d{4}"
)
_PERSON_NAME = re.compile(r"(^|[\W_])((first|last|full|given|family|middle)[\W_]?|sur)name$")
_FRACTION = r"-?\d*[.,]\d*[1-9]\d*"
_IDENTIFIER_NAME = re.compile(
    r"(^|[\W_])(id|uuid|guid|key|ssn|iban)$|^id[\W_]|编号$|^(|index|rownames|unnamed: 0)$"
)
_CODE_NAME = re.compile(r"(^|[\W_])(zip|zipcode|postcode|code|fips|msa|cbsa|naics|mcc)$")
SERIAL_NAME = re.compile(r"(^|[\W_])(no\.?|nr\.?|number|phone|mobile|tel|account|ref|reference)$")
_DATE_NAME = re.compile(
    r"(^|[\W_])(date|timestamp|datum|fecha|dob|birthdate|birthday)($|[\W_])"
    r"|(^|[\W_])(since|until|born|created|updated|joined|opened)$|[\W_](at|on)$"
)


@dataclass(frozen=True)
class Guess:
    """A column's type; or, if it should not be modelled, what it holds instead."""

    type: Literal["number", "category"] | None
    holds: str = ""
    # Words that stand for a gap among numbers, such as "unknown".
    missing: tuple[str, ...] = ()
    # Every level, when one of them would otherwise be taken for a gap.
    levels: tuple[str, ...] | None = None


def guess_column(
    raw: RawTable,
    position: int,
    *,
    is_response: bool = False,
    missing: Sequence[str] = (),
    keep: Sequence[str] = (),
    flags: Sequence[str] = (),
) -> Guess:
    """Infer a column's type. `missing` are extra signs of a gap; `keep` are signs to keep.

    `flags` may follow a number.
    """
    if flags:
        plain = without_flags(raw, position, flags)
        guess = guess_column(plain, position, is_response=is_response, missing=missing, keep=keep)
        if guess.type == "number" and not _is_few(_sample(raw.cells[position]), _FEW_LEVELS // 2):
            return guess
    stored, name = raw.stored_as(position), words_of(raw.header[position])
    counts = _sample(raw.cells[position])
    codes = set(map(fold, missing))
    counts = Counter({text: n for text, n in counts.items() if fold(text) not in codes})
    gaps = gap_signs([*keep, *signs_with_kin(map(fold, counts))])
    values = {text: n for text, n in counts.items() if fold(text) not in gaps}
    if not values:
        return Guess(None, "no values")
    if stored in _NOT_MODELLED:
        return Guess(None, _NOT_MODELLED[stored])
    if stored in ("date", "timestamp", "period") or _share(values, _DATE) >= 0.9:
        return Guess(None, "dates")
    is_personal = _PERSON_NAME.search(name) or _share(values, _ADDRESS) >= 0.8
    if not is_response and (stored == "index" or is_personal):
        return Guess(None, "identifiers")
    if not is_response and _IDENTIFIER_NAME.search(name) and _share(values, _FRACTION) < 0.1:
        return Guess("category") if _is_few(values, _FEW_LEVELS) else Guess(None, "identifiers")
    if stored not in ("category", "boolean") and (number := _as_number(values)):
        return number if is_response else _unless_codes(number, raw, position, values)
    if _has_levels(values) or (stored == "category" and len(values) <= _MAX_LEVELS):
        kept = [*keep, *_na_among_codes(raw, position, counts)]
        kept += [] if is_response else _dash_beside_a_tick(counts)
        return Guess("category", levels=_levels_with_signs(raw.cells[position], kept, missing))
    if _share(values, r"\PL*\d\PL*\pL{0,12}") >= 0.5 and _share(values, r"\d+") < 0.9:
        odd = next((text for text in values if re.search(r"[^\d.,]", text)), next(iter(values)))
        return Guess(None, f"numbers mixed with text, such as {shown(odd)}")
    return Guess(None, "free text" if _share(values, r"\S+") < 0.9 else "identifiers")


def is_whole(values: np.ndarray, *, at_least: int) -> bool:
    """Whether `at_least` values are observed, and all of them are whole numbers."""
    observed = values[~np.isnan(values)]
    return len(observed) >= at_least and bool(((observed % 1 == 0) & (abs(observed) < 2**53)).all())


def check_response_varies(response: Parsed, place: Place) -> None:
    """Raise if the response has one value. A sign read as a gap may be the other class."""
    classes = pc.unique(pa.array(response.values, from_pandas=True)).drop_null().to_pylist()
    if len(classes) != 1:
        return
    only = classes[0] if isinstance(classes[0], str) else f"{classes[0]:g}"
    advice = [
        f"{shown(sign)} was read as a gap. If it is a class, add --keep={quote(sign)}."
        for sign in response.signs[:1]
    ]
    raise DataError(
        "the response has only one class.",
        place,
        quote=f"Every value is {shown(only)}.",
        advice="".join(advice),
    )


def words_of(name: str) -> str:
    """A column's name, folded, with `camelCase` split into words."""
    return fold(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name))


def _is_few(values: dict[str, int], most: int) -> bool:
    return len(values) <= most and 4 * len(values) <= sum(values.values())


def _sample(cells: pa.ChunkedArray) -> Counter[str]:
    filled = cells.filter(pc.not_equal(cells, ""))
    step = 1 + len(filled) // SAMPLE_CELLS
    return Counter(map(tidy, filled.take(np.arange(0, len(filled), step)).to_pylist()))


def _share(values: dict[str, int], pattern: str) -> float:
    is_match = matches(pa.array(list(values), pa.string()), pattern)
    return float(np.average(is_match, weights=list(values.values())))


def _as_number(values: dict[str, int]) -> Guess | None:
    """A guess of numbers, or None. A few bad cells and words for a gap are allowed."""
    is_number = readings(pa.array(list(values), pa.string())).is_number
    numbers = {
        text: n for (text, n), is_read in zip(values.items(), is_number, strict=True) if is_read
    }
    harmless = NUMBER_GAP_WORDS | SPREADSHEET_ERRORS | {"inf", "-inf", "infinity", "-infinity"}
    others = {t: n for t, n in values.items() if t not in numbers and fold(t) not in harmless}
    if not numbers:
        return None
    if len(numbers) <= _FEW_LEVELS // 2 and any(n > 1 for n in others.values()):
        return None  # A scale such as 1, 2, 3, 4+.
    if len(numbers) > _FEW_LEVELS // 2 and others:  # Among amounts, a bound such as <5 is one too.
        sides = bounds.sides_of(pa.array(list(others), pa.string()))
        others = dict(compress(others.items(), sides == 0))
    words = [text for text, n in others.items() if n > 1 and not re.search(r"\d", text)]
    missing = tuple(sorted(words)) if len(words) <= 2 else ()
    good, bad = sum(numbers.values()), sum(n for text, n in others.items() if text not in missing)
    return Guess("number", missing=missing) if bad <= max(min(5, good / 2), good / 9) else None


def _unless_codes(number: Guess, raw: RawTable, position: int, values: dict[str, int]) -> Guess:
    """`number`, unless the digits are dates, account numbers, postal codes or row numbers."""
    name, count = words_of(raw.header[position]), sum(values.values())
    if _DATE_NAME.search(name) and _share(values, r"[2-5]\d{4}(\.\d+)?|\d{10}|\d{13}") == 1:
        return Guess(None, "dates")  # A spreadsheet's count of days, or Unix time.
    for form, fewest in _DIGIT_DATES.items():
        if len(values) >= fewest and _share(values, rf"({form})(\.0)?") >= 0.98:
            return Guess(None, "dates")
    if _share(values, r"\+?\d+([.,]0)?") < 0.9:
        return number
    is_unique = len(values) == count
    has_one_length = len({len(text) for text in values}) == 1
    is_serial = is_unique and (
        _share(values, r"\+?\d{16,}") > 0
        or (has_one_length and _share(values, r"\+?\d{10,}") == 1 and count >= _FEW_LEVELS)
        or (bool(SERIAL_NAME.search(name)) and _share(values, r"\+?\d{6,}") == 1)
    )
    if is_serial or (position == 0 and _counts_rows(raw.cells[0])):
        return Guess(None, "identifiers")
    if _share(values, r"0\d+") > 0 or _CODE_NAME.search(name):
        return Guess("category") if _has_levels(values) else Guess(None, "identifiers")
    return number


def _counts_rows(cells: pa.ChunkedArray) -> bool:
    first = cells.slice(0, SAMPLE_CELLS).to_pylist()
    counts = ([str(start + row) for row in range(len(first))] for start in (0, 1))
    return len(first) >= _FEW_LEVELS and first in counts


def _has_levels(values: dict[str, int]) -> bool:
    """Whether the values look like categories: short, and repeated unless rows are few."""
    levels, count = len({fold(text) for text in values}), sum(values.values())
    is_wordy = _share(values, r"(\S+ ){5,}\S+") > 0.5
    if levels <= _FEW_LEVELS and 2 * levels <= count:
        return True
    is_early = levels <= _FEW_LEVELS // 2 and (levels < count or count < 8)
    return not is_wordy and (is_early or levels <= min(_MAX_LEVELS, count / 2))


def _levels_with_signs(
    cells: pa.ChunkedArray, kept: list[str], missing: Sequence[str]
) -> tuple[str, ...] | None:
    """All levels if one looks like a gap, else None. Later deliveries then keep that level."""
    distinct = pc.unique(parse_categories(cells, missing=missing, keep=kept).values).drop_null()
    levels = sorted(distinct.to_pylist())
    return tuple(levels) if GAP_WORDS & set(map(fold, levels)) else None


def _dash_beside_a_tick(counts: Counter[str]) -> list[str]:
    """The dashes to keep as a level in a column of x and -, which would otherwise be all x."""
    folded = set(map(fold, counts))
    return sorted(folded & DASHES) if len(folded - GAP_WORDS) == 1 else []


def _na_among_codes(raw: RawTable, position: int, counts: Counter[str]) -> list[str]:
    """["NA"] if it is a code like EU and APAC, and no other column writes its gaps as NA."""
    codes = [text for text in counts if fold(text) not in GAP_WORDS]
    if "NA" not in counts or not all(re.fullmatch("[A-Z]{2,5}", code) for code in codes):
        return []
    others = (column for other, column in enumerate(raw.cells.columns) if other != position)
    if {"YES", "NO", "TRUE", "FALSE"} & set(codes) or any(
        pc.index(column, "NA").as_py() >= 0 for column in others
    ):
        return []
    return ["NA"]

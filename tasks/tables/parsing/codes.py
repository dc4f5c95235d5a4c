"""Special codes: numbers such as -7 or 9999 that stand for a reason, outside their column's body.

The distinct values are peeled from each end. The largest group that looks like codes, and stands
apart from what is left, is the answer. Zero is never a code.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ssi.cells.spelling import counted

_MOST_CODES = 12
_NEIGHBOURS = 6
# Fewer distinct values than this are a scale, on which every value is a spike.
_MIN_AMOUNTS = 10
_MIN_SPIKE = 5
_DIGITS = (7, 8, 9)
# 99, 997, 999.9 and 7777. Two digits other than 99 are often amounts.
_LONG = re.compile(r"9{2,}[0-9]?(\.9+[5-9]?)?|([5-8])\2{2,}(\.\2+)?")
_SHORT = re.compile(r"9[5-8]|([5-8])\1")


@dataclass(frozen=True)
class Code:
    text: str
    count: int


@dataclass(frozen=True)
class _Values:
    """Distinct values and their counts, in the order of their distance from the cut."""

    values: np.ndarray
    counts: np.ndarray

    @property
    def step(self) -> float:
        """The usual distance between neighbours near the cut."""
        return float(np.median(np.abs(np.diff(self.values[:_NEIGHBOURS]))))

    @property
    def crowd(self) -> int:
        """The most cells that one value near the cut has, leaving aside a mass at zero."""
        near = self.counts[:_NEIGHBOURS][self.values[:_NEIGHBOURS] != 0]
        return int(near.max(initial=1))


def special_codes(values: np.ndarray) -> list[Code]:
    """The codes among a column's numbers, in ascending order."""
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    is_code = np.zeros(len(distinct), dtype=bool)
    # Codes at one end stretch the body that the other end is measured against.
    for direction in (-1, 1, -1):
        order = np.flatnonzero(~is_code)[::direction]
        is_code[order[_codes_at_start(distinct[order], counts[order])]] = True
    codes = zip(distinct[is_code].tolist(), counts[is_code].tolist(), strict=True)
    return [Code(_text(value), count) for value, count in codes]


def described(codes: Sequence[Code]) -> str:
    *others, last = (f"{code.text} ({counted(code.count, 'cell')})" for code in codes)
    if others:
        return f"{', '.join(others)} and {last} look like special codes"
    return f"{last} looks like a special code"


def _text(value: float) -> str:
    return repr(value).removesuffix(".0")


def _codes_at_start(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    # A typo beyond a repeated code must not hide it.
    strays = 0
    for value, count in zip(values[:2], counts[:2], strict=True):
        if count > 1 or _form(value) or value in _DIGITS:
            break
        strays += 1
    for size in range(min(_MOST_CODES, len(values) - 2), strays, -1):
        group = _Values(values[strays:size][::-1], counts[strays:size][::-1])
        body = _Values(values[size:], counts[size:])
        if strays and group.counts.max() < _MIN_SPIKE:
            continue
        if group.values.all() and any(test(group, body) for test in _TESTS):
            return np.arange(strays, size)
    return np.arange(0)


def _form(value: float) -> str | None:
    text = _text(abs(float(value)))
    if _LONG.fullmatch(text):
        return "long"
    if _SHORT.fullmatch(text):
        return "short"
    return "negative" if value in range(-9, 0) else None


def _gap_and_span(group: _Values, body: _Values) -> tuple[float, float]:
    return abs(group.values[0] - body.values[0]), abs(body.values[0] - body.values[-1])


def _is_spike(group: _Values, body: _Values) -> bool:
    return bool(group.counts.max() >= max(_MIN_SPIKE, 3 * body.crowd))


def _are_nines(group: _Values, body: _Values) -> bool:
    """Whether the group is like 77 and 99, or -999, and lies well beyond the rest."""
    forms = set(map(_form, group.values))
    edge, nearest = body.values[0], group.values[0]
    are_prices = np.isin(np.round(body.values[:_NEIGHBOURS] % 10, 2), (9, 9.9, 9.99)).mean() > 0.6
    if None in forms or (nearest > 0 and (nearest < edge or are_prices)):
        return False
    if nearest < 0 and nearest > edge:
        return False
    if _form(nearest) == "long" and nearest < 5 * min(edge, 0):
        return True
    gap, span = _gap_and_span(group, body)
    is_repeated = group.counts.max() > 1
    is_rare_by_chance = _form(nearest) == "long" and abs(nearest) > 100
    if is_rare_by_chance and gap >= (span / 10 if is_repeated else span):
        return True
    if gap < 3 * body.step:
        return False
    if _is_spike(group, body) and len(body.values) >= _MIN_AMOUNTS:
        return True
    is_typical = "long" in forms or (forms == {"negative"} and group.counts.max() > 2)
    return bool(gap >= (span if is_repeated and is_typical else 4 * span))


def _are_negative_codes(group: _Values, body: _Values) -> bool:
    """Whether the group is like -1 or -7, set apart below values that are never negative."""
    if body.values.min() < 0 or group.values.max() > 0 or not all(map(_form, group.values)):
        return False
    gap, _ = _gap_and_span(group, body)
    mirrors_body = -group.values[0] in body.values[:2] and -group.values[-1] >= body.values[-1]
    if mirrors_body or group.counts.max() < 3:
        return False
    are_whole = bool((body.values[:_NEIGHBOURS] % 1 == 0).all())
    if not are_whole:
        return gap != body.step
    # In a small sample, chance leaves holes between whole numbers.
    reach = body.step * (1 if group.counts[0] >= 2 * _MIN_SPIKE else 3)
    continues = gap == body.step or (gap <= reach and body.step <= 3)
    return not continues or (_is_spike(group, body) and len(body.values) >= _MIN_AMOUNTS)


def _are_beyond_a_scale(group: _Values, body: _Values) -> bool:
    """Whether the group is 7, 8 or 9, beyond a scale that ends too abruptly to be a count."""
    top = body.values[0]
    is_scale = body.values[-1] in (0, 1) and bool((np.diff(body.values) == -1).all())
    return bool(
        is_scale
        and all(value in _DIGITS or _form(value) == "long" for value in group.values)
        and group.values[0] >= top + 2
        and group.values[-1] >= top + 3
        and body.counts[0] >= max(2 * _MIN_SPIKE, body.counts.sum() / 20)
        and group.counts.sum() < body.counts.sum() / 4
    )


def _are_placeholders(group: _Values, body: _Values) -> bool:
    """Whether the group is a value that many cells share, far from amounts that vary."""
    gap, span = _gap_and_span(group, body)
    is_common = group.counts.sum() >= body.counts.sum() / 20
    return bool(
        len(body.values) >= _MIN_AMOUNTS
        and len(group.values) <= 3
        and all(map(_form, group.values[group.counts < _MIN_SPIKE]))
        and _is_spike(group, body)
        and gap >= (span if is_common else 4 * span)
    )


_TESTS = (_are_nines, _are_negative_codes, _are_beyond_a_scale, _are_placeholders)

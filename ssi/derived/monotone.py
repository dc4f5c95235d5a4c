"""Prove that an expression moves one way as a column rises, by interval arithmetic.

A value that turns into a gap on the way is scored like any unknown cell, so it is no such move.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ssi.derived.expression import COLUMN, NUMBER, Expression
from ssi.derived.operations import OPERATIONS

_LARGEST_EXPONENT = 700


class Trend(NamedTuple):
    """The range of a value, and how it moves: 1, -1, 0 for not at all, or None for unknown."""

    low: float = -math.inf
    high: float = math.inf
    move: int | None = 0

    @property
    def sign(self) -> int | None:
        return 1 if self.low >= 0 else -1 if self.high <= 0 else None

    def negated(self) -> "Trend":
        return Trend(-self.high, -self.low, _times(self.move, -1))


def trend_of(expression: Expression, columns: Mapping[str, Trend]) -> Trend:
    """Return the trend of `expression`, given that of each column that it reads."""
    operation = expression.operation
    if operation == NUMBER and not math.isnan(expression.number):
        return Trend(expression.number, expression.number)
    if operation == COLUMN:
        return columns[str(expression.column)]
    parts = [trend_of(argument, columns) for argument in expression.arguments]
    moves = any(columns.get(name, Trend()).move != 0 for name in expression.columns)
    match operation, parts:
        case "+" | "-", [a, b]:
            return _sum(a, b if operation == "+" else b.negated())
        case "*", [a, b]:
            return _product(a, b)
        case "/", [a, b]:
            return _product(a, _reciprocal(b))
        case "<" | "<=", [a, b]:
            return Trend(0, 1, _sum(b, a.negated()).move)
        case "min" | "max", [a, b]:
            pick = min if operation == "min" else max
            return Trend(pick(a.low, b.low), pick(a.high, b.high), _together(a.move, b.move))
        case "abs", [a]:
            return Trend(0, math.inf, _times(a.move, a.sign)) if a.sign != 1 else a
        case "floor" | "round" | "sqrt" | "log" | "exp", [a]:
            return _rising(operation, a)
        case "**", [a, b] if a.low >= 0 and b.low == b.high > 0:
            ends = np.power([a.low, a.high], b.low)
            return Trend(ends[0], ends[1], a.move)
        case "if", [test, a, b]:
            step = 1 if a.low >= b.high else -1 if a.high <= b.low else None
            # One branch may be a gap where the other is not.
            if any(branch.columns for branch in expression.arguments[1:]):
                step = None
            move = _together(_times(test.move, step), _together(a.move, b.move))
            return Trend(min(a.low, b.low), max(a.high, b.high), move)
    return Trend(move=None if moves else 0)


def _sum(a: Trend, b: Trend) -> Trend:
    return Trend(a.low + b.low, a.high + b.high, _together(a.move, b.move))


def _product(a: Trend, b: Trend) -> Trend:
    ends = [x * y if x and y else 0.0 for x in a[:2] for y in b[:2]]
    return Trend(min(ends), max(ends), _together(_times(a.move, b.sign), _times(b.move, a.sign)))


def _reciprocal(a: Trend) -> Trend:
    if a.sign == -1:
        return _reciprocal(a.negated()).negated()
    move = _times(a.move, -1 if a.low > 0 else None)
    if a.sign is None:
        return Trend(move=move)
    low, high = (1 / end if end else math.inf for end in (a.high, a.low))
    return Trend(low, high, move)


def _rising(operation: str, a: Trend) -> Trend:
    is_defined = {"sqrt": a.low >= 0, "log": a.low > 0, "exp": a.high <= _LARGEST_EXPONENT}
    with np.errstate(all="ignore"):
        low, high = OPERATIONS[operation].function(np.array(a[:2], dtype=float))
    if math.isnan(low) or math.isnan(high):
        low, high = (0 if operation == "sqrt" else -math.inf), math.inf
    return Trend(low, high, _times(a.move, 1 if is_defined.get(operation, True) else None))


def _times(move: int | None, sign: int | None) -> int | None:
    return move if not move else None if sign is None else move * sign


def _together(first: int | None, second: int | None) -> int | None:
    if first is None or second is None or first * second < 0:
        return None
    return first or second

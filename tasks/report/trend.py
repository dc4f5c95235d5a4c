"""The main figures from day to day, and what has changed since the last."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from tasks.modelling import metrics
from tasks.report.axis import Axis
from tasks.report.contents import Contents, DayLine
from tasks.report.formats import is_known

# One wild record raises an error and its standard error alike, and must not pass for chance.
_SHARP_RISE = 1.5
# A line whose days differ by less than this share of their level looks flat, as it is.
_LEAST_SPAN = 0.2


@dataclass(frozen=True)
class Point:
    across: float  # in percent, from the top left
    down: float
    day: date
    value: float
    needs_attention: bool


@dataclass(frozen=True)
class ErrorChange:
    before: float
    now: float
    direction: int  # 0 while the change is within its standard error


def days(contents: Contents) -> list[DayLine]:
    """The earlier days, and then this one."""
    findings, standing = contents.findings, contents.standing
    figures = {
        "rows": findings.coverage.rows,
        "missing_rate": findings.coverage.missing_rate,
        **metrics.of_day(findings),
    }
    method, attention = findings.selection.method, bool(standing.attention)
    return [*standing.earlier, DayLine(contents.day, figures, method, contents.warnings, attention)]


def sparkline(lines: Sequence[DayLine], name: str, from_one: bool = False) -> list[Point]:
    """Nothing unless the last day and an earlier one have the figure, or one minus it."""
    known = [
        (line, 1 - value if from_one else value)
        for line in lines
        if is_known(value := line.figures.get(name))
    ]
    if len(known) < 2 or known[-1][0] is not lines[-1]:
        return []
    values = [value for _, value in known]
    middle = min(values) / 2 + max(values) / 2
    up = Axis.around([*values, *(middle * (1 + side * _LEAST_SPAN / 2) for side in (-1, 1))])
    across = Axis.around([line.day.toordinal() for line, _ in known])
    return [
        Point(
            across.at(line.day.toordinal()),
            round(100 - up.at(value), 1),
            line.day,
            value,
            line.needs_attention,
        )
        for line, value in known
    ]


def error_change(lines: Sequence[DayLine], name: str) -> ErrorChange | None:
    """From the last day but one to the last."""
    if len(lines) < 2:
        return None
    before, now = (line.figures.get(name) for line in lines[-2:])
    if not (is_known(before) and is_known(now)):
        return None
    noise = math.hypot(*(line.figures.get(f"{name}_se") or 0.0 for line in lines[-2:]))
    is_worse = now - before > noise or now > _SHARP_RISE * before
    return ErrorChange(before, now, 1 if is_worse else -1 if before - now > noise else 0)

"""The main figures from day to day, and what has changed since the last."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from tasks.history.ledger import Summary
from tasks.live.figures import headline_metrics
from tasks.modelling import metrics
from tasks.report.axis import Axis
from tasks.report.contents import Contents
from tasks.report.formats import is_known

# A rise by this factor is never put down to chance: one wild record raises the standard error too.
_SHARP_RISE = 1.5
# The axis spans at least this share of the figure, so that a tiny change looks flat.
_LEAST_SPAN = 0.2


@dataclass(frozen=True)
class Point:
    across: float  # in percent, from the top left
    down: float
    day: date
    value: float
    verdict: str | None


@dataclass(frozen=True)
class ErrorChange:
    before: float
    now: float
    direction: int  # 0 while the change is within its standard error


def days(contents: Contents) -> list[Summary]:
    """The earlier days, and then this one."""
    findings = contents.findings
    today = Summary(
        contents.day,
        "published",
        rows=findings.coverage.rows,
        missing_rate=findings.coverage.missing_rate,
        metrics=metrics.of_day(findings) | headline_metrics(contents.live),
        live_version=contents.live.version if contents.live else None,
        verdict=contents.verdict,
    )
    return [*contents.earlier, today]


def sparkline(summaries: Sequence[Summary], name: str) -> list[Point]:
    """The points of a figure. There are none unless the last day and an earlier one have it."""
    known = [(summary, value) for summary in summaries if is_known(value := _figure(summary, name))]
    if len(known) < 2 or known[-1][0] is not summaries[-1]:
        return []
    values = [value for _, value in known]
    middle = min(values) / 2 + max(values) / 2
    up = Axis.around([*values, *(middle * (1 + side * _LEAST_SPAN / 2) for side in (-1, 1))])
    across = Axis.around([summary.date.toordinal() for summary, _ in known])
    return [
        Point(
            across.at(summary.date.toordinal()),
            round(100 - up.at(value), 1),
            summary.date,
            value,
            summary.verdict,
        )
        for summary, value in known
    ]


def error_change(summaries: Sequence[Summary], name: str) -> ErrorChange | None:
    """How an error changed between the last two days."""
    if len(summaries) < 2:
        return None
    before, now = (_figure(summary, name) for summary in summaries[-2:])
    if not (is_known(before) and is_known(now)):
        return None
    noise = math.hypot(*(summary.metrics.get(f"{name}_se") or 0.0 for summary in summaries[-2:]))
    is_worse = now - before > noise or now > _SHARP_RISE * before
    return ErrorChange(before, now, 1 if is_worse else -1 if before - now > noise else 0)


def _figure(summary: Summary, name: str) -> float | None:
    return {"rows": summary.rows, "missing_rate": summary.missing_rate, **summary.metrics}.get(name)

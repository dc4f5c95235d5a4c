"""The expected and the observed outcome of the live records, month by month."""

from collections.abc import Sequence
from dataclasses import dataclass

from tasks.live.figures import Segment
from tasks.report.axis import Axis
from tasks.report.formats import is_known

_MOST_LABELS = 4  # A phone has room for no more.


@dataclass(frozen=True)
class MonthMark:
    """In percent, from the top left."""

    across: float
    expected: float
    observed: float
    interval: tuple[float, ...]
    label: str | None


@dataclass(frozen=True)
class MonthChart:
    axis: Axis
    marks: list[MonthMark]


def month_chart(months: Sequence[Segment], is_rate: bool) -> MonthChart | None:
    if len(months) < 2:
        return None
    ends = [
        (one.predicted, one.observed.value, one.observed.low, one.observed.high) for one in months
    ]
    values = [value for four in ends for value in four if is_known(value)]
    if not is_known(max(values) - min(values)):
        return None
    up = Axis.of_outcomes(values, is_rate)
    numbers = [12 * int(one.name[-7:-3]) + int(one.name[-2:]) for one in months]
    across, span = Axis(numbers[0] - 0.5, numbers[-1] + 0.5), numbers[-1] - numbers[0] + 1
    marks, labelled = [], None
    for month, number, four in zip(months, numbers, ends, strict=True):
        expected, observed, *interval = (
            round(100 - up.at(value), 1) for value in four if is_known(value)
        )
        if has_label := labelled is None or number - labelled >= span / _MOST_LABELS:
            labelled = number
        label = month.name[-7:] if has_label else None
        marks.append(MonthMark(across.at(number), expected, observed, tuple(interval), label))
    return MonthChart(up, marks)

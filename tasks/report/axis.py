"""Place values on a chart's axis, in percent, so that charts stretch and their text does not."""

import math
from dataclasses import dataclass
from typing import Self

from tasks.report.formats import figure, with_minus

_UNITS = ((1e9, "bn"), (1e6, "M"), (1e3, "k"))


@dataclass(frozen=True)
class Axis:
    low: float
    high: float

    @classmethod
    def around(cls, values: list[float], margin: float = 0.0) -> Self:
        low, high = min(values), max(values)
        room = margin * (high - low) if high > low else 0.5 * abs(low) or 1.0
        return cls(low - room, high + room)

    @classmethod
    def of_outcomes(cls, values: list[float], is_rate: bool) -> Self:
        """An axis for predicted and observed values. That of a rate starts at zero."""
        return (
            cls(0, min(1.05 * max(values), 1) or 1) if is_rate else cls.around(values, margin=0.04)
        )

    def at(self, value: float) -> float:
        return round(100 * (value - self.low) / (self.high - self.low), 1)

    def within(self, value: float) -> float:
        return min(max(self.at(value), 0), 100)

    def ticks(self, most: int, as_percent: bool = False) -> list[tuple[float, str]]:
        """The places and labels of round values."""
        if as_percent:
            hundredfold = Axis(100 * self.low, 100 * self.high)
            return [(place, f"{label}%") for place, label in hundredfold.ticks(most)]
        step = round_step((self.high - self.low) / most)
        # The slack keeps a tick at either end, where 0.3 / 0.1 falls just short of 3.
        first, last = math.ceil(self.low / step - 1e-9), math.floor(self.high / step + 1e-9)
        return [(self.at(n * step), _label(n * step, step)) for n in range(first, last + 1)]


def round_step(least: float) -> float:
    """The smallest of 1, 2 or 5 times a power of ten that reaches `least`."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(times * power for times in (1, 2, 5, 10) if times * power >= least * (1 - 1e-9))


def _label(value: float, step: float) -> str:
    if value == 0 or not 1e-5 <= step < 1e12:
        return figure(value)
    size, unit = next(((size, unit) for size, unit in _UNITS if step >= size), (1, ""))
    decimals = max(0, -math.floor(math.log10(step)))
    return with_minus(f"{value / size:,.{decimals}f}{unit}")

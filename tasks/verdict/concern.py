"""One finding of a check: a reason why a day needs attention, or a warning."""

import math
from dataclasses import dataclass, replace
from typing import Literal, Self

from tasks.common.errors import Place

Severity = Literal["attention", "warning"]

_FEW = 10


@dataclass(frozen=True)
class Concern:
    place: Place | None
    finding: str
    figures: str = ""
    quotes_rows: bool = False  # whether the figures could give a person's value away
    remedy: str = "Correct the file, or list it under skip."
    severity: Severity = "attention"  # A warning does not hold the model back.
    size: float = 1.0  # roughly in standard deviations, to put the largest first
    is_sampled: bool = False  # whether its counts are of a sample

    def __str__(self) -> str:
        return self._sentence(self.figures)

    @property
    def without_values(self) -> str:
        return self._sentence("" if self.quotes_rows else self.figures)

    @property
    def column(self) -> str | None:
        return self.place.column if self.place else None

    def as_warning(self) -> Self:
        return replace(self, severity="warning", remedy="")

    def _sentence(self, figures: str) -> str:
        finding = f"{self.finding} ({figures})" if figures else self.finding
        finding += ", in a sample of the records" if self.is_sampled else ""
        sentence = f"{self.place}: {finding}" if self.place else finding[0].upper() + finding[1:]
        return f"{sentence}. {self.remedy}".rstrip()


def are_few(count: int) -> bool:
    return count < _FEW


def size_of_shares(one: float, other: float) -> float:
    """Return Cohen's h, the difference between two shares in standard deviations."""
    return 2 * abs(math.asin(math.sqrt(one)) - math.asin(math.sqrt(other)))

"""The result of checking a day against earlier days. Its table and errors do not depend on it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from tasks.common.errors import DataError
from tasks.history.champions import Promotion
from tasks.history.ledger import Summary
from tasks.verdict.concern import Concern

if TYPE_CHECKING:  # Importing it loads MLflow, which a draft does not need.
    from tasks.tracking import Version

_MOST_TOLD = 20


@dataclass(frozen=True)
class Verdict:
    concerns: tuple[Concern, ...]
    warnings: tuple[str, ...]
    is_new_fault: tuple[bool, ...]  # for each row of the quarantine: was it absent the day before?
    reason: str  # why the day's model becomes the champion, or does not
    promoted: bool = False
    is_challenger: bool = False  # whether the day's model awaits sign-off
    champion: "Version | None" = None  # before this run
    promotions: tuple[Promotion, ...] = ()  # the latest that bear on this day, oldest first
    earlier: tuple[Summary, ...] = ()  # of the last published days before this one, oldest first

    @property
    def word(self) -> Literal["good", "attention"]:
        return "attention" if self.concerns else "good"

    def attention(self, *, with_values: bool = True) -> tuple[str, ...]:
        sentences = [
            str(concern) if with_values else concern.without_values for concern in self.concerns
        ]
        more = len(sentences) - _MOST_TOLD
        return (
            *sentences[:_MOST_TOLD],
            *([f"There are {more:,} more like these."] if more > 0 else []),
        )


class AttentionError(DataError):
    """A day needs attention, in a project that has such days fail."""

    def __init__(self, verdict: Verdict, *, refitted: bool) -> None:
        accepting = "its model with 'ssi promote'" if refitted else "it with 'ssi accept'"
        advice = (
            "If the data is right, set checks.on_attention: publish, run the day again, "
            f"and accept {accepting}."
        )
        super().__init__("The day needs attention.", advice=advice)
        self.attention = verdict.attention()
        self.args = ("\n".join([self.reason, *self.attention, advice]),)
        self.without_values = "\n".join(
            [self.reason, *verdict.attention(with_values=False), advice]
        )

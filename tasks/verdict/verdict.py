"""The result of checking a day against earlier days. Its table and errors do not depend on it."""

from dataclasses import dataclass
from typing import Literal

import pandas as pd

from tasks.common.errors import DataError
from tasks.history.ledger import Summary
from tasks.tracking import Version
from tasks.verdict.concern import Concern

_MOST_TOLD = 20


@dataclass(frozen=True)
class Verdict:
    concerns: tuple[Concern, ...]
    promoted: bool
    reason: str  # why the day's model becomes the champion, or does not
    champion: Version | None  # before this day
    champion_scores: pd.DataFrame | None  # the prediction columns of the champion's own day
    earlier: tuple[Summary, ...]  # of the last published days before this one, oldest first
    is_new_fault: tuple[bool, ...]  # for each row of the quarantine: was it absent the day before?
    warnings: tuple[str, ...] = ()
    scored_share: float = 1.0  # of the champion's day, that `champion_scores` has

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

    def __init__(self, verdict: Verdict) -> None:
        advice = (
            "If the data is right, set checks.on_attention: publish, run the day again, "
            "and accept its model with 'ssi promote'."
        )
        super().__init__("The day needs attention.", advice=advice)
        self.attention = verdict.attention()
        self.args = ("\n".join([self.reason, *self.attention, advice]),)
        self.without_values = "\n".join(
            [self.reason, *verdict.attention(with_values=False), advice]
        )

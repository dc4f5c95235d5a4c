"""Which model predicts, and what goes with its predictions."""

import math
from datetime import date
from itertools import pairwise
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from ssi.prediction.decisions import Decisions
from ssi.prediction.forms import FORMS
from tasks.config.columns import Interval
from tasks.config.field_error import FieldError
from tasks.config.section import Section
from tasks.config.sources import Response

SCORECARD = "scorecard"


class Limit(Section):
    """A credit limit: a multiple of the prediction, or of its lower bound."""

    multiple: float = Field(gt=0)
    of: Literal["prediction", "low"] = "prediction"


class Points(Section):
    """`at` points are `odds` to 1 against the positive class, and `double` more double the odds."""

    at: float = 600
    odds: float = Field(default=50, gt=0)
    double: float = Field(default=20, gt=0)


class Period(Section):
    """The decision days from `from` to `to`, with both ends."""

    from_: date = Field(alias="from")
    to: date = date.max

    @model_validator(mode="after")
    def _has_days(self) -> Self:
        if self.to < self.from_:
            raise ValueError(f"from ({self.from_}) is after to ({self.to})")
        return self


class Prediction(Section):
    model: Literal["auto", *FORMS, "scorecard"] = "auto"  # type: ignore[valid-type]
    level: float = Field(0.9, gt=0, lt=1)
    limit: Limit | None = None
    # Which way a score counts against an applicant. With two classes, the positive one's score.
    adverse: Literal["low", "high"] | None = None
    points: Points = Points()
    decisions: dict[str, Interval] = Field(default_factory=dict)
    undecided: str = Field("undecided", min_length=1)
    out_of_time: Period | None = None

    @property
    def policy(self) -> Decisions | None:
        ranges = {name: interval.bounds for name, interval in self.decisions.items()}
        return Decisions(ranges, self.undecided) if ranges else None

    def check(self, response: Response, directed: list[str], *, is_dated: bool) -> None:
        """Refuse what does not suit the response, or the columns that have a direction."""
        if self.limit and response.is_category:
            raise ValueError("prediction.limit needs a numeric response")
        if directed and self.model in FORMS:
            problem = f"only a scorecard can keep the direction of '{directed[0]}'"
            raise FieldError(["prediction", "model"], f"{problem}. Choose scorecard, or auto")
        has_card = bool(directed) or self.model == SCORECARD
        if (has_card or self.decisions) and len(
            response.record_columns[response.column].levels or ()
        ) > 2:
            problem = "a scorecard, directions and decisions need a number or two classes"
            raise FieldError(["response"], f"{problem}. Merge the classes with 'recode'")
        if self.points != Points() and not (has_card and response.is_category):
            problem = "this goes with model: scorecard, for two classes"
            raise FieldError(["prediction", "points"], problem)
        if self.out_of_time and not is_dated:
            problem = "this needs 'decided', the day of each record"
            raise FieldError(["prediction", "out_of_time"], problem)
        if policy := self.policy:
            _check_decisions(policy, is_probability=response.is_category)

    @field_validator("decisions", mode="before")
    @classmethod
    def _an_empty_decision_fits_all(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {name: {} if interval is None else interval for name, interval in given.items()}


def _check_decisions(policy: Decisions, *, is_probability: bool) -> None:
    """Each score needs a decision, and each decision a score."""
    place, ends = ["prediction", "decisions"], policy.cut_offs
    if is_probability and (wrong := [end for end in ends if not 0 <= end <= 1]):
        problem = f"a cut-off is a probability, such as 0.1, and {wrong[0]:g} is none"
        raise FieldError(place, problem)
    ends = sorted({0, 1, *ends}) if is_probability else [-math.inf, *ends, math.inf]
    scores = np.array([*ends, *(np.nextafter(low, high) for low, high in pairwise(ends))])
    given = Decisions(policy.ranges, "").of(scores)
    if "" in given:
        problem = "some scores fit no decision. End with one that fits all, as in decline: {}"
        raise FieldError(place, problem)
    for name in policy.ranges:
        if name not in given:
            raise FieldError(
                [*place, name], "no score gets this, as an earlier decision fits first"
            )

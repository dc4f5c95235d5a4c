"""Which model predicts, and what goes with its predictions."""

from typing import Literal

from pydantic import Field

from ssi.prediction.forms import FORMS
from tasks.config.section import Section


class Limit(Section):
    """A credit limit: a multiple of the prediction, or of its lower bound."""

    multiple: float = Field(gt=0)
    of: Literal["prediction", "low"] = "prediction"


class Prediction(Section):
    model: Literal["auto", *FORMS] = "auto"  # type: ignore[valid-type]
    level: float = Field(0.9, gt=0, lt=1)
    limit: Limit | None = None
    # Which way a score counts against an applicant. With two classes, the positive one's score.
    adverse: Literal["low", "high"] | None = None

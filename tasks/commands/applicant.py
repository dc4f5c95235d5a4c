"""A record's score and the reasons for it, with nothing about any other person."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import pandas as pd

from ssi.data import outputs
from ssi.prediction.reasons import MOST_REASONS
from ssi.serving import Model
from tasks.commands.kept_day import KeptDay, observed_in, plain
from tasks.commands.scorer import require_reasons
from tasks.config.day_files import MODEL
from tasks.config.project import ProjectFolder


@dataclass(frozen=True)
class Reason:
    name: str  # a column, or a column or source that is absent
    value: Any  # the record's own; None if it is absent
    effect: float
    text: str | None = None  # in the user's words


@dataclass(frozen=True)
class ForApplicant:
    """An explanation that holds nothing about any other person."""

    key: str
    date: date
    model_version: int | None
    prediction: dict[str, Any]
    reasons: tuple[Reason, ...]
    effects_on: str
    adverse: str | None
    warnings: tuple[str, ...] = ()


def explain_to_applicant(project: ProjectFolder, key: str, day: date | None) -> ForApplicant:
    kept = KeptDay.of(project, day)
    record = kept.record(key, suggests=False)
    model = kept.with_direction(*kept.load(MODEL))
    covariates = model.read(observed_in(kept.config, record)).covariates
    return ForApplicant(
        key=key,
        date=kept.day.date,
        model_version=kept.summary.model_version,
        prediction=prediction_of(model, covariates, record),
        reasons=reasons_of(model, covariates),
        effects_on=model.effects_on,
        adverse=model.adverse,
        warnings=on_decision(kept, model),
    )


def on_decision(kept: KeptDay, model: Model) -> tuple[str, ...]:
    """Return a warning if the day's table withheld its decisions."""
    if not (model.decisions and kept.summary.verdict == "attention"):
        return ()
    return (
        f"{kept.day.date} needed attention, so its decision is '{model.decisions.undecided}' for "
        "every record, whatever the score. Once the day is accepted, 'ssi score' gives decisions.",
    )


def prediction_of(model: Model, covariates: pd.DataFrame, record: pd.DataFrame) -> dict[str, Any]:
    """Return the scores, with the decision that the day's table has in its `record`."""
    scores = model.scores(covariates)
    if model.decisions:
        scores[outputs.DECISION] = record[outputs.DECISION]
    return {name: plain(values.iloc[0]) for name, values in scores.items()}


def reasons_of(model: Model, covariates: pd.DataFrame) -> tuple[Reason, ...]:
    require_reasons(model)
    reasons, covariates = model.reasons(covariates), model.with_derived(covariates)
    texts = [None] * MOST_REASONS if reasons.texts is None else reasons.texts[0]
    return tuple(
        Reason(name, plain(covariates[name].iloc[0]) if name in covariates else None, effect, text)
        for name, effect, text in zip(
            reasons.names[0], reasons.effects[0].tolist(), texts, strict=True
        )
        if name is not None
    )

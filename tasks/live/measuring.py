"""Compute the live figures from scored records."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from tasks.live.figures import Contest, Segment
from tasks.modelling.assessment import uncertainty
from tasks.modelling.assessment.figures import Estimate, Quality
from tasks.modelling.assessment.outcome import Outcome
from tasks.modelling.assessment.quality import quality
from tasks.modelling.assessment.scored import Scored
from tasks.modelling.small_groups import is_large

_MOST_MONTHS, _MOST_PATTERNS = 60, 12


def is_measurable(outcome: Outcome, scored: Scored) -> bool:
    return is_large(scored.groups) and bool(np.isfinite(losses(outcome, scored)).all())


def losses(outcome: Outcome, scored: Scored) -> np.ndarray:
    return outcome.losses(scored.target, outcome.modelled(scored.predicted))


def observed_and_predicted(outcome: Outcome, scored: Scored) -> tuple[np.ndarray, np.ndarray]:
    """Return each record's response and score on the modelled scale. A class is 1 or 0."""
    predicted = outcome.scores(outcome.modelled(scored.predicted))
    if outcome.classes:
        return outcome.scores(outcome.indicators(scored.target)), predicted
    return scored.target.to_numpy(float), predicted


def accuracy(outcome: Outcome, scored: Scored) -> Estimate | None:
    """Return the AUC, or for a number the average miss in its own units."""
    modelled = outcome.modelled(scored.predicted)
    if outcome.classes:
        # Two classes have the same AUC, so one is enough.
        columns = slice(1 if len(outcome.classes) == 2 else None)
        events = outcome.indicators(scored.target)[:, columns]
        return uncertainty.auc(events, modelled[:, columns], scored.sampling)
    misses = np.abs(scored.response.to_numpy(float) - outcome.in_units(modelled[:, 0]))
    return uncertainty.mean_loss(misses, scored.sampling)


def segment(
    name: str, outcome: Outcome, scored: Scored, held_out_error: float | None
) -> Segment | None:
    """Return the figures of these records, unless they are too few to be shown."""
    if not is_measurable(outcome, scored):
        return None
    (observed, predicted), errors = observed_and_predicted(outcome, scored), losses(outcome, scored)
    mean = (uncertainty.share if outcome.classes else uncertainty.mean)(observed, scored.sampling)
    return Segment(
        name=name,
        rows=len(scored),
        predicted=float(outcome.in_units(np.array(scored.sampling.mean(predicted)))),
        observed=uncertainty.exponential(mean) if outcome.on_log_scale else mean,
        accuracy=accuracy(outcome, scored),
        error=uncertainty.mean_loss(errors, scored.sampling),
        held_out_error=held_out_error,
    )


def by_pattern(
    outcome: Outcome, scored: Scored, patterns: pd.Series, held_out_errors: Mapping[str, float]
) -> Iterator[Segment]:
    for name in patterns.value_counts().index[:_MOST_PATTERNS]:
        members = scored.take((patterns == name).to_numpy(bool))
        yield from filter(None, [segment(name, outcome, members, held_out_errors.get(name))])


def by_month(outcome: Outcome, scored: Scored, days: pd.Series) -> Iterator[Segment]:
    """Yield the latest months. One with too few records joins the next, or else the one before."""
    months, spans = days.to_numpy("datetime64[M]"), list[list[np.datetime64]]()

    def members(span: list[np.datetime64]) -> np.ndarray:
        return (months >= span[0]) & (months <= span[-1])

    for month in np.unique(months[~np.isnat(months)]):
        if not spans or is_large(scored.groups[members(spans[-1])]):
            spans.append([])
        spans[-1].append(month)
    if len(spans) > 1 and not is_large(scored.groups[members(spans[-1])]):
        spans[-2:] = [spans[-2] + spans[-1]]
    for span in spans[-_MOST_MONTHS:]:
        name = "/".join(dict.fromkeys(map(str, (span[0], span[-1]))))
        yield from filter(None, [segment(name, outcome, scored.take(members(span)), None)])


def unnamed_quality(outcome: Outcome, scored: Scored) -> Quality:
    """Return the usual figures, but none by class: erasure would have to mask its name."""
    return replace(quality(outcome, scored), classes=())


def contest(
    outcome: Outcome, champion: Scored, challenger: Scored, version: int | None
) -> Contest | None:
    if not (is_measurable(outcome, champion) and is_measurable(outcome, challenger)):
        return None
    ours, theirs = (
        replace(unnamed_quality(outcome, one), bands=()) for one in (champion, challenger)
    )
    saving = uncertainty.saving(
        losses(outcome, challenger), losses(outcome, champion), champion.sampling
    )
    return Contest(version, ours, theirs, saving)

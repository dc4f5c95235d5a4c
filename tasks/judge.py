"""Give the day its verdict, and decide whether its model becomes the champion."""

from collections.abc import Sequence

import pandas as pd

from tasks.common.step import step
from tasks.history.champions import Champions
from tasks.history.day import Day
from tasks.history.quarantine import faults_of
from tasks.modelling.fit import Fit
from tasks.records.samples import Samples
from tasks.tracking import Registry, Tracker
from tasks.verdict.baseline import baseline_version, load_baseline
from tasks.verdict.promotion import decide_promotion, takes_challengers_place
from tasks.verdict.review import review_day
from tasks.verdict.verdict import AttentionError, Verdict
from tasks.warehouse import IngestedSource

_TREND_DAYS = 30
_PROMOTIONS_SHOWN = 10


@step("judge")
def judge(
    tracker: Tracker,
    day: Day,
    sources: Sequence[IngestedSource],
    samples: Samples,
    quarantine: pd.DataFrame,
    fit: Fit | None,
) -> Verdict:
    """`fit` is the day's own. A scoring day has none, and only its data is judged."""
    registry = Registry(tracker)
    version = baseline_version(registry, day.date)
    baseline, records = load_baseline(registry, version, day, sources, samples)
    concerns, warnings = review_day(day.project, day.date, sources, records, baseline, fit)
    if version and baseline is None:
        warnings += (
            f"The table of {version.day} is gone, so this day's files could not be compared with "
            "earlier ones.",
        )
    if fit is None:
        promoted, reason = (
            False,
            f"Not refitted: no fit is due under 'refit: {day.project.config.refit}'.",
        )
    elif concerns:
        promoted, reason = False, "Not promoted: the day needs attention."
    else:
        promoted, cause = decide_promotion(registry, day, samples.fitted.testing(), fit)
        reason = f"{'Promoted' if promoted else 'Not promoted'}: {cause}."
    promotions = Champions(registry).up_to(day.date)
    verdict = Verdict(
        concerns=concerns,
        warnings=warnings,
        is_new_fault=_are_new(quarantine, day.previous()),
        promoted=promoted,
        is_challenger=bool(fit and not (concerns or promoted))
        and takes_challengers_place(registry, day),
        reason=reason,
        champion=registry.champion(),
        promotions=tuple(promotions[-_PROMOTIONS_SHOWN:]),
        earlier=day.earlier_summaries(_TREND_DAYS),
    )
    if concerns and day.project.config.checks.on_attention == "fail":
        raise AttentionError(verdict, refitted=fit is not None)
    return verdict


def _are_new(quarantine: pd.DataFrame, previous: Day | None) -> tuple[bool, ...]:
    earlier = faults_of(previous) if previous and len(quarantine) else ()
    known = {(fault["file"], fault["line"], fault["column"], fault["reason"]) for fault in earlier}
    places = quarantine[["file", "line", "column", "reason"]].itertuples(index=False, name=None)
    return tuple(place not in known for place in places)

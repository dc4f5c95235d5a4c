"""Give the day its verdict, and decide whether its model becomes the champion."""

from collections.abc import Sequence

import pandas as pd

from tasks.common.step import step
from tasks.history.day import Day
from tasks.history.quarantine import faults_of
from tasks.modelling.fit import Fit
from tasks.records.samples import Samples
from tasks.tracking import Registry, Tracker
from tasks.verdict.baseline import baseline_version, load_baseline
from tasks.verdict.delivery_checks import check_deliveries
from tasks.verdict.pairing import Pairing
from tasks.verdict.promotion import decide_promotion
from tasks.verdict.review import review
from tasks.verdict.verdict import AttentionError, Verdict
from tasks.warehouse import IngestedSource, deliveries_of

_TREND_DAYS = 30


@step("judge")
def judge(
    tracker: Tracker,
    day: Day,
    sources: Sequence[IngestedSource],
    samples: Samples,
    quarantine: pd.DataFrame,
    fit: Fit,
) -> Verdict:
    registry = Registry(tracker)
    champion, version = registry.champion(), baseline_version(registry, day.date)
    baseline, records, share = load_baseline(registry, version, day, sources, samples)
    days = {delivery.label: delivery.day for delivery in deliveries_of(sources)}
    pairing = Pairing(day.project.config, records, baseline, day.date, days)
    found = review(pairing, fit, check_deliveries(day.project, sources, pairing))
    concerns = tuple(concern for concern in found if concern.severity == "attention")
    warnings = [concern.without_values for concern in found if concern.severity == "warning"]
    if version and baseline is None:
        warnings.append(
            f"The table of {version.day} is gone, so this day's files could not be compared with "
            "earlier ones."
        )
    if champion and version != champion:
        baseline, _, share = load_baseline(registry, champion, day, sources, samples)
    if concerns:
        promoted, reason = False, "the day needs attention"
    else:
        promoted, reason = decide_promotion(registry, day, samples.fitted.testing(), fit, baseline)
    verdict = Verdict(
        concerns=concerns,
        promoted=promoted,
        reason=f"{'Promoted' if promoted else 'Not promoted'}: {reason}.",
        champion=champion,
        champion_scores=baseline.scores() if baseline and champion else None,
        scored_share=share,
        earlier=day.earlier_summaries(_TREND_DAYS),
        warnings=tuple(warnings),
        is_new_fault=_are_new(quarantine, day.previous()),
    )
    if concerns and day.project.config.checks.on_attention == "fail":
        raise AttentionError(verdict)
    return verdict


def _are_new(quarantine: pd.DataFrame, previous: Day | None) -> tuple[bool, ...]:
    earlier = faults_of(previous) if previous and len(quarantine) else ()
    known = {(fault["file"], fault["line"], fault["column"], fault["reason"]) for fault in earlier}
    places = quarantine[["file", "line", "column", "reason"]].itertuples(index=False, name=None)
    return tuple(place not in known for place in places)

"""Give the day its verdict, and decide whether its model becomes the champion."""

from collections.abc import Sequence
from contextlib import nullcontext

import pandas as pd

from ssi.data import outputs
from tasks.common.step import step
from tasks.history.day import Day
from tasks.history.inputs import mark_of
from tasks.history.quarantine import faults_of
from tasks.modelling.fit import Fit
from tasks.modelling.records import Records
from tasks.modelling.response import response_of
from tasks.records.samples import Samples
from tasks.tracking import Pin, Registry, Tracker, Version
from tasks.verdict import delivery_checks
from tasks.verdict.baseline import baseline_version, files_of
from tasks.verdict.review import BaselineDay, losses_of, review
from tasks.verdict.verdict import Verdict
from tasks.warehouse import IngestedSource, deliveries_of

_STANDARD_ERRORS = 2
_TREND_DAYS = 30
_OF_EACH_DELIVERY = 500


@step("judge")
def judge(
    tracker: Tracker,
    day: Day,
    sources: Sequence[IngestedSource],
    samples: Samples,
    quarantine: pd.DataFrame,
    fit: Fit,
) -> Verdict:
    config, registry = day.project.config, Registry(tracker)
    champion, version = registry.champion(), baseline_version(registry, day.date)
    trusted, records, share = _load_baseline(registry, version, day, sources, samples)
    concerns = (
        *delivery_checks.of_deliveries(day.project, sources, trusted),
        *review(config, records, fit, trusted),
    )
    warnings = []
    if version and trusted is None:
        warnings.append(
            f"The table of version {version.number} is gone, so this day's files could not be "
            "set against earlier ones."
        )
    if champion and version != champion:
        trusted, _, share = _load_baseline(registry, champion, day, sources, samples)
    if concerns:
        promoted, why = False, "the day needs attention"
    else:
        promoted, why = _contest(registry, champion, day, samples.fitted.testing(), fit, trusted)
    return Verdict(
        concerns=concerns,
        promoted=promoted,
        reason=f"{'Promoted' if promoted else 'Not promoted'}: {why}.",
        champion=champion,
        champion_scores=_scores(trusted),
        scored_share=share,
        earlier=day.earlier_summaries(_TREND_DAYS),
        warnings=tuple(warnings),
        is_new_fault=_are_new(quarantine, day.previous()),
    )


def _load_baseline(
    registry: Registry,
    version: Version | None,
    day: Day,
    sources: Sequence[IngestedSource],
    samples: Samples,
) -> tuple[BaselineDay | None, Records, float]:
    """The same keys of a version's day and of this one, and the share of them that is random."""
    with files_of(registry.tracker, version) if version else nullcontext() as kept:
        if kept is None:
            return None, samples.extract(samples.share()), samples.share()
        fresh = [
            found.label
            for found in deliveries_of(sources)
            if (found.day, mark_of(found.sha256)) not in kept.deliveries
        ]
        share = samples.share(kept.rows)
        records = samples.extract(share, fresh, _OF_EACH_DELIVERY)
        response = response_of(day.project.config)
        return kept.trusted(registry, day.date, response, share, records), records, share


def _contest(
    registry: Registry,
    champion: Version | None,
    day: Day,
    testing: Records,
    fit: Fit,
    trusted: BaselineDay | None,
) -> tuple[bool, str]:
    if champion is None:
        return True, "there was no champion"
    holder, config = f"version {champion.number}", day.project.config
    if Pin(registry).holds():
        return False, f"{holder} is pinned"
    # A champion from a mistyped day to come must not hold its place against today.
    if champion.day > day.date and day.date != config.today():
        return False, f"{holder} is from a later day, {champion.day}"
    if champion.response != (response := response_of(config)):
        return True, f"the response changed from {champion.response} to {response}"
    if len(testing) < 2:
        return True, f"too few rows are held out to compare it with {holder}"
    # Neither evaluation fit has seen these rows: a key is held out on every day, or on none.
    theirs = losses_of(trusted.model, testing) if trusted and trusted.model else None
    if theirs is None:
        return True, f"{holder} cannot score today's records"
    excess = pd.Series(fit.evaluation_model.losses(testing.covariates, testing.target) - theirs)
    is_clearly_worse = excess.mean() > _STANDARD_ERRORS * excess.sem()
    verdict = "clearly worse than" if is_clearly_worse else "not clearly worse than"
    return not is_clearly_worse, (
        f"it is {verdict} {holder} on {len(testing):,} held-out rows "
        f"(error {excess.mean():+.3g}, paired standard error {excess.sem():.2g})"
    )


def _scores(champions_day: BaselineDay | None) -> pd.DataFrame | None:
    if champions_day is None or not champions_day.has_response:
        return None
    scores = champions_day.table[list(filter(outputs.is_published, champions_day.table))]
    return (
        scores if champions_day.in_random_sample is None else scores[champions_day.in_random_sample]
    )


def _are_new(quarantine: pd.DataFrame, previous: Day | None) -> tuple[bool, ...]:
    earlier = faults_of(previous) if previous and len(quarantine) else ()
    known = {(fault["file"], fault["line"], fault["column"], fault["reason"]) for fault in earlier}
    places = quarantine[["file", "line", "column", "reason"]].itertuples(index=False, name=None)
    return tuple(place not in known for place in places)

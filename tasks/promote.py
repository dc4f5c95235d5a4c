"""Register a day's model, and decide whether it becomes the champion."""

import pandas as pd

from tasks.common.errors import PipelineError, TransientError
from tasks.common.step import step
from tasks.history.results import Results
from tasks.modelling.fit import EVALUATION_MODEL
from tasks.modelling.records import Records
from tasks.tracking import Decision, Pin, Registry, Tracker, mlflow_errors

_STANDARD_ERRORS = 2


@step("challenge the champion")
def promote(tracker: Tracker, run_id: str, results: Results) -> Decision:
    registry = Registry(tracker)
    with mlflow_errors(tracker.uri):
        version = registry.register(run_id, results.date, results.response)
        is_promoted, why = _judge(registry, results, results.records.testing())
        reason = f"{'Promoted' if is_promoted else 'Not promoted'}: {why}."
        registry.explain(version, reason)
        tracker.client.set_tag(run_id, "champion_decision", reason)
    return Decision(version, is_promoted, reason)


def _judge(registry: Registry, results: Results, testing: Records) -> tuple[bool, str]:
    champion = registry.champion()
    if champion is None:
        return True, "there was no champion"
    holder = f"version {champion.number}"
    if Pin(registry).holds():
        return False, f"{holder} is pinned"
    # A champion from a mistyped day to come must not hold its place against today.
    if champion.day > results.date and results.date != results.config.today():
        return False, f"{holder} is from a later day, {champion.day}"
    if champion.response != results.response:
        return True, f"the response changed from {champion.response} to {results.response}"
    if len(testing) < 2:
        return True, f"too few rows are held out to compare it with {holder}"
    try:
        # Neither evaluation fit has seen these rows: a key is held out on every day, or on none.
        theirs = registry.load(champion, EVALUATION_MODEL).losses(
            testing.covariates, testing.target
        )
    except TransientError:
        raise
    except (PipelineError, ValueError):
        return True, f"{holder} cannot score today's records"
    excess = pd.Series(
        results.fit.evaluation_model.losses(testing.covariates, testing.target) - theirs
    )
    is_clearly_worse = excess.mean() > _STANDARD_ERRORS * excess.sem()
    verdict = "clearly worse than" if is_clearly_worse else "not clearly worse than"
    return not is_clearly_worse, (
        f"it is {verdict} {holder} on {len(testing):,} held-out rows "
        f"(error {excess.mean():+.3g}, paired standard error {excess.sem():.2g})"
    )

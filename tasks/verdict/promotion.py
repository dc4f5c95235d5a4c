"""Decide whether the model of a good day replaces the champion."""

from tasks.history.day import Day
from tasks.modelling.fit import Fit
from tasks.modelling.records import Records
from tasks.modelling.response import response_of
from tasks.tracking import Pin, Registry
from tasks.verdict.baseline_day import BaselineDay
from tasks.verdict.models import excess_loss, losses_of

_STANDARD_ERRORS = 2


def decide_promotion(
    registry: Registry, day: Day, testing: Records, fit: Fit, champions_day: BaselineDay | None
) -> tuple[bool, str]:
    """Return whether to promote the day's model, and the reason."""
    if (champion := registry.champion()) is None:
        return True, "there was no champion"
    name, config = f"version {champion.number}", day.project.config
    if Pin(registry).holds():
        return False, f"{name} is pinned"
    # A champion from a mistyped future day must not keep its place against today's model.
    if champion.day > day.date and day.date != config.today():
        return False, f"{name} is from a later day, {champion.day}"
    if champion.response != (response := response_of(config)):
        return True, f"the response changed from {champion.response} to {response}"
    if champions_day and champions_day.redefined:
        changed = ", ".join(champions_day.redefined)
        return True, f"it cannot be compared with {name}, as ssi.yaml has changed {changed}"
    if len(testing) < 2:
        return True, f"too few rows are held out to compare it with {name}"
    # Neither evaluation fit has seen these rows: a key is held out on every day, or on none.
    model = champions_day.model if champions_day else None
    if model is None or (theirs := losses_of(model, testing)) is None:
        return True, f"{name} cannot score today's records"
    ours = fit.evaluation_model.losses(testing.covariates, testing.target)
    excess, std_error = excess_loss(ours, theirs, testing.groups)
    is_clearly_worse = excess > _STANDARD_ERRORS * std_error
    return not is_clearly_worse, (
        f"it is {'' if is_clearly_worse else 'not '}clearly worse than {name} on "
        f"{len(testing):,} held-out rows (error {excess:+.3g}, paired standard error "
        f"{std_error:.2g})"
    )

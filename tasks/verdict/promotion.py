"""Decide whether the model of a good day replaces the champion."""

from tasks.history.champions import Champions
from tasks.history.day import Day
from tasks.modelling.definitions import redefinitions
from tasks.modelling.fit import Fit
from tasks.modelling.records import Records
from tasks.modelling.response import response_of
from tasks.tracking import Pin, Registry, Version
from tasks.tracking.stored_fits import StoredFit
from tasks.verdict.models import excess_loss, losses_of

_STANDARD_ERRORS = 2


def decide_promotion(registry: Registry, day: Day, testing: Records, fit: Fit) -> tuple[bool, str]:
    """Return whether to promote the day's model, and the reason."""
    champion, is_manual = registry.champion(), day.project.config.promotion == "manual"
    wins, reason = (
        _beats(champion, registry, day, testing, fit)
        if champion
        else (True, "there was no champion")
    )
    if is_manual and Champions(registry).history():
        return False, f"promotion is manual, and {reason}"
    return wins, reason


def takes_challengers_place(registry: Registry, day: Day) -> bool:
    """Whether a sound fit of this day awaits sign-off. One from a later day keeps the alias."""
    others = filter(None, (registry.champion(), registry.challenger()))
    config = day.project.config
    is_latest = day.date == config.today() or all(version.day <= day.date for version in others)
    return config.promotion == "manual" and is_latest


def _beats(
    champion: Version, registry: Registry, day: Day, testing: Records, fit: Fit
) -> tuple[bool, str]:
    name, config = f"version {champion.number}", day.project.config
    if Pin(registry).holds():
        return False, f"{name} is pinned"
    # A champion from a mistyped future day must not keep its place against today's model.
    if champion.day > day.date and day.date != config.today():
        return False, f"{name} is from a later day, {champion.day}"
    if champion.response != (response := response_of(config)):
        return True, f"the response changed from {champion.response} to {response}"
    stored = StoredFit(registry.tracker, champion.run_id)
    if stored.config and (changed := ", ".join(redefinitions(stored.config, config))):
        return True, f"it cannot be compared with {name}, as ssi.yaml has changed {changed}"
    if len(testing) < 2:
        return True, f"too few rows are held out to compare it with {name}"
    # Neither evaluation fit has seen these rows: a key is held out on every day, or on none.
    model = stored.evaluation_model()
    if model is None or (theirs := losses_of(model, testing)) is None:
        return True, f"{name} cannot score today's records"
    ours = fit.evaluation_model.losses(testing.covariates, testing.target)
    excess, std_error = excess_loss(ours, theirs, testing.sampling)
    is_clearly_worse = excess > _STANDARD_ERRORS * std_error
    return not is_clearly_worse, (
        f"it is {'' if is_clearly_worse else 'not '}clearly worse than {name} on "
        f"{len(testing):,} held-out rows (error {excess:+.3g}, paired standard error "
        f"{std_error:.2g})"
    )

"""Send an alert, through Apprise, when a day fails or needs attention, or the model decays."""

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import apprise

from tasks.common.errors import PipelineError
from tasks.common.step import step
from tasks.history.day import Day


def alert(day: Day, outcome: str, sentences: Sequence[str]) -> list[str]:
    """Send `sentences`, which must hold no row's values. Returns a warning if that fails."""
    config = day.project.config
    if (variable := config.alerts.variable) is None:
        return []
    try:
        _send(variable, f"{config.name} {day.date} {outcome}", "\n".join(sentences))
    except Exception as error:
        cause = error.without_values if isinstance(error, PipelineError) else ""
        return [f"The alert was not sent. {cause}".strip()]
    return []


@step("alert")
def _send(variable: str, title: str, body: str) -> None:
    if not (address := os.environ.get(variable)):
        raise PipelineError(f"The environment variable {variable} is not set.")
    sender = apprise.Apprise()
    with _keeping_secret(variable):
        if not sender.add(address):
            raise PipelineError(f"{variable} does not hold an address that Apprise knows.")
        # By default Apprise sends a body that is too long, and the service refuses it.
        for service in sender:
            is_uncut = service.overflow_mode == apprise.OverflowMode.UPSTREAM
            if is_uncut and "overflow=upstream" not in address:
                service.overflow_mode = apprise.OverflowMode.TRUNCATE
        if not sender.notify(body, title, apprise.NotifyType.WARNING, apprise.NotifyFormat.TEXT):
            raise PipelineError(f"The service at the address in {variable} did not take it.")


@contextmanager
def _keeping_secret(variable: str) -> Iterator[None]:
    """Silence logs and hide errors: Apprise and urllib3 quote the address, token and all."""
    level = logging.root.manager.disable
    logging.disable()
    try:
        yield
    except PipelineError:
        raise
    except Exception as error:
        kind = type(error).__name__
        raise PipelineError(f"The address in {variable} made Apprise fail ({kind}).") from None
    finally:
        logging.disable(level)

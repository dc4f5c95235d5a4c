"""Tell someone, through Apprise, of a day that failed or needs attention."""

import os
from collections.abc import Sequence

import apprise

from tasks.common.errors import PipelineError
from tasks.common.step import step
from tasks.history.day import Day


def alert(day: Day, what: str, sentences: Sequence[str]) -> list[str]:
    """`sentences` must hold no row's values. A message that is not sent is only a warning."""
    config = day.project.config
    if (variable := config.alerts.variable) is None:
        return []
    try:
        _send(variable, f"{config.name} {day.date} {what}", "\n".join(sentences))
    except Exception as error:
        # Any other error's text might quote the address, which holds a token.
        cause = error.without_values if isinstance(error, PipelineError) else ""
        return [f"The alert was not sent. {cause}".strip()]
    return []


@step("alert")
def _send(variable: str, title: str, body: str) -> None:
    if not os.environ.get(variable):
        raise PipelineError(f"The environment variable {variable} is not set.")
    sender = apprise.Apprise()
    if not sender.add(os.environ[variable]):
        raise PipelineError(f"{variable} does not hold an address that Apprise knows.")
    if not sender.notify(body, title, apprise.NotifyType.WARNING):
        raise PipelineError(f"The service at the address in {variable} did not take it.")

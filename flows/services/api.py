"""Give a command a Prefect server: the team's, this project's `ssi up`, or one of its own."""

import os
import secrets
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from flows.services.address import (
    LOOPBACK,
    MLFLOW_PORT,
    Address,
    answers,
    free_address,
)
from flows.services.child import POLL_SECONDS, child
from flows.services.passwords import PREFECT_VARIABLE, prefect_login
from flows.services.state_files import ServedAddresses, is_up, made, prefect_home
from tasks.common.errors import PipelineError
from tasks.common.logins import without_login

if TYPE_CHECKING:
    from tasks.config.project import ProjectFolder

Ready = Callable[[], None]

# Needs the password, and makes the server build its routes before the first real request.
PROBE = "/admin/version"
DRAIN_SECONDS = 30

QUIET = {
    # The command reports failures itself; Prefect's logs of them still reach its UI.
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
}


@contextmanager
def prefect_api(project: "ProjectFolder") -> Iterator[Ready]:
    """Point Prefect at a server, and yield a function that waits until the server is ready.

    Enter this before importing Prefect, and call the function before running a flow.
    """
    served = ServedAddresses.read(project)
    mlflow_ui = (served and served.mlflow_ui) or Address(LOOPBACK, MLFLOW_PORT).url
    defaults = {**QUIET, "PREFECT_HOME": str(prefect_home(project)), "SSI_MLFLOW_UI": mlflow_ui}
    unset = {name: value for name, value in defaults.items() if not os.environ.get(name)}
    with environment(unset), _server_for(project, served) as ready:
        yield ready


def has_server(project: "ProjectFolder") -> bool:
    return bool(os.environ.get("PREFECT_API_URL")) or is_up(project)


@contextmanager
def embedded_server(home: Path) -> Iterator[Ready]:
    """A private server on the database in `home`, for this process and those it starts.

    Several may share one database, with each other and with `ssi up`.
    """
    address, login = free_address(), f"ssi:{secrets.token_urlsafe()}"
    api_url = f"{address.url}/api"
    with (
        environment(client_settings(made(home).resolve(), api_url, login)),
        ThreadPoolExecutor(1) as background,
        child(
            "The Prefect server",
            "prefect_server",
            [*address.arguments, "--embedded"],
            home,
            {PREFECT_VARIABLE: login},
        ) as server,
    ):
        started = background.submit(server.wait_until, lambda: answers(api_url + PROBE, login))
        try:
            yield started.result
        finally:
            _drain()


def client_settings(home: Path, api_url: str, login: str | None) -> dict[str, str]:
    """What a client needs to reach a server that we started on this machine."""
    host = urlsplit(api_url).hostname
    direct = ",".join(
        filter(None, [os.environ.get("no_proxy") or os.environ.get("NO_PROXY"), host])
    )
    return {
        "PREFECT_HOME": str(home),
        "PREFECT_API_URL": api_url,
        "PREFECT_CLIENT_SERVER_VERSION_CHECK_ENABLED": "false",
        "NO_PROXY": direct,
        "no_proxy": direct,
        **({"PREFECT_API_AUTH_STRING": login} if login else {}),
    }


def wait_for_own_server() -> None:
    """Wait for the server of `ssi up`, which stops this process if the server fails."""
    while not answers(os.environ["PREFECT_API_URL"] + PROBE, prefect_login()):
        time.sleep(POLL_SECONDS)


def check_team_server() -> None:
    import httpx
    from prefect import get_client

    where = (
        f"The Prefect server at {without_login(os.environ['PREFECT_API_URL'])} (PREFECT_API_URL)"
    )
    try:
        with get_client(sync_client=True) as client:
            client.read_flows(limit=1)
    except httpx.HTTPStatusError as error:
        status = error.response.status_code
        advice = (
            "Set PREFECT_API_AUTH_STRING or PREFECT_API_KEY."
            if status in (401, 403)
            else "Such an address usually ends in /api."
        )
        raise PipelineError(f"{where} answered with status {status}. {advice}") from None
    except (httpx.HTTPError, ValueError) as error:
        raise PipelineError(
            f"{where} cannot be reached: {str(error) or type(error).__name__}. "
            "Start it, or unset the variable to run without it."
        ) from None


@contextmanager
def environment(settings: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in settings}
    os.environ.update(settings)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def _server_for(
    project: "ProjectFolder", served: ServedAddresses | None
) -> AbstractContextManager[Ready]:
    if os.environ.get("PREFECT_API_URL"):
        return _running_server({}, check_team_server)
    home = prefect_home(project)
    login = os.environ.get("PREFECT_API_AUTH_STRING") or prefect_login()
    if (
        served
        and served.prefect_api
        and is_up(project)
        and answers(served.prefect_api + PROBE, login)
    ):
        return _running_server(client_settings(home, served.prefect_api, login), lambda: None)
    return embedded_server(home)


@contextmanager
def _running_server(settings: Mapping[str, str], ready: Ready) -> Iterator[Ready]:
    with environment(settings):
        try:
            yield ready
        finally:
            _drain()


def _drain() -> None:
    """Send the task runs and logs that Prefect has queued, before the server stops."""
    if "prefect.flow_engine" in sys.modules:
        from prefect.events.worker import EventsWorker
        from prefect.logging.handlers import APILogWorker

        EventsWorker.drain_all(timeout=DRAIN_SECONDS)
        APILogWorker.drain_all(timeout=DRAIN_SECONDS)

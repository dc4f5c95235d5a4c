"""`ssi up`: keep a project's Prefect server, worker and MLflow UI running."""

import os
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import Timeout

from flows.services.address import (
    LOOPBACK,
    MLFLOW_PORT,
    PREFECT_PORT,
    RUNS_PATH,
    Address,
    answers,
    free_address,
    is_loopback,
)
from flows.services.api import check_team_server, client_settings, environment
from flows.services.child import Child, child
from flows.services.passwords import mlflow_login, prefect_login, require_passwords
from flows.services.state_files import ServedAddresses, prefect_home, up_lock
from tasks.common.errors import PipelineError, UsageError
from tasks.common.logins import without_login

if TYPE_CHECKING:
    from tasks.config.project import ProjectFolder

WATCH_SECONDS = 0.5
# Looking for runs every 10 seconds, the default, makes a run started from the UI seem stuck.
WORKER_SETTINGS = {"PREFECT_WORKER_QUERY_SECONDS": "3", "PYTHONUNBUFFERED": "1"}


def up(
    project: "ProjectFolder",
    host: str = LOOPBACK,
    prefect_port: int = PREFECT_PORT,
    mlflow_port: int = MLFLOW_PORT,
) -> None:
    """Serve until Ctrl-C or SIGTERM. A server that the environment names is used, not started."""
    with suppress(KeyboardInterrupt), _one_interrupt(), _only_one(project), ExitStack() as stack:
        prefect, mlflow = _addresses(project, host, prefect_port, mlflow_port)
        served = _served_addresses(prefect, mlflow)
        stack.enter_context(environment(_settings(project, served)))
        if not prefect:
            check_team_server()
        _say("Starting the servers and registering the deployments.")
        children = _start(stack, project, prefect, mlflow)
        served.write(project)
        _announce(project, prefect, served)
        _watch(project, children)


def _addresses(
    project: "ProjectFolder", host: str, prefect_port: int, mlflow_port: int
) -> tuple[Address | None, Address | None]:
    own_prefect = not os.environ.get("PREFECT_API_URL")
    own_mlflow = not project.tracking_uri.startswith(("http://", "https://"))
    if not is_loopback(host):
        require_passwords(host, own_prefect, own_mlflow)
    if own_prefect and own_mlflow and prefect_port == mlflow_port != 0:
        raise UsageError(f"--prefect-port and --mlflow-port are both {prefect_port}.")
    return (
        free_address(host, prefect_port, "--prefect-port") if own_prefect else None,
        free_address(host, mlflow_port, "--mlflow-port") if own_mlflow else None,
    )


def _served_addresses(prefect: Address | None, mlflow: Address | None) -> ServedAddresses:
    own_ui = (os.environ.get("SSI_MLFLOW_UI") or mlflow.public_url) if mlflow else None
    return ServedAddresses(f"{prefect.url}/api" if prefect else None, own_ui)


def _settings(project: "ProjectFolder", served: ServedAddresses) -> dict[str, str]:
    """The children's environment. Its paths are absolute, because they run in another folder."""
    home = prefect_home(project)
    settings = {"PREFECT_HOME": os.environ.get("PREFECT_HOME") or str(home)}
    if served.prefect_api:
        settings = client_settings(home, served.prefect_api, prefect_login())
    if served.mlflow_ui:
        settings["SSI_MLFLOW_UI"] = served.mlflow_ui
    database = os.environ.get("MLFLOW_TRACKING_URI", "").partition("sqlite:///")[2]
    if database:
        settings["MLFLOW_TRACKING_URI"] = f"sqlite:///{Path(database).absolute()}"
    return settings


def _start(
    stack: ExitStack, project: "ProjectFolder", prefect: Address | None, mlflow: Address | None
) -> list[Child]:
    """Start the children. They stop in reverse, so the worker can still report its last run."""
    config, home = str(project.config_path), prefect_home(project)
    servers: list[Child] = []

    def start(name: str, module: str, *arguments: str) -> Child:
        return stack.enter_context(child(name, module, list(arguments), home, WORKER_SETTINGS))

    if prefect:
        servers.append(start("The Prefect server", "prefect_server", *prefect.arguments))
    if mlflow:
        servers.append(start("The MLflow UI", "mlflow_server", *mlflow.arguments, config))
    ownership = ["--own-server"] if prefect else []
    _finish(start("Registering the deployments", "deployments", config, *ownership), servers)
    worker = start("The Prefect worker", "worker", config)
    if mlflow:
        servers[-1].wait_until(lambda: answers(f"{mlflow.url}/health", mlflow_login()))
    return [*servers, worker]


def _finish(job: Child, needed: list[Child]) -> None:
    while job.process.poll() is None:
        for server in needed:
            server.check_alive()
        time.sleep(WATCH_SECONDS / 5)
    if job.process.returncode:
        raise job.failure("failed")


def _announce(project: "ProjectFolder", prefect: Address | None, served: ServedAddresses) -> None:
    team_ui = os.environ["PREFECT_API_URL"].rstrip("/").removesuffix("/api")
    print(f"Prefect  {prefect.public_url if prefect else without_login(team_ui)}")
    print(f"MLflow   {served.mlflow_ui or without_login(project.tracking_uri)}", flush=True)
    config = project.config
    if served.mlflow_ui:
        _say(f"The runs of {config.name} are at {served.mlflow_ui.rstrip('/')}{RUNS_PATH}")
    _say(f"{config.name} runs daily at {config.schedule.time:%H:%M} {config.timezone}.")
    _say("Press Ctrl-C to stop.")


def _watch(project: "ProjectFolder", children: list[Child]) -> None:
    while project.state.exists():
        for process in children:
            process.check_alive()
        time.sleep(WATCH_SECONDS)
    raise PipelineError(
        f"{project.state} is gone. If the project has moved, start `ssi up` again from there."
    )


@contextmanager
def _only_one(project: "ProjectFolder") -> Iterator[None]:
    lock = up_lock(project)
    try:
        # Other commands take the lock for an instant, to see whether it is held.
        lock.acquire(timeout=1)
    except Timeout:
        raise PipelineError(f"`ssi up` is already running for {project.folder}.") from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def _one_interrupt() -> Iterator[None]:
    """Raise KeyboardInterrupt on the first signal, and ignore later ones while stopping."""
    stopping = False

    def interrupt(*_: object) -> None:
        nonlocal stopping
        if not stopping:
            stopping = True
            _say("Stopping.")
            raise KeyboardInterrupt

    before = {
        number: signal.signal(number, interrupt) for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)

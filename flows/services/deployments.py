"""Register prefect.yaml for a project. As a process, it takes the path of the configuration."""

import os
import shlex
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

from flows.services.api import wait_for_own_server
from flows.services.child import leave, when_released
from flows.services.state_files import WORK_POOL
from tasks.config.project import ProjectFolder

if TYPE_CHECKING:
    from prefect.client.orchestration import SyncPrefectClient
    from prefect.client.schemas.objects import FlowRun
    from prefect.client.schemas.responses import DeploymentResponse

# A wheel carries the file beside this module; a checkout keeps it at the top.
_HERE = Path(__file__).parent
PREFECT_FILE = next(
    filter(Path.exists, [_HERE / "prefect.yaml", _HERE.parents[1] / "prefect.yaml"])
)


def describe_project() -> dict[str, Any]:
    """The build step of prefect.yaml: what it needs from SSI_CONFIG, or else from ./ssi.yaml.

    With neither, the deployments are general ones: no schedule runs, and each run names its file.
    """
    given = os.environ.get("SSI_CONFIG")
    general = {
        "name": "default",
        "config": "ssi.yaml",
        "cron": "0 6 * * *",
        "timezone": "UTC",
        "active": False,
        "command": os.environ.get("SSI_FLOW_COMMAND"),
    }
    if not given and not Path("ssi.yaml").exists():
        return general
    project = ProjectFolder.open(given or "ssi.yaml")
    time = project.config.schedule.time
    return general | {
        "name": project.config.name,
        "config": str(project.config_path),
        "cron": f"{time.minute} {time.hour} * * *",
        "timezone": project.config.timezone,
        # Not set, so that a schedule paused in the UI stays paused.
        "active": None,
    }


def register(project: ProjectFolder, own_server: bool) -> None:
    from prefect import get_client

    # The flows take as long to import as the server takes to start, so the two overlap.
    for deployment in yaml.safe_load(PREFECT_FILE.read_text())["deployments"]:
        import_module(deployment["entrypoint"].rpartition(".")[0])
    if own_server:
        wait_for_own_server()
    with get_client(sync_client=True) as client:
        _create_pool(client)
        earlier = _deployments_in_pool(client)
        _prefect_deploy(project)
        for deployment in earlier:
            if deployment.name == project.config.name:
                _hand_over_waiting_runs(client, deployment, project, own_server)
            elif own_server and deployment.tags == [deployment.name]:
                # The project was renamed: its old schedule would pile up runs that nobody takes.
                client.delete_deployment(deployment.id)


def _create_pool(client: "SyncPrefectClient") -> None:
    from prefect.client.schemas.actions import WorkPoolCreate
    from prefect.exceptions import ObjectAlreadyExists
    from prefect.workers.process import ProcessWorker

    template = ProcessWorker.get_default_base_job_template()
    with suppress(ObjectAlreadyExists):
        client.create_work_pool(
            WorkPoolCreate(name=WORK_POOL, type=ProcessWorker.type, base_job_template=template)
        )


def _deployments_in_pool(client: "SyncPrefectClient") -> list["DeploymentResponse"]:
    from prefect.client.schemas.filters import WorkPoolFilter

    pool = WorkPoolFilter.model_validate({"name": {"any_": [WORK_POOL]}})
    return client.read_deployments(work_pool_filter=pool)


def _prefect_deploy(project: ProjectFolder) -> None:
    from prefect.cli import app

    os.environ["SSI_CONFIG"] = str(project.config_path)
    # Prefect's default puts a second interpreter around each run, in a process group that would
    # not end with the worker's.
    os.environ["SSI_FLOW_COMMAND"] = shlex.join([sys.executable, "-P", "-m", "prefect.engine"])
    sys.argv = ["prefect", "--no-prompt", "deploy", "--all", "--prefect-file", str(PREFECT_FILE)]
    try:
        app()
    except SystemExit as finished:
        if finished.code:
            raise


def _hand_over_waiting_runs(
    client: "SyncPrefectClient",
    earlier: "DeploymentResponse",
    project: ProjectFolder,
    own_server: bool,
) -> None:
    """Let the runs that fell due while `ssi up` was down start, even if the folder has moved."""
    from prefect.states import Scheduled

    for run in _waiting_runs(client, earlier):
        if run.parameters.get("config") == earlier.parameters.get("config"):
            parameters = {**run.parameters, "config": str(project.config_path)}
            client.update_flow_run(run.id, parameters=parameters)
        if own_server and run.state and run.state.is_pending():
            # Only our last worker can have taken it, and it stopped before the run began.
            due = run.expected_start_time
            client.set_flow_run_state(run.id, Scheduled(scheduled_time=due), force=True)


def _waiting_runs(client: "SyncPrefectClient", deployment: "DeploymentResponse") -> list["FlowRun"]:
    from prefect.client.schemas.filters import FlowRunFilter

    waiting = {
        "deployment_id": {"any_": [deployment.id]},
        "state": {"type": {"any_": ["SCHEDULED", "PENDING"]}},
    }
    return client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(waiting))


if __name__ == "__main__":
    when_released(leave)
    register(ProjectFolder.open(sys.argv[1]), own_server="--own-server" in sys.argv)

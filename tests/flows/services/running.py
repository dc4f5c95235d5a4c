"""Start the real commands, and watch them from outside."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import httpx
import yaml
from ssi_examples import credit

PATIENCE = 400
SSI = [sys.executable, "-P", "-m", "flows.cli"]
PREFECT = [sys.executable, "-P", "-m", "prefect", "--no-prompt"]


def small_project(folder, **settings):
    """Two sources' deliveries of 29 to 31 January 2026, beside a user's own tasks.py."""
    credit.write(folder, applicants=300, days=3)
    path = folder / "ssi.yaml"
    example = yaml.safe_load(path.read_text())
    sources = {name: example["sources"][name] for name in ("card", "shopping")}
    cheap = {"sources": sources, "imputation": {"tau": 1}}
    path.write_text(yaml.safe_dump(example | cheap | settings, sort_keys=False))
    (folder / "tasks.py").write_text("raise SystemExit('the wrong tasks.py was imported')")
    return folder


def user_environment(**settings):
    """A user's shell knows nothing of the server that the other tests share."""
    ours = ("PREFECT_", "MLFLOW_", "SSI_")
    kept = {name: value for name, value in os.environ.items() if not name.startswith(ours)}
    telemetry = {"PREFECT_SERVER_ANALYTICS_ENABLED": "false", "MLFLOW_DISABLE_TELEMETRY": "true"}
    return kept | telemetry | settings


def run(command, folder, **settings):
    environment = user_environment(**settings)
    return subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, timeout=PATIENCE
    )


def eventually(find, seconds=PATIENCE):
    deadline = time.monotonic() + seconds
    while not (result := find()):
        assert time.monotonic() < deadline, f"still waiting after {seconds} seconds"
        time.sleep(0.3)
    return result


def living_processes():
    """Each process's parent, by its id."""
    listing = subprocess.check_output(["ps", "-A", "-o", "pid=,ppid=,stat="], text=True)
    rows = (line.split() for line in listing.splitlines())
    return {int(pid): int(parent) for pid, parent, state in rows if not state.startswith("Z")}


def descendants(pid):
    parents, family, newest = living_processes(), set(), {pid}
    while newest := {child for child, parent in parents.items() if parent in newest}:
        family |= newest
    return family


@dataclass
class Up:
    process: subprocess.Popen
    folder: Path
    prefect: str
    mlflow: str
    api: httpx.Client

    def post(self, path, **body):
        response = self.api.post(path, json=body).raise_for_status()
        return response.json() if response.content else None

    def deployment(self, name):
        return self.api.get(f"/deployments/name/{name}").raise_for_status().json()

    def scheduled_runs_of(self, name):
        wanted = {
            "deployment_id": {"any_": [self.deployment(name)["id"]]},
            "tags": {"all_": ["auto-scheduled"]},
        }
        return self.post("/flow_runs/filter", flow_runs=wanted, sort="EXPECTED_START_TIME_ASC")

    def start_run(self, name, **body):
        return self.post(f"/deployments/{self.deployment(name)['id']}/create_flow_run", **body)

    def days_of(self, backfill):
        wanted = {"parent_flow_run_id": {"any_": [backfill["id"]]}}
        return self.post("/flow_runs/filter", flow_runs=wanted)

    def text_of(self, flow_run):
        """The states, logs and artifacts of a run and of the runs inside it."""
        runs = [flow_run, *self.days_of(flow_run)]
        wanted = {"flow_run_id": {"any_": [each["id"] for each in runs]}}
        parts = [each["state"]["message"] for each in runs]
        parts += [log["message"] for log in self.post("/logs/filter", logs=wanted)]
        parts += self.post("/artifacts/filter", artifacts=wanted)
        return "\n".join(map(str, parts))

    def when(self, flow_run, *states):
        """The run, once it has ended or is in one of these states."""

        def arrived():
            now = self.api.get(f"/flow_runs/{flow_run['id']}").raise_for_status().json()
            return now["state_type"] in (*states, "COMPLETED", "FAILED", "CRASHED") and now

        return eventually(arrived)


@contextmanager
def ssi_up(folder, **settings):
    login = settings.get("PREFECT_SERVER_API_AUTH_STRING")
    with subprocess.Popen(
        [*SSI, "up", "--prefect-port", "0", "--mlflow-port", "0"],
        cwd=folder,
        env=user_environment(**settings),
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            addresses = dict(process.stdout.readline().split() for _ in range(2))
            with httpx.Client(
                base_url=f"{addresses['Prefect']}/api",
                auth=login and tuple(login.split(":")),
                timeout=PATIENCE,
                trust_env=False,
            ) as api:
                yield Up(process, folder, addresses["Prefect"], addresses["MLflow"], api)
        finally:
            process.terminate()

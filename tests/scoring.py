"""A champion without the daily flow around it, and MLflow's real server for it."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx

from flows.services.address import answers, free_address
from ssi import SSIImputer
from tasks.modelling.evaluation import fit_model
from tasks.tracking import Registry, Tracker
from tasks.tracking.packaging import save_pyfunc
from tests.flows.services.running import eventually
from tests.lender import day


def quick_model(project, records):
    return fit_model(project.config, records, SSIImputer(tau=1))


def publish(project, model):
    project.state.mkdir(exist_ok=True)
    tracker = Tracker.open(project)
    with tracker.run("a model", {}) as run, TemporaryDirectory() as folder:
        save_pyfunc(model, Path(folder, "model"))
        Path(folder, "settings.json").write_text(project.config.model_dump_json(by_alias=True))
        tracker.client.log_artifacts(run, folder)
        tracker.finish(run)
    registry = Registry(tracker)
    registry.set_champion(registry.register(run, day(0), project.config.response.column))


@contextmanager
def served(project):
    """Gives a client of the champion's server, started as the guide says."""
    address, tools = free_address(), Path(sys.executable).parent
    environment = os.environ | {
        "MLFLOW_TRACKING_URI": project.tracking_uri,
        "PATH": f"{tools}{os.pathsep}{os.environ['PATH']}",
    }
    model = f"models:/{project.config.name}@champion"
    command = ["mlflow", "models", "serve", "-m", model, "--env-manager", "local"]
    with subprocess.Popen(
        [*command, "-p", str(address.port)], env=environment, start_new_session=True
    ) as server:
        try:
            eventually(lambda: server.poll() is not None or answers(f"{address.url}/ping", None))
            with httpx.Client(base_url=address.url, timeout=60, trust_env=False) as client:
                yield client
        finally:
            os.killpg(server.pid, signal.SIGTERM)

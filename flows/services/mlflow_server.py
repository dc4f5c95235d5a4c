"""The MLflow UI's process. `mlflow server` would start six or more to serve one operator."""

import os
import sys
from pathlib import Path
from string import Template

from starlette.types import ASGIApp

from flows.services.passwords import mlflow_login
from flows.services.web import Gate, serve
from tasks.config.project import Project

SETTINGS = {
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    "MLFLOW_ENABLE_AI_GATEWAY": "false",
}
# Behind a password the machine may go by any name, and the gate still refuses other sites.
ANY_NAME = {"MLFLOW_SERVER_ALLOWED_HOSTS": "*", "MLFLOW_SERVER_CORS_ALLOWED_ORIGINS": "*"}

# Left alone, the UI opens on pages about language models, with a chat panel and no runs in sight.
# A choice that the operator has made in the browser is kept.
OPENING = Template("""<script>
localStorage["mlflow.workflowType_v1"] ??= '"machine_learning"';
localStorage["mlflow.assistant.fab.autoOpenedOnFirstLoad_v1"] ??= "true";
if (!location.hash) location.replace("#/experiments/$experiment_id/runs");
</script></head>""")


def build_app() -> ASGIApp:
    project, login = Project.open(sys.argv[3]), mlflow_login()
    os.environ.update(SETTINGS | (ANY_NAME if login else {}))
    from mlflow.server import constants

    from tasks.tracking import Tracker

    experiment_id = Tracker.open(project).experiment_id
    os.environ[constants.BACKEND_STORE_URI_ENV_VAR] = project.tracking_uri
    os.environ[constants.REGISTRY_STORE_URI_ENV_VAR] = project.tracking_uri
    os.environ[constants.ARTIFACT_ROOT_ENV_VAR] = (project.state / "artifacts").as_uri()
    from mlflow.server.fastapi_app import app

    _open_on_runs(experiment_id)
    return Gate(app, local_names_only=not login, login=login)


def _open_on_runs(experiment_id: str) -> None:
    from mlflow.server import app

    page = Path(app.static_folder or "", "index.html").read_text(encoding="utf-8")
    page = page.replace("</head>", OPENING.substitute(experiment_id=experiment_id))
    app.view_functions["serve"] = lambda: page


if __name__ == "__main__":
    serve(build_app)

"""The MLflow UI's process. `mlflow server` would start six or more to serve one operator."""

import os
import sys

from starlette.responses import RedirectResponse
from starlette.routing import Route
from starlette.types import ASGIApp

from flows.services.address import RUNS_PATH
from flows.services.passwords import mlflow_login
from flows.services.web import OriginGuard, serve
from tasks.config.project import ProjectFolder

SETTINGS = {
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    "MLFLOW_ENABLE_AI_GATEWAY": "false",
}
# With a password, any host name is allowed. OriginGuard still refuses other sites' pages.
ANY_NAME = {"MLFLOW_SERVER_ALLOWED_HOSTS": "*", "MLFLOW_SERVER_CORS_ALLOWED_ORIGINS": "*"}


def build_app() -> ASGIApp:
    project, login = ProjectFolder.open(sys.argv[3]), mlflow_login()
    os.environ.update(SETTINGS | (ANY_NAME if login else {}))
    from mlflow.server import constants

    from tasks.tracking import Tracker

    to_runs = RedirectResponse(Tracker.open(project).page_of_runs())
    os.environ[constants.BACKEND_STORE_URI_ENV_VAR] = project.tracking_uri
    os.environ[constants.REGISTRY_STORE_URI_ENV_VAR] = project.tracking_uri
    os.environ[constants.ARTIFACT_ROOT_ENV_VAR] = project.artifacts.as_uri()
    from mlflow.server.fastapi_app import app

    app.router.routes.insert(0, Route(RUNS_PATH, to_runs))
    return OriginGuard(app, local_names_only=not login, login=login)


if __name__ == "__main__":
    serve(build_app)

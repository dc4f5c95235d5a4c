"""Run a flow from a command or from Python, on a Prefect server that is started if need be."""

import logging
import warnings
from importlib import import_module
from typing import Any

from flows.services import prefect_api
from flows.shared.startup import long_lived
from tasks.config.project import ProjectFolder

logger = logging.getLogger("ssi.cli")


def run_flow(project: ProjectFolder, name: str, **parameters: Any) -> Any:
    """Run the flow of `flows/<name>.py`, and return its result even if it ended as failed."""
    logger.info("Starting Prefect and MLflow")
    # Importing Great Expectations diverts all warnings to a log, the caller's later ones too.
    with warnings.catch_warnings(record=True), prefect_api(project) as wait_for_server:
        with long_lived():
            from prefect.context import SettingsContext, get_settings_context
            from prefect.settings import Settings

            from flows.shared.runs import outcome

            flow = getattr(import_module(f"flows.{name}"), name)
        # Prefect read the environment when it was imported, which may be an earlier server ago.
        with SettingsContext(profile=get_settings_context().profile, settings=Settings()):
            wait_for_server()
            return outcome(flow, **parameters)

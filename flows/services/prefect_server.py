"""The Prefect server's process. Its working folder is Prefect's home."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path

from starlette.types import ASGIApp

from flows.services.passwords import PREFECT_VARIABLE, prefect_login
from flows.services.prefect_database import DATABASE, prepare_database
from flows.services.retrying import Retrying
from flows.services.web import OriginGuard, serve

SETTINGS = {
    "PREFECT_API_URL": "",
    # Relative, so that no character of the project's path can be misread as part of a URL.
    "PREFECT_SERVER_DATABASE_CONNECTION_URL": f"sqlite+aiosqlite:///{DATABASE}",
    "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": "false",
    "PREFECT_SERVER_DATABASE_TIMEOUT": "60",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": "",
    "PREFECT_SERVER_UI_API_URL": "/api",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "WARNING",
    # Large batches make Prefect write events on a timer. Then none is queued behind a write, and
    # the flush at shutdown has them all.
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "10000",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_BATCH_SIZE": "10000",
}
EMBEDDED_SETTINGS = {
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
    "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": "false",
}


def build_app() -> ASGIApp:
    embedded = "--embedded" in sys.argv
    os.environ.update(SETTINGS | (EMBEDDED_SETTINGS if embedded else {}))
    if not prefect_login():
        # Prefect would take an empty value for a password.
        os.environ.pop(PREFECT_VARIABLE, None)
    if not _can_write_beside_prefect():
        os.environ.setdefault("PREFECT_SERVER_UI_STATIC_DIRECTORY", "ui")
    from prefect.server.api.server import create_app

    prepare_database()
    # An ephemeral application has no UI, and no scheduler or other service that acts on runs.
    app = create_app(ephemeral=embedded)
    return OriginGuard(Retrying(app), local_names_only=not prefect_login())


def _can_write_beside_prefect() -> bool:
    """Prefect unpacks its UI into its own package, and serves none if that fails."""
    package = find_spec("prefect")
    return bool(package and package.origin and os.access(Path(package.origin).parent, os.W_OK))


if __name__ == "__main__":
    serve(build_app)

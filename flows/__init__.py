"""Prefect flows and the command line."""

import os

# These libraries read their settings on import, and every way in passes through here first.
for _name, _value in {
    "DO_NOT_TRACK": "true",
    "GX_ANALYTICS_ENABLED": "false",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_LOGGING_LEVEL": "ERROR",
    # MLflow's own seven retries would take minutes to report a server that is down.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    # In a notebook, a pooled connection could outlive a store that was deleted or restored.
    "MLFLOW_SQLALCHEMYSTORE_POOL_RECYCLE": "1",
}.items():
    os.environ.setdefault(_name, _value)

"""The passwords of the two UIs, as `user:password`. They come from the environment alone."""

import os

from tasks.common.errors import UsageError

PREFECT_VARIABLE = "PREFECT_SERVER_API_AUTH_STRING"
MLFLOW_VARIABLE = "MLFLOW_AUTH_ADMIN_PASSWORD"


def prefect_login() -> str | None:
    login = os.environ.get(PREFECT_VARIABLE)
    if login and not (login.isascii() and login.partition(":")[2]):
        raise UsageError(f"{PREFECT_VARIABLE} must be user:password, in ASCII.")
    return login or None


def mlflow_login() -> str | None:
    password = os.environ.get(MLFLOW_VARIABLE)
    return f"admin:{password}" if password else None


def require_passwords(host: str, for_prefect: bool, for_mlflow: bool) -> None:
    missing = []
    if for_prefect and not prefect_login():
        missing.append(f"{PREFECT_VARIABLE} to user:password for Prefect")
    if for_mlflow and not mlflow_login():
        missing.append(f"{MLFLOW_VARIABLE} to a password for MLflow's user admin")
    if missing:
        raise UsageError(
            f"Other machines can reach {host}, so each UI needs a password. "
            f"Set {', and '.join(missing)}."
        )

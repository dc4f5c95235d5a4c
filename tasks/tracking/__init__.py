"""What the project keeps in MLflow: runs, their artifacts, and the registered model."""

from tasks.tracking.connection import mlflow_errors
from tasks.tracking.pin import Pin
from tasks.tracking.registry import Registry, Version
from tasks.tracking.runs import Tracker

__all__ = ["Pin", "Registry", "Tracker", "Version", "mlflow_errors"]

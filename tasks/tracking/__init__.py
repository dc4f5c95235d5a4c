"""MLflow, the lasting record: runs, their artifacts, and the registered model."""

from tasks.tracking.registry import Registry, Version
from tasks.tracking.store import reaching
from tasks.tracking.tracker import Tracker

__all__ = ["Registry", "Tracker", "Version", "reaching"]

"""The day that a new one is set against: the champion's, as MLflow keeps it."""

import json
from datetime import date

import pandas as pd

from tasks.common.errors import PipelineError, TransientError
from tasks.history.ledger import DELIVERIES_FILE, ORIGINS_FILE
from tasks.history.origins import FEED_PREFIX
from tasks.modelling.fit import EVALUATION_MODEL, TABLE
from tasks.modelling.gate.review import Trusted
from tasks.tracking import Pin, Registry, Version, mlflow_errors


def trusted_version(registry: Registry, day: date) -> Version | None:
    """A pinned champion falls ever further behind, so the last good day then stands in for it."""
    champion = registry.champion()
    if champion is None or not Pin(registry).holds():
        return champion
    with mlflow_errors(registry.tracker.uri):
        good = [found for found in registry.versions() if found.is_sound and found.day <= day]
    return max([champion, *good], key=lambda version: (version.day, version.number))


def load_trusted(registry: Registry, version: Version, day: date, response: str) -> Trusted | None:
    """None if its files are gone. Its folder in output/ will not do: a rerun replaces that."""
    tracker, run_id = registry.tracker, version.run_id
    try:
        model = registry.load(version, EVALUATION_MODEL)
    except TransientError:
        raise
    except PipelineError:
        return None
    present = tracker.names_in(run_id)
    if not {TABLE, DELIVERIES_FILE} <= set(present):
        return None
    with tracker.artifacts(run_id, TABLE) as copy:
        table = pd.read_parquet(copy)
    table = table.set_index(table.columns[0])
    origins = pd.DataFrame(index=table.index)
    if ORIGINS_FILE in present:
        with tracker.artifacts(run_id, ORIGINS_FILE) as copy:
            stored = pd.read_parquet(copy).set_axis(table.index)
        for name, labels in stored.items():
            if name.startswith(FEED_PREFIX):
                origins[name.removeprefix(FEED_PREFIX)] = labels.astype("category")
    with tracker.artifacts(run_id, DELIVERIES_FILE) as copy:
        used = frozenset(
            (found["file"], found["sha256"]) for found in json.loads(copy.read_bytes())
        )
    comparable = model if version.response == response else None
    return Trusted(table, origins, used, comparable, is_later=version.day > day)

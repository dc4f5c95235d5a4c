"""The day that a new one is set against: as a rule the champion's."""

import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import date
from pathlib import Path

import pandas as pd

from ssi.serving import Model
from tasks.common.errors import PipelineError, TransientError
from tasks.history.inputs import mark_of
from tasks.history.ledger import DELIVERIES_FILE, ORIGINS_FILE, read_entry
from tasks.history.origins import FEED_PREFIX
from tasks.modelling.fit import EVALUATION_MODEL, TABLE
from tasks.modelling.gate.review import Trusted
from tasks.tracking import Pin, Registry, Tracker, Version, mlflow_errors

_Used = frozenset[tuple[date | None, str]]


def trusted_version(registry: Registry, day: date) -> Version | None:
    """The last good day stands in for a champion that is pinned, or is from a later day."""
    champion = registry.champion()
    if champion is None or (champion.day <= day and not Pin(registry).holds()):
        return champion
    with mlflow_errors(registry.tracker.uri):
        sound = [found for found in registry.versions() if found.is_sound or found == champion]
    earlier = [version for version in sound if version.day <= day]
    return max(earlier, key=lambda version: (version.day, version.number), default=champion)


def load_trusted(registry: Registry, version: Version, day: date, response: str) -> Trusted | None:
    """None if its table is gone."""
    with _files_of(registry.tracker, version) as found:
        if found is None:
            return None
        paths, used = found
        table = pd.read_parquet(paths[TABLE])
        stored = (
            pd.read_parquet(paths[ORIGINS_FILE]) if ORIGINS_FILE in paths else table.iloc[:, :0]
        )
    origins = stored.loc[:, [name.startswith(FEED_PREFIX) for name in stored]].astype("category")
    table = table.set_index(table.columns[0])
    has_response = version.response == response
    return Trusted(
        table=table,
        origins=origins.rename(columns=lambda name: name.removeprefix(FEED_PREFIX)).set_axis(
            table.index
        ),
        deliveries=used,
        has_response=has_response,
        model=_model(registry, version) if has_response else None,
        is_later=version.day > day,
    )


def _model(registry: Registry, version: Version) -> Model | None:
    try:
        return registry.load(version, EVALUATION_MODEL)
    except TransientError:
        raise
    except PipelineError:
        return None


@contextmanager
def _files_of(tracker: Tracker, version: Version) -> Iterator[tuple[dict[str, Path], _Used] | None]:
    """From the day's folder, unless a rerun has replaced that; then from MLflow."""
    folder, run_id = tracker.project.published_folder(version.day), version.run_id
    entry, wanted = read_entry(folder), (TABLE, ORIGINS_FILE)
    if (
        entry
        and entry.inputs
        and entry.summary.mlflow_run_id == run_id
        and (folder / TABLE).exists()
    ):
        used = frozenset((dated, mark) for (_, dated), mark in entry.inputs.marks().items())
        yield {name: folder / name for name in wanted if (folder / name).exists()}, used
    elif {TABLE, DELIVERIES_FILE} <= (present := set(tracker.names_in(run_id))):
        with ExitStack() as stack:
            paths = {
                name: stack.enter_context(tracker.artifacts(run_id, name))
                for name in present & {*wanted, DELIVERIES_FILE}
            }
            listed = json.loads(paths[DELIVERIES_FILE].read_bytes())
            yield (
                paths,
                frozenset(
                    (found["date"] and date.fromisoformat(found["date"]), mark_of(found["sha256"]))
                    for found in listed
                ),
            )
    else:
        yield None

"""Checks for faults that show in a delivery itself, and not in the records made from it."""

from collections.abc import Iterator, Sequence
from datetime import date

import numpy as np
import pandas as pd

from ssi.cells.spelling import shown
from tasks.config import Config
from tasks.config.project import ProjectFolder
from tasks.history.inputs import mark_of
from tasks.verdict import later_rows, truncation, values
from tasks.verdict.cells import ColumnValues
from tasks.verdict.concern import Concern
from tasks.verdict.event_samples import sample_events
from tasks.verdict.pairing import CHANCE, Pairing
from tasks.warehouse import Connection, Delivery, IngestedSource, connect, deliveries_of, views


def check_deliveries(
    project: ProjectFolder, sources: Sequence[IngestedSource], pairing: Pairing
) -> list[Concern]:
    """Check the deliveries that the baseline day did not have."""
    config, baseline = project.config, pairing.baseline
    concerns: list[Concern] = []

    def is_in_baseline(day: date | None, sha256: str) -> bool:
        return baseline is not None and (day, mark_of(sha256)) in baseline.deliveries

    with connect(project.warehouse_path) as warehouse:
        for source in sources:
            history = deliveries_of([source])
            is_new = {
                delivery: not is_in_baseline(delivery.day, delivery.sha256) for delivery in history
            }
            new_deliveries = list(filter(is_new.get, views.in_effect(config, source.name, history)))
            concerns += map(
                _cut_off, truncation.cut_short(warehouse, new_deliveries, is_in_baseline)
            )
            if new_deliveries and not all(is_new.values()) and pairing.earlier:
                concerns += _unlike_events(warehouse, config, source, is_new, new_deliveries)
                concerns += _unlike_trusted(warehouse, pairing, source, is_new)
    return concerns


def _cut_off(cut: truncation.Truncation) -> Concern:
    sign = (
        "unlike the source's other files"
        if cut.others_are_ended
        else "and its last number is too short"
    )
    return Concern(
        cut.place,
        f"the file seems cut off, as it has no last line break, {sign}",
        f"it ends in {shown(cut.cell)}",
        quotes_rows=True,
        remedy="Deliver it again, whole.",
    )


def _unlike_trusted(
    warehouse: Connection, pairing: Pairing, source: IngestedSource, is_new: dict[Delivery, bool]
) -> Iterator[Concern]:
    trusted = []
    for typed in source.typed_deliveries if pairing.config.is_read_at_decision(source.name) else ():
        if not is_new[typed.delivery]:
            trusted.append(typed)
        elif trusted:
            yield from later_rows.against_trusted(warehouse, pairing, trusted, typed)


def _unlike_events(
    warehouse: Connection,
    config: Config,
    source: IngestedSource,
    is_new: dict[Delivery, bool],
    new_deliveries: list[Delivery],
) -> Iterator[Concern]:
    settings = config.sources.get(source.name)
    if settings is None or not settings.has_events:
        return
    typed_deliveries = [
        typed
        for typed in source.typed_deliveries
        if typed.delivery in new_deliveries or not is_new[typed.delivery]
    ]
    events, positions, keys = sample_events(warehouse, config, source.name, typed_deliveries)
    labels = [typed.delivery.label for typed in typed_deliveries]
    files = pd.Series(pd.Categorical(labels, list(dict.fromkeys(labels))).take(positions))
    is_old = np.array([not is_new[typed.delivery] for typed in typed_deliveries])[positions]
    # One person's events in a file are alike, so they count once.
    groups = keys.groupby([keys, positions]).ngroup()
    for name, cells in events.items():
        then = ColumnValues(cells[is_old], files[is_old], groups)
        now = ColumnValues(cells, files, groups)
        yield from values.unlike_values(str(name), then, now, CHANCE / events.shape[1])

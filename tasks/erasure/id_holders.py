"""Who held a link when, as the daily run's join sees the stored deliveries. Nothing is written."""

from dataclasses import dataclass, field
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from tasks.config.links import holders
from tasks.config.project import Project
from tasks.records.as_of import find
from tasks.records.decisions import day_number
from tasks.records.join import read_records
from tasks.warehouse import arrivals, temporary_rows
from tasks.warehouse.connection import Connection
from tasks.warehouse.typed_deliveries import TypedDelivery
from tasks.warehouse.views import Rows, in_effect

_LAST_DAY = date(9999, 1, 1)


@dataclass
class Holdings:
    warehouse: Connection
    project: Project
    _typings: dict[str, list[TypedDelivery]] = field(default_factory=dict)

    @cached_property
    def keys(self) -> pd.Series:
        config = self.project.config
        keyed = [name for name, source in config.sources.items() if not source.join]
        every = " UNION ALL ".join(self._rows(feed).keys for feed in keyed)
        keys = self.warehouse.sql(f"SELECT DISTINCT key FROM ({every}) ORDER BY key")
        return keys.to_arrow_table()["key"].to_pandas().astype("str")

    def at_decision(self, keys: pd.Series) -> pd.DataFrame:
        """By key, the ids of each of these records."""
        config = self.project.config
        feeds = {*holders(config.sources, "id").values(), config.deciding_source}
        typings = {feed: self._typed(feed) for feed in feeds if feed}
        records = read_records(self.warehouse, config, typings, keys=keys.tolist())
        return pd.DataFrame(records.ids).set_axis(pd.Index(records.keys))

    def last(self, name: str, links: pd.Series) -> pd.Series:
        """By link, the id `name` that a record would get if it were decided after every row."""
        config, links = self.project.config, links.drop_duplicates(ignore_index=True)
        feed, days = holders(config.sources, "id")[name], np.full(len(links), day_number(_LAST_DAY))
        found = find(config, feed, self._rows(feed), links, days)
        return found.cells[name].astype("str").set_axis(pd.Index(links))

    def _rows(self, feed: str) -> Rows:
        return Rows.of(self.warehouse, self.project.config, feed, self._typed(feed))

    def _typed(self, feed: str) -> list[TypedDelivery]:
        if feed not in self._typings:
            config, known = self.project.config, arrivals.stored(self.warehouse, self.project, feed)
            stored = in_effect(config, feed, arrivals.up_to(_LAST_DAY, config.feeds[feed], known))
            self._typings[feed] = temporary_rows.typed_as_stored(self.warehouse, config, stored)
        return self._typings[feed]

"""Ask the daily join who held an account on a given day. Nothing is written."""

from dataclasses import dataclass, field
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from tasks.config.links import holders
from tasks.config.project import ProjectFolder
from tasks.records.as_of import find
from tasks.records.decisions import day_number
from tasks.records.join import read_records
from tasks.warehouse import arrivals, temporary_rows
from tasks.warehouse.connection import Connection
from tasks.warehouse.typed_deliveries import TypedDelivery
from tasks.warehouse.views import SourceRows, in_effect

_LAST_DAY = date(9999, 1, 1)


@dataclass
class IdHolders:
    warehouse: Connection
    project: ProjectFolder
    _typed_deliveries: dict[str, list[TypedDelivery]] = field(default_factory=dict)

    @cached_property
    def keys(self) -> pd.Series:
        config = self.project.config
        keyed = [name for name, settings in config.sources.items() if not settings.join]
        every = " UNION ALL ".join(self._rows(source).keys for source in keyed)
        keys = self.warehouse.sql(f"SELECT DISTINCT key FROM ({every}) ORDER BY key")
        return keys.to_arrow_table()["key"].to_pandas().astype("str")

    def at_decision(self, keys: pd.Series) -> pd.DataFrame:
        """The ids that these records had at their decision, indexed by key."""
        config = self.project.config
        sources = {*holders(config.sources, "id").values(), config.deciding_source}
        typed_deliveries = {source: self._typed(source) for source in sources if source}
        records = read_records(self.warehouse, config, typed_deliveries, keys=keys.tolist())
        return pd.DataFrame(records.ids).set_axis(pd.Index(records.keys))

    def last(self, name: str, links: pd.Series) -> pd.Series:
        """The latest value of the id `name` for each link, such as each account's last client."""
        config, links = self.project.config, links.drop_duplicates(ignore_index=True)
        source = holders(config.sources, "id")[name]
        days = np.full(len(links), day_number(_LAST_DAY))
        latest = find(config, source, self._rows(source), links, days)
        return latest.cells[name].astype("str").set_axis(pd.Index(links))

    def _rows(self, source: str) -> SourceRows:
        return SourceRows.of(self.warehouse, self.project.config, source, self._typed(source))

    def _typed(self, source: str) -> list[TypedDelivery]:
        if source not in self._typed_deliveries:
            config = self.project.config
            known = arrivals.stored(self.warehouse, self.project, source)
            stored = in_effect(
                config, source, arrivals.up_to(_LAST_DAY, config.all_sources[source], known)
            )
            self._typed_deliveries[source] = temporary_rows.typed_as_stored(
                self.warehouse, config, stored
            )
        return self._typed_deliveries[source]

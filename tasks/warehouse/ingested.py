"""What the warehouse holds of each source, up to a day."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import pandas as pd

from tasks.config import Config
from tasks.tables.parsing.faults import RejectedError, stopping
from tasks.warehouse.connection import Connection
from tasks.warehouse.deliveries import Delivery
from tasks.warehouse.typed_deliveries import TypedDelivery, quarantine
from tasks.warehouse.views import in_effect


@dataclass(frozen=True)
class IngestedSource:
    """One source's deliveries up to a day, oldest first."""

    name: str
    typed_deliveries: tuple[TypedDelivery, ...]
    warnings: tuple[str, ...]
    day: date | None = None


def deliveries_of(sources: Sequence[IngestedSource]) -> tuple[Delivery, ...]:
    return tuple(typed.delivery for source in sources for typed in source.typed_deliveries)


def quarantine_in_effect(
    warehouse: Connection, config: Config, sources: Sequence[IngestedSource]
) -> pd.DataFrame:
    """Return the bad cells and rows of the deliveries in effect. Raise if any was rejected."""
    delivered = [typed for source in sources for typed in source.typed_deliveries]
    if rejected := [typed for typed in delivered if typed.rejection]:
        errors = filter(None, (typed.rejection for typed in rejected))
        reasons = [stopping(error, "published") for error in errors]
        raise RejectedError(reasons, quarantine(warehouse, rejected))
    used = (in_effect(config, source.name, source.typed_deliveries) for source in sources)
    return quarantine(warehouse, [typed for deliveries in used for typed in deliveries])

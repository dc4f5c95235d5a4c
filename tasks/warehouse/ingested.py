"""What the warehouse holds of each source, up to a day."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from tasks.warehouse.deliveries import Delivery
from tasks.warehouse.typed_deliveries import TypedDelivery


@dataclass(frozen=True)
class IngestedSource:
    """One source's deliveries up to a day, oldest first."""

    name: str
    typed_deliveries: tuple[TypedDelivery, ...]
    warnings: tuple[str, ...]
    day: date | None = None


def deliveries_of(sources: Sequence[IngestedSource]) -> tuple[Delivery, ...]:
    return tuple(typed.delivery for source in sources for typed in source.typed_deliveries)

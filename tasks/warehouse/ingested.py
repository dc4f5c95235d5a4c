"""What the warehouse holds of each feed, up to a day."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from tasks.warehouse.deliveries import Delivery
from tasks.warehouse.typed_deliveries import TypedDelivery


@dataclass(frozen=True)
class Ingested:
    """One feed's deliveries up to a day, oldest first."""

    feed: str
    typings: tuple[TypedDelivery, ...]
    warnings: tuple[str, ...]
    day: date | None = None


def deliveries_of(feeds: Sequence[Ingested]) -> tuple[Delivery, ...]:
    return tuple(typed.delivery for feed in feeds for typed in feed.typings)

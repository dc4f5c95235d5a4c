"""The DuckDB warehouse: every delivery as it came, and its typed rows."""

from tasks.warehouse.connection import Connection, WarehouseBusyError, connect, transaction
from tasks.warehouse.deliveries import Delivery
from tasks.warehouse.ingested import IngestedSource, deliveries_of
from tasks.warehouse.typed_deliveries import TypedDelivery, apply_rules, quarantine

__all__ = [
    "Connection",
    "Delivery",
    "IngestedSource",
    "TypedDelivery",
    "WarehouseBusyError",
    "apply_rules",
    "connect",
    "deliveries_of",
    "quarantine",
    "transaction",
]

"""The DuckDB warehouse: every delivery as it came, and the records that follow from them."""

from tasks.warehouse.connection import Connection, WarehouseBusyError, connect, transaction
from tasks.warehouse.deliveries import Delivery
from tasks.warehouse.typings import TypedDelivery, apply_rules, quarantine

__all__ = [
    "Connection",
    "Delivery",
    "TypedDelivery",
    "WarehouseBusyError",
    "apply_rules",
    "connect",
    "quarantine",
    "transaction",
]

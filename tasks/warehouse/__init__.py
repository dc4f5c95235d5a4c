"""The DuckDB warehouse: every delivery as it came, and the records that follow from them."""

from tasks.warehouse.connection import Connection, WarehouseBusyError, connect, transaction
from tasks.warehouse.deliveries import Delivery
from tasks.warehouse.typings import Typing, apply_rules, quarantine

__all__ = [
    "Connection",
    "Delivery",
    "Typing",
    "WarehouseBusyError",
    "apply_rules",
    "connect",
    "quarantine",
    "transaction",
]

"""The DuckDB warehouse: every delivery as it came, and the records that follow from them."""

from tasks.warehouse.connection import Connection, WarehouseBusyError, connect, transaction
from tasks.warehouse.deliveries import Delivery
from tasks.warehouse.feeds import Ingested, deliveries_of
from tasks.warehouse.record_table import RecordTable
from tasks.warehouse.records import Join, joined, read_extract, read_records
from tasks.warehouse.samples import Samples
from tasks.warehouse.typings import TypedDelivery, apply_rules, quarantine

__all__ = [
    "Connection",
    "Delivery",
    "Ingested",
    "Join",
    "RecordTable",
    "Samples",
    "TypedDelivery",
    "WarehouseBusyError",
    "apply_rules",
    "connect",
    "deliveries_of",
    "joined",
    "quarantine",
    "read_extract",
    "read_records",
    "transaction",
]

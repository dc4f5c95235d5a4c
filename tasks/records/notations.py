"""How each column of numbers has been written, which a model needs in order to read one row."""

from collections.abc import Mapping, Sequence

from ssi.cells.rules import Notation
from tasks.config import Config
from tasks.modelling.row_rules import is_as_delivered
from tasks.tables.parsing.number_forms import notation_of
from tasks.warehouse import deliveries
from tasks.warehouse.connection import Connection
from tasks.warehouse.typed_deliveries import TypedDelivery

_ROWS = 5_000
_DELIVERIES = 3


def notations_of(
    warehouse: Connection, config: Config, typed_deliveries: Mapping[str, Sequence[TypedDelivery]]
) -> dict[str, Notation]:
    """From the first rows of the latest deliveries. The newest that shows a mark decides."""
    found: dict[str, Notation] = {}
    for source, settings in config.sources.items():
        wanted = {
            name: column.from_ or name
            for name, column in config.covariates_of(source).items()
            if column.is_number and is_as_delivered(settings, name)
        }
        filled = [typed for typed in typed_deliveries.get(source, ()) if typed.rows]
        for typed in reversed(filled[-_DELIVERIES:]):
            if wanted.keys() <= found.keys():
                break
            raw = deliveries.load(warehouse, typed.delivery, slice(_ROWS)).whole().emptied()
            for name in wanted.keys() - found.keys():
                at = raw.find(wanted[name])
                if at is not None and (notation := notation_of(raw, at, settings.decimal)):
                    found[name] = notation
    return found

"""Find how each column writes its numbers, which a model needs in order to read a single row.

The typed rows do not keep the notation, so it is found again in the stored text.
"""

from collections.abc import Mapping, Sequence

from ssi.cells.rules import Notation
from tasks.config import Config
from tasks.modelling.row_rules import is_as_delivered
from tasks.tables.parsing.number_forms import notations_in
from tasks.warehouse import deliveries
from tasks.warehouse.connection import Connection
from tasks.warehouse.typed_deliveries import TypedDelivery

_ROWS = 5_000
_DELIVERIES = 3


def notations_of(
    warehouse: Connection, config: Config, typed_deliveries: Mapping[str, Sequence[TypedDelivery]]
) -> dict[str, Notation]:
    """Return each column's notation in the first rows of the latest delivery with a number."""
    notations: dict[str, Notation] = {}
    for source, settings in config.sources.items():
        wanted = {
            name: column.from_ or name
            for name, column in config.columns_of(source).items()
            if column.is_number
            and column.role not in ("monitor", "weight")
            and is_as_delivered(settings, name)
        }
        filled = [typed for typed in typed_deliveries.get(source, ()) if typed.rows]
        for typed in reversed(filled[-_DELIVERIES:]):
            if wanted.keys() <= notations.keys():
                break
            raw = deliveries.load(warehouse, typed.delivery, slice(_ROWS)).whole().emptied()
            places = {name: raw.find(wanted[name]) for name in wanted if name not in notations}
            known = {name: place for name, place in places.items() if place is not None}
            found = notations_in(raw, known.values(), settings.decimal)
            notations |= {name: found[place] for name, place in known.items() if place in found}
    return notations

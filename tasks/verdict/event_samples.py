"""Sample each delivery of a table of events, since their summaries would hide a bad one."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tasks.config import Config
from tasks.config.columns import BOUNDS
from tasks.warehouse.connection import Connection
from tasks.warehouse.typed_deliveries import TypedDelivery, cell_expressions

_ROWS_A_DELIVERY = 2_000


def sample_events(
    connection: Connection, config: Config, source: str, typed_deliveries: Sequence[TypedDelivery]
) -> tuple[pd.DataFrame, np.ndarray, pd.Series]:
    """Return the sampled rows' numbers and categories, their deliveries' positions, and keys."""
    columns = config.rules(source).columns
    places = {
        name: place
        for name, place in cell_expressions(config.rules(source)).items()
        if name != BOUNDS and (columns[name].is_number or columns[name].is_category)
    }
    rows = connection.execute(
        f"""
        SELECT rank - 1, key, {", ".join(places.values())}
        FROM typed_rows JOIN (
            SELECT unnest($1::VARCHAR[]) AS typing, unnest($2::BIGINT[]) AS step,
                   unnest(range(1, len($1) + 1)) AS rank
        ) USING (typing)
        WHERE hash(key, numbers, labels) % step = 0 ORDER BY hash(key, numbers, labels), rank
        """,
        [
            [typed.id for typed in typed_deliveries],
            [1 + typed.rows // _ROWS_A_DELIVERY for typed in typed_deliveries],
        ],
    ).df()
    cells = rows.iloc[:, 2:].set_axis(list(places), axis="columns")
    kinds = {name: "category" if columns[name].is_category else "float64" for name in places}
    return cells.astype(kinds), rows.iloc[:, 0].to_numpy(), rows.iloc[:, 1]

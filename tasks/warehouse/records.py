"""The one way from typed deliveries to a day's records."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ssi.cells.spelling import fold
from tasks.common.errors import DataError, Place
from tasks.config import Column, Config
from tasks.modelling.records import Records
from tasks.tables.parsing.keys import mismatch_hint
from tasks.warehouse import views
from tasks.warehouse.connection import Connection
from tasks.warehouse.typings import TypedDelivery


def read_records(
    warehouse: Connection, config: Config, typings: Mapping[str, Sequence[TypedDelivery]]
) -> Records:
    cells, origins, in_holdout = views.joined(warehouse, config, typings)
    _require_overlap(config, cells[config.key], origins.notna())
    covariates = pd.DataFrame(
        {name: _typed(cells[name], column) for name, column in config.covariates.items()}
    )
    [(name, column)] = config.response.columns.items()
    response = _typed(cells[name], column)
    present = {
        source: covariates[list(settings.columns)].notna().any(axis=1)
        for source, settings in config.sources.items()
    }
    return Records(
        keys=cells[config.key],
        covariates=covariates,
        response=response,
        target=np.log(response) if config.response.transform == "log" else response,
        present=pd.DataFrame(present),
        held_out=(in_holdout & response.notna()).to_numpy(),
        origins=origins,
    )


def _typed(values: pd.Series, column: Column) -> pd.Series:
    if column.type == "integer":
        return values.astype("Int64")
    if not column.is_category:
        return values
    if column.levels:
        return values.cat.set_categories(pd.Index(column.levels, dtype="str"))
    # Deliveries may spell one level differently. The commonest spelling stands for all.
    counts = values.value_counts()
    spelling: dict[str, str] = {}
    for level in sorted(counts.index, key=lambda it: (-counts[it], it)):
        spelling.setdefault(fold(level), level)
    levels = pd.Index(sorted(spelling.values()), dtype="str")
    codes = levels.get_indexer([spelling[fold(level)] for level in values.cat.categories])
    unified = pd.Categorical.from_codes(np.append(codes, -1)[values.cat.codes], levels)
    return pd.Series(unified, name=values.name)


def _require_overlap(config: Config, keys: pd.Series, known: pd.DataFrame) -> None:
    """A feed whose keys match nobody has another kind of key, not an empty block."""
    shared = known.sum(axis=1) > 1
    for feed, knows in known.items():
        if knows.any() and not knows.all() and not shared[knows].any():
            settings = config.feeds[str(feed)]
            raise DataError(
                f"none of the {knows.sum():,} keys of {feed} is in another source or the response.",
                Place(settings.path or str(feed), column=settings.key or config.key),
                quote=mismatch_hint(keys[knows].head(1000).tolist(), keys[~knows].tolist()),
            )

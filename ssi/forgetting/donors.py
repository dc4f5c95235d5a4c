"""Drop rows from an imputer's donors, the fitted rows that it fills gaps from."""

from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ssi.adaptive.column_model import ColumnModel
from ssi.adaptive.imputer import AdaptiveSSIImputer
from ssi.base import BaseImputer
from ssi.forgetting.fitted_rows import CannotForgetError, FittedRows
from ssi.graph.imputer import SSIImputer

_Part = TypeVar("_Part", bound=Any)


def drop_donors(imputer: BaseImputer, rows: FittedRows) -> None:
    """Replace the parts of `imputer` that hold donors. The former objects are not changed."""
    places = np.cumsum(~rows.leaving) - 1
    if isinstance(imputer, SSIImputer):
        graph, nodes = imputer.graph_, imputer.graph_.nodes
        stays = _staying(imputer, graph.space.values(nodes.points), nodes.positions, rows)
        nodes = replace(_filtered(nodes, stays), positions=places[nodes.positions[stays]])
        imputer.graph_ = replace(_filtered(graph, stays), nodes=nodes)
    elif isinstance(imputer, AdaptiveSSIImputer):
        model = imputer.model_
        stays = _staying(imputer, model.values[:, : len(model.recipes)], model.positions, rows)
        imputer.model_ = replace(
            _filtered(model, stays),
            positions=places[model.positions[stays]],
            recipes=[_without_donors(column, stays) for column in model.recipes],
        )


def _staying(
    imputer: BaseImputer, held: np.ndarray, positions: np.ndarray, rows: FittedRows
) -> NDArray[np.bool_]:
    """Flag the donors that stay, after checking that the `held` rows are those at `positions`."""
    if positions.max() >= len(rows.X):
        raise CannotForgetError("it was fitted on more rows than its table has")
    given = imputer.schema_.encode(rows.X.iloc[positions])[:, imputer.usable_]
    room = 1e-9 * np.nan_to_num(np.abs(held)).max(axis=0)
    if (np.abs(held - given) > room).any():
        raise CannotForgetError("its donors are not the rows of its table")
    stays = ~rows.leaving[positions]
    if np.isnan(held[stays]).all(axis=0).any():
        raise CannotForgetError("one of its columns would have no donor left")
    return stays


def _filtered(part: _Part, stays: NDArray[np.bool_]) -> _Part:
    """Keep the entries flagged in `stays` of every array in the dataclass `part`."""
    arrays = {field.name: getattr(part, field.name) for field in fields(part)}
    arrays = {name: array for name, array in arrays.items() if isinstance(array, np.ndarray)}
    if any(len(array) != len(stays) for array in arrays.values()):
        raise CannotForgetError(f"its {type(part).__name__} has an array of unknown meaning")
    return replace(part, **{name: array[stays] for name, array in arrays.items()})


def _without_donors(column: ColumnModel, stays: NDArray[np.bool_]) -> ColumnModel:
    donors = column.graph.donors
    kept = _filtered(donors, stays[donors.rows])
    if len(donors.rows) and not len(kept.rows):
        raise CannotForgetError("one of its columns would have no donor left")
    kept = replace(kept, rows=(np.cumsum(stays) - 1)[kept.rows])
    return replace(column, graph=replace(column.graph, donors=kept))

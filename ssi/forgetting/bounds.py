"""A column's least and greatest values are some row's own, so they go with that row."""

from dataclasses import replace
from typing import Any

import numpy as np

from ssi.base import BaseImputer
from ssi.data.columns import FittedColumn
from ssi.data.schema import Schema
from ssi.data.wild import Fences
from ssi.forgetting.fitted_rows import DistinctValues, FittedRows
from ssi.relations.variable import Variable


def tightened_schema(schema: Schema, rows: FittedRows) -> Schema:
    columns = (
        column if column.levels else _tightened(column, rows.numbers(column.name))
        for column in schema.columns
    )
    return replace(schema, columns=tuple(columns))


def tighten_imputer(imputer: BaseImputer, rows: FittedRows) -> None:
    """Gives `imputer` new parts, and leaves its former ones as they were."""
    columns = [imputer.schema_.columns[at] for at in imputer.usable_]
    numbers = {
        j: rows.numbers(column.name) for j, column in enumerate(columns) if not column.levels
    }
    imputer.schema_ = tightened_schema(imputer.schema_, rows)
    if imputer.response_ and not imputer.response_.levels:
        numbers[-1] = DistinctValues.of(rows.y, rows.leaving)
        imputer.response_ = _tightened(imputer.response_, numbers[-1])
    fences = {
        j: replace(fence, body=numbers[j].tightened(*fence.body))
        for j, fence in imputer.fences_.by_column.items()
    }
    imputer.fences_ = Fences(fences)
    relations = imputer.relations_
    imputer.relations_ = replace(
        relations,
        variables={
            j: _variable(variable, numbers[j]) if j in numbers else variable
            for j, variable in relations.variables.items()
        },
        rules=[_rule(rule, numbers) for rule in relations.rules],
    )


def _tightened(part: Any, numbers: DistinctValues) -> Any:
    low, high = numbers.tightened(part.low, part.high)
    return replace(part, low=low, high=high)


def _variable(variable: Variable, numbers: DistinctValues) -> Variable:
    column: FittedColumn = _tightened(variable.column, numbers)
    values = variable.values[~np.isin(variable.values, numbers.private)]
    return replace(_tightened(variable, numbers), column=column, values=values)


def _rule(rule: Any, numbers: dict[int, DistinctValues]) -> Any:
    gate = getattr(rule, "gate", None)
    if gate is None or gate.column not in numbers:
        return rule
    return replace(rule, gate=_tightened(gate, numbers[gate.column]))

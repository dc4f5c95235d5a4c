"""Take the leaving rows' values out of ranges and rules. A column's minimum is one row's value."""

from dataclasses import replace
from typing import Any

import numpy as np

from ssi.base import BaseImputer
from ssi.data.columns import FittedColumn
from ssi.data.schema import Schema
from ssi.data.wild import Fences
from ssi.forgetting.fitted_rows import DistinctValues, FittedRows
from ssi.relations.gates import Gate
from ssi.relations.implications import Implication
from ssi.relations.rule import Rule
from ssi.relations.skips import Skip
from ssi.relations.variable import Variable


def tightened_schema(schema: Schema, rows: FittedRows) -> Schema:
    columns = (
        column if column.levels else _tightened(column, rows.numbers(column.name))
        for column in schema.columns
    )
    return replace(schema, columns=tuple(columns))


def tighten_imputer(imputer: BaseImputer, rows: FittedRows) -> None:
    """Replace the schema, fences and relations of `imputer`. The former objects are not changed."""
    columns = [imputer.schema_.columns[j] for j in imputer.usable_]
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
    rules = (_rule(rule, relations.variables, numbers) for rule in relations.rules)
    imputer.relations_ = replace(
        relations,
        variables={
            j: _variable(variable, numbers[j]) if j in numbers else variable
            for j, variable in relations.variables.items()
        },
        rules=[rule for rule in rules if rule is not None],
    )


def _tightened(part: Any, numbers: DistinctValues) -> Any:
    low, high = numbers.tightened(part.low, part.high)
    return replace(part, low=low, high=high)


def _variable(variable: Variable, numbers: DistinctValues) -> Variable:
    column: FittedColumn = _tightened(variable.column, numbers)
    values = variable.values[~np.isin(variable.values, numbers.private)]
    return replace(_tightened(variable, numbers), column=column, values=values)


def _rule(
    rule: Rule, variables: dict[int, Variable], numbers: dict[int, DistinctValues]
) -> Rule | None:
    """`rule` without the leaving rows' values, or None if no other row supports it.

    Only a rule with a gate holds values of single rows.
    """
    if not isinstance(rule, Skip | Implication):
        return rule
    column, target = rule.columns
    private_results = numbers[target].private if target in numbers else ()
    if isinstance(rule, Implication) and rule.value in private_results:
        return None
    if column not in numbers:
        return rule
    private = numbers[column].private
    shut = np.setdiff1d(rule.gate.shut, private)
    open_values = np.setdiff1d(numbers[column].remaining, rule.gate.shut)
    if not (len(shut) and len(open_values)):
        return None

    def replaced(value: float) -> float:
        nearest = open_values[np.abs(open_values - value).argmin()]
        return float(nearest) if value in private else value

    gate = Gate(column, shut, replaced(rule.gate.lowest_open), replaced(rule.gate.commonest_open))
    text = rule.text.removesuffix(rule.gate.text(variables[column])) + gate.text(variables[column])
    if isinstance(rule, Implication):
        rule = replace(rule, usual={level: replaced(value) for level, value in rule.usual.items()})
    return replace(rule, gate=gate, text=text)

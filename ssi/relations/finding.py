"""Look for every kind of relation, and leave out those that follow from others."""

from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from ssi.data.columns import FittedColumn
from ssi.data.schema import Schema, number_keys
from ssi.data.table import Table
from ssi.numerics.threads import quiet_libraries
from ssi.relations.evidence import FEWEST_ROWS, Evidence
from ssi.relations.gates import Tally
from ssi.relations.implications import Implication, find_implications
from ssi.relations.keeping import NO_RELATIONS, Relations
from ssi.relations.no_donors import NoDonors
from ssi.relations.order import Order, find_orders
from ssi.relations.overlap import find_no_donors
from ssi.relations.products import Product, find_products
from ssi.relations.rule import Rule
from ssi.relations.skips import find_checkboxes, find_skips
from ssi.relations.sums import Sum, find_sums
from ssi.relations.traits import find_traits
from ssi.relations.variable import Variable

# Slopes that are fitted to rounded numbers are only this good.
_SLOPE_ERROR = 0.01


@quiet_libraries()
@np.errstate(all="ignore")
def find_relations(
    columns: Sequence[FittedColumn],
    table: Table,
    declared: Collection[Hashable] = (),
    found: list[NoDonors] | None = None,
) -> Relations:
    """Return the relations among the covariates that hold in enough rows.

    No rule says what the blanks of the `declared` columns mean. `found` is the result of
    `conditions_in`, if the caller has it.
    """
    variables = list(map(Variable.of, columns, table.values.T))
    traits = _traits(variables, table)
    if len(table) < FEWEST_ROWS:
        return traits
    known = [column.name in declared for column in columns]
    evidence = Evidence.of(variables, table.values)
    equations = _equations(evidence)
    in_equations = {
        pair
        for equation in equations
        if isinstance(equation, Sum) or len(equation.columns) == 2
        for pair in permutations(equation.columns, 2)
    }
    orders = [order for order in find_orders(evidence) if order.columns not in in_equations]
    tally = Tally.of(evidence)
    implications = [
        implication
        for implication in find_implications(evidence, tally)
        if implication.columns not in in_equations and not _follows(implication, orders, variables)
    ]
    skips = find_skips(
        evidence, conditions_in(columns, table, declared) if found is None else found
    )
    rules: list[Rule] = [*equations, *skips, *orders, *implications]
    checkboxes = [
        replace(box, skips=tuple(j for j in box.skips if not known[j]))
        for box in find_checkboxes(evidence)
        if not known[box.column]
    ]
    used = {j for rule in rules for j in rule.columns} | traits.variables.keys()
    return Relations({j: variables[j] for j in sorted(used)}, rules, traits.traits, checkboxes)


def _traits(variables: list[Variable], table: Table) -> Relations:
    if table.key is None:
        return NO_RELATIONS
    traits = list(find_traits(variables, table.values, table.key))
    return Relations({trait.column: variables[trait.column] for trait in traits}, traits=traits)


def conditions_without_donors(
    X: pd.DataFrame,
    unknown: pd.DataFrame | None = None,
    declared: Collection[Hashable] = (),
    key: Any = None,
) -> list[NoDonors]:
    """Return each condition under which some columns of `X` have receivers, but no donor.

    `X` has numbers and categories. `unknown` flags the gaps to look at, by default all of them.
    The gaps of the `declared` columns are left out, and so are those that a person's other rows
    settle, if a `key` names each row's person.
    """
    X = X.loc[:, X.notna().any()]
    if X.empty:
        return []
    schema = Schema.infer(X)
    table = Table(
        schema.encode(X), schema.n_levels, key=None if key is None else number_keys(X, key)
    )
    gaps = None if unknown is None else unknown[X.columns].to_numpy(bool)
    return conditions_in(schema.columns, table, declared, gaps)


@quiet_libraries()
def conditions_in(
    columns: Sequence[FittedColumn],
    table: Table,
    declared: Collection[Hashable] = (),
    unknown: np.ndarray | None = None,
) -> list[NoDonors]:
    """As `conditions_without_donors`, for a table that is already encoded."""
    variables = list(map(Variable.of, columns, table.values.T))
    values = _traits(variables, table).share_traits(table).values
    gaps = np.isnan(values) & [column.name not in declared for column in columns]
    return find_no_donors(variables, values, gaps if unknown is None else gaps & unknown)


def _equations(evidence: Evidence) -> list[Sum | Product]:
    """Return the sums and products. Of equivalent ones, those with the fewest columns are kept."""
    sums = list(find_sums(evidence))
    # Over a narrow range a product is nearly linear, but its slopes are then not whole.
    exact = {frozenset(s.columns) for s in sums if len(s.columns) == 2 or not (s.slopes % 1).any()}
    products = [p for p in find_products(evidence) if frozenset(p.columns) not in exact]
    curved = {frozenset(product.columns) for product in products}
    sums = [s for s in sums if frozenset(s.columns) not in curved]
    return [*_independent(sums, evidence), *_independent(products, evidence)]


def _independent(equations: Iterable[Sum | Product], evidence: Evidence) -> list[Sum | Product]:
    """Return the `equations` that are not linear combinations of shorter ones."""
    spreads = np.array([variable.spread for variable in evidence.variables])
    kept, basis = [], np.zeros((0, len(spreads)))
    for equation in sorted(equations, key=lambda equation: len(equation.columns)):
        columns, row = list(equation.columns), np.zeros(len(spreads))
        row[columns] = (
            equation.slopes * spreads[columns] if isinstance(equation, Sum) else equation.powers
        )
        new = row - basis.T @ (basis @ row)
        if np.linalg.norm(new) > _SLOPE_ERROR * np.abs(row[columns]).min():
            kept.append(equation)
            basis = np.vstack([basis, new / np.linalg.norm(new)])
    return kept


def _follows(implication: Implication, orders: list[Order], variables: list[Variable]) -> bool:
    """Whether one of the `orders` already implies the `implication`.

    For example, if a ≤ b and neither is negative, then a is 0 wherever b is 0.
    """
    (column, target), shut = implication.columns, implication.gate.shut.tolist()
    if shut != [implication.value]:
        return False
    pair = (target, column) if implication.value == variables[target].low else (column, target)
    return any(order.columns == pair for order in orders)

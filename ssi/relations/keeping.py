"""The relations of a fitted table, and how filled rows are made to keep them."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress

import numpy as np

from ssi.data.table import Table, group_rows
from ssi.numerics.threads import spans
from ssi.relations.order import Order
from ssi.relations.products import Product
from ssi.relations.rule import Cells, Rule
from ssi.relations.settling import Cluster, clusters
from ssi.relations.skips import Blanks, Checkbox, Skip, skipped
from ssi.relations.sums import Sum
from ssi.relations.traits import Trait
from ssi.relations.variable import Variable
from ssi.storage import stored

_CHUNK_ROWS = 20_000


@stored("relations")
@dataclass(frozen=True)
class Relations:
    """A table's rules, by column position. `variables` has the columns that any of them names."""

    variables: dict[int, Variable] = field(default_factory=dict)
    rules: list[Rule] = field(default_factory=list)
    traits: list[Trait] = field(default_factory=list)
    checkboxes: list[Checkbox] = field(default_factory=list)

    @property
    def texts(self) -> list[str]:
        return [rule.text for kind in (self.traits, self.checkboxes, self.rules) for rule in kind]

    @property
    def value_texts(self) -> list[str]:
        """The rules that a table without gaps keeps: all but those on cells that do not apply."""
        rules = [rule for rule in self.rules if not isinstance(rule, Skip)]
        return replace(self, rules=rules, checkboxes=[]).texts

    @property
    def unbounded(self) -> set[Hashable]:
        """The names of the columns whose gaps a rule may carry beyond the observed range."""
        rules = (rule for rule in self.rules if isinstance(rule, Order | Sum | Product))
        return {self.variables[j].column.name for rule in rules for j in rule.columns}

    @property
    def has_order(self) -> bool:
        return any(isinstance(rule, Order) for rule in self.rules)

    def share_traits(self, table: Table) -> Table:
        """Fill each gap in a trait from another row of the same person."""
        if not self.traits or table.key is None:
            return table
        values = table.values.copy()
        for trait in self.traits:
            values[:, trait.column] = trait.spread(values[:, trait.column], table.key)
        return replace(table, values=values)

    def determine(self, table: Table) -> Table:
        """Fill the gaps whose values follow exactly from the relations."""
        table = self._with_unticked_zeros(table)
        if not self.rules:
            return table
        # A trait may be determined in one row, and then determine a gap in another.
        known = self._determine_in_rows(table)
        shared = self.share_traits(known)
        return known if shared is known else self._determine_in_rows(shared)

    def reconcile(
        self, known: Table, guesses: np.ndarray, filled: np.ndarray, is_draw: bool = False
    ) -> None:
        """Change the gaps of `filled` where they break a rule. `guesses` are those unrounded."""
        self._settle(known.values, guesses, filled)
        if not self.traits or known.key is None:
            return
        values = known.values.copy()
        for trait in self.traits:
            cells, gaps = filled[:, trait.column], np.isnan(values[:, trait.column])
            if is_draw:
                # A mean of draws would vary too little.
                agreed = cells[np.unique(known.key, return_index=True)[1]][known.key]
            else:
                agreed = trait.agreed(cells, known.key, self.variables[trait.column])
            cells[gaps] = values[gaps, trait.column] = agreed[gaps]
        self._settle(values, filled, filled)

    def out_of_order(self, known: np.ndarray, filled: np.ndarray) -> np.ndarray:
        """Flag the rows in which a filled gap breaks an order."""
        flags = np.zeros(len(known), dtype=bool)
        for cluster, rows, cells in self._parts(known):
            flags[rows] |= cluster.broken(cells, _cells(filled, rows, cluster), Order)
        return flags

    def blanks(self, values: np.ndarray, filled: np.ndarray) -> Iterator[Blanks]:
        """Yield the gaps of `values` that do not apply, as judged by the `filled` rows."""
        for box in self.checkboxes:
            unticked = np.isnan(values[:, box.column])
            for j in (box.column, *box.skips):
                yield Blanks(j, unticked & np.isnan(values[:, j]), "a checkbox is not ticked")
        skips = [rule for rule in self.rules if isinstance(rule, Skip)]
        yield from skipped(skips, self.variables, values, filled)

    def _with_unticked_zeros(self, table: Table) -> Table:
        pairs = [(box.column, j) for box in self.checkboxes for j in box.zeros]
        if not pairs:
            return table
        values = table.values.copy()
        for box, j in pairs:
            values[np.isnan(values[:, box]) & np.isnan(values[:, j]), j] = 0
        return replace(table, values=values)

    @cached_property
    def _clusters(self) -> list[Cluster]:
        return list(clusters(self.rules, self.variables))

    def _parts(self, values: np.ndarray) -> Iterator[tuple[Cluster, np.ndarray, Cells]]:
        """Yield each cluster with the rows that have a gap in it, a chunk at a time.

        A row's clusters lack the rules that give way in it.
        """
        for whole in self._clusters:
            for span in spans(len(values), _CHUNK_ROWS):
                gaps = span.start + np.flatnonzero(
                    np.isnan(values[span, whole.columns]).any(axis=1)
                )
                lacking = values[gaps]
                waived = np.column_stack([rule.gives_way(lacking) for rule in whole.rules])
                for flags, alike in group_rows(waived):
                    kept = list(compress(whole.rules, ~flags))
                    for cluster in clusters(kept, self.variables) if flags.any() else [whole]:
                        yield cluster, gaps[alike], _cells(values, gaps[alike], cluster)

    @np.errstate(all="ignore")
    def _determine_in_rows(self, table: Table) -> Table:
        values = table.values.copy()
        for cluster, rows, cells in self._parts(table.values):
            bounds = cluster.bounds(cells)
            for j in cluster.columns:
                values[rows, j] = np.where(bounds.fixed(j), bounds.low[j], np.nan)
        return replace(table, values=values)

    @np.errstate(all="ignore")
    def _settle(self, known: np.ndarray, guesses: np.ndarray, filled: np.ndarray) -> None:
        for cluster, rows, cells in self._parts(known):
            broken = rows[cluster.broken(cells, _cells(filled, rows, cluster))]
            if len(broken):
                settled = cluster.settle(*(_cells(t, broken, cluster) for t in (known, guesses)))
                for j in cluster.columns:
                    filled[broken, j] = settled[j]


NO_RELATIONS = Relations()


def _cells(values: np.ndarray, rows: np.ndarray, cluster: Cluster) -> Cells:
    return {j: values[rows, j] for j in cluster.columns}

"""Joined records in memory: one row for each key, with a block of columns for each source."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ssi.applicability.conditions import Applicability
from ssi.cells.rules import Notation
from ssi.data.wild import Fence
from ssi.derived.columns import Derivations
from tasks.modelling.findings import pattern_name
from tasks.modelling.links import Link
from tasks.modelling.sampling import Sampling

Part: TypeAlias = pd.Series | pd.DataFrame | np.ndarray

# The parts that no fit reads. Every other part is hashed, so a new one cannot reuse a stale fit.
PARTS_UNUSED_BY_FITS = ("origins", "ids", "rows_behind")


@dataclass(frozen=True)
class Records:
    """Each field that holds a series, table or array is a part, with a row for each key.

    These fields are the one list of a record's columns: `RecordTable` stores them, `Census` hashes
    them and `take` selects from them. For a new kind of column, add a field here, and fill it in
    `Join.block`.
    """

    keys: pd.Series
    covariates: pd.DataFrame
    response: pd.Series  # as delivered
    target: pd.Series  # the response on the scale that it is modelled in
    present: pd.DataFrame  # for each source: does it give this record any value?
    held_out: NDArray[np.bool_]  # labelled, and kept out of every choice and scored fit
    origins: pd.DataFrame  # for each source, the delivery that gave the row: see `Delivery.label`
    decided: pd.Series | None = None  # the decision day, if the project has `decided`
    groups: pd.Series | None = None  # the id under `group`; a record without one is its own group
    monitors: pd.DataFrame | None = None  # the columns with `role: monitor`
    weights: pd.Series | None = None  # a record with a response has a positive one
    inputs: pd.DataFrame | None = None  # the columns that only derived ones or a formula read
    # For each covariate with bounds such as <5, their sides. Its cell holds the nearest number.
    bounds: pd.DataFrame | None = None
    ids: pd.DataFrame | None = None  # the columns with `type: id`
    rows_behind: pd.DataFrame | None = None  # for each summary, the number of rows in its window
    # Only in an extract of a large day: which records form a random sample, and for each column
    # of numbers the bounds beyond which a value is wild.
    in_random_sample: NDArray[np.bool_] | None = None
    fences: dict[str, Fence] = field(default_factory=dict)
    positive: str | None = None  # of a response with two classes
    applicability: Applicability = field(default_factory=Applicability)
    derivations: Derivations = field(default_factory=Derivations)  # those of the day's table
    auxiliary: tuple[str, ...] = ()  # the covariates that no predictor sees
    links: tuple[Link, ...] = ()  # for each source
    undecided: int = 0  # keys that were left out because they have no decision date
    immature: int = 0  # records whose response is ignored because they are too young
    warnings: tuple[str, ...] = ()
    notations: dict[str, Notation] = field(default_factory=dict)  # how numbers were written

    def __len__(self) -> int:
        return len(self.keys)

    def parts(self) -> dict[str, Part]:
        """Return the fields that have a row for each record, by name."""
        values = {declared.name: getattr(self, declared.name) for declared in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, Part)}

    def take(self, rows: NDArray[np.bool_]) -> "Records":
        """Return the flagged records. The counts, links and warnings stay those of all records."""
        parts: dict[str, Any] = {name: part[rows] for name, part in self.parts().items()}
        if isinstance(self.target.dtype, pd.CategoricalDtype):
            parts["target"] = parts["target"].cat.remove_unused_categories()
        return replace(self, **parts)

    @property
    def groups_or_keys(self) -> pd.Series:
        """The units that are held out whole. Without `group`, each record is one."""
        return self.keys if self.groups is None else self.groups

    @property
    def sampling(self) -> Sampling:
        return Sampling.of(
            np.arange(len(self)) if self.groups is None else self.groups, self.weights
        )

    @property
    def sample_weight(self) -> pd.Series | None:
        """The weights for a fit. They average 1, since a row is no more certain for its weight."""
        return (
            None
            if self.weights is None
            else self.weights / self.weights[self.target.notna()].mean()
        )

    @cached_property
    def known_covariates(self) -> pd.DataFrame:
        """The covariates, with the reasons that their values imply: a debt implies a loan."""
        if not self.applicability:
            return self.covariates
        return self.applicability.infer_reasons(self.covariates)

    def unknown(self) -> pd.DataFrame:
        """Flag the cells to impute: those that are empty, and not known to be inapplicable."""
        return self.applicability.unknown(self.covariates)

    def model_inputs(self) -> pd.DataFrame:
        """Return the covariates and derived columns, with a constant where none applies."""
        return self.with_stand_ins().inputs(self.derivations.added_to(self.covariates))

    def with_stand_ins(self) -> Applicability:
        """Return which of the `model_inputs` apply, with the constants for the other cells."""
        table = self.derivations.added_to(self.covariates)
        return self.derivations.inherit(self.applicability).among(table).with_stand_ins(table)

    def with_derived(self, filled: pd.DataFrame) -> pd.DataFrame:
        """Return a filled copy of the covariates with the derived columns that follow from it."""
        table = self.derivations.added_to(filled, self.inputs)
        for name in self.covariates.columns.intersection(self.derivations.names):
            table[name] = table[name].where(self.covariates[name].isna(), self.covariates[name])
        return table

    def training(self) -> "Records":
        return self.take(~self.held_out)

    def labelled_only(self, rows: NDArray[np.bool_]) -> "Records":
        """Return all records, without the responses of those that are not flagged."""
        target = self.target.where(rows)
        if isinstance(target.dtype, pd.CategoricalDtype):
            target = target.cat.remove_unused_categories()
        return replace(self, target=target, response=self.response.where(rows))

    def testing(self) -> "Records":
        return self.take(self.held_out)

    def random_sample(self) -> "Records":
        return self if self.in_random_sample is None else self.take(self.in_random_sample)

    def pattern_names(self) -> pd.Series:
        numbers, patterns = self.patterns()
        return pd.Series(np.array(list(map(pattern_name, patterns)), object)[numbers])

    def patterns(self) -> tuple[NDArray[np.intp], list[tuple[str, ...]]]:
        """Return each record's pattern as a number, and the sources in each pattern."""
        numbers = self.present.groupby(list(self.present)).ngroup().to_numpy()
        _, first = np.unique(numbers, return_index=True)
        examples = self.present.to_numpy()[first]
        return numbers, [tuple(self.present.columns[row]) for row in examples]

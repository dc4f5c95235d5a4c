"""Joined records in memory: one row a key, with a block of columns for each source."""

from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ssi.applicability.conditions import Applicability
from ssi.cells.rules import Notation
from ssi.data.wild import Fence
from tasks.modelling.findings import pattern_name
from tasks.modelling.links import Link


@dataclass(frozen=True)
class Records:
    """All series and tables share one order, that of the keys."""

    keys: pd.Series
    covariates: pd.DataFrame
    response: pd.Series  # as delivered
    target: pd.Series  # the response on the scale that it is modelled in
    present: pd.DataFrame  # for each source: does it give this record any value?
    held_out: NDArray[np.bool_]  # labelled, and kept out of every choice and scored fit
    origins: pd.DataFrame  # for each source, the delivery that gave the row: see `Delivery.label`
    decided: pd.Series | None = None  # each record's decision day, if the project has `decided`
    groups: pd.Series | None = None  # the id under `group`, or else a stand-in of the record's own
    monitors: pd.DataFrame | None = None  # if the project has any
    ids: pd.DataFrame | None = None  # likewise
    rows_behind: pd.DataFrame | None = None  # for each summary, the rows in its window
    # If these are an extract of a large day, which of them are a plain random sample.
    in_random_sample: NDArray[np.bool_] | None = None
    fences: dict[str, Fence] = field(default_factory=dict)  # likewise, for each column of numbers
    positive: str | None = None  # of a response with two classes
    applicability: Applicability = field(default_factory=Applicability)
    links: tuple[Link, ...] = ()  # for each source
    undecided: int = 0  # keys that were left out, as they have no decision date
    immature: int = 0  # records whose response is set aside, as they are too young
    warnings: tuple[str, ...] = ()
    notations: dict[str, Notation] = field(default_factory=dict)  # how numbers were written

    def __len__(self) -> int:
        return len(self.keys)

    def take(self, rows: NDArray[np.bool_]) -> "Records":
        """The counts, links and warnings remain those of all records."""
        parts: dict[str, Any] = {
            name: part[rows]
            for name in (declared.name for declared in fields(self))
            if isinstance(part := getattr(self, name), pd.Series | pd.DataFrame | np.ndarray)
        }
        if isinstance(self.target.dtype, pd.CategoricalDtype):
            parts["target"] = parts["target"].cat.remove_unused_categories()
        return replace(self, **parts)

    def unknown(self) -> pd.DataFrame:
        """Which covariates are gaps to impute. An empty cell that does not apply is none."""
        return self.applicability.unknown(self.covariates)

    def model_inputs(self) -> pd.DataFrame:
        """The covariates with a constant in each cell that does not apply."""
        return self.applicability.with_stand_ins(self.covariates).inputs(self.covariates)

    def training(self) -> "Records":
        return self.take(~self.held_out)

    def testing(self) -> "Records":
        return self.take(self.held_out)

    def random_sample(self) -> "Records":
        return self if self.in_random_sample is None else self.take(self.in_random_sample)

    def pattern_names(self) -> pd.Series:
        numbers, patterns = self.patterns()
        return pd.Series(np.array(list(map(pattern_name, patterns)), object)[numbers])

    def patterns(self) -> tuple[NDArray[np.intp], list[tuple[str, ...]]]:
        """Each record's place among the combinations of sources, and those."""
        numbers = self.present.groupby(list(self.present)).ngroup().to_numpy()
        _, first = np.unique(numbers, return_index=True)
        examples = self.present.to_numpy()[first]
        return numbers, [tuple(self.present.columns[row]) for row in examples]

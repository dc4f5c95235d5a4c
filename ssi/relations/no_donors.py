"""A condition under which some columns have receivers but no donor, and how to tell the user."""

import json
import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from ssi.cells.spelling import counted, shown
from ssi.data.columns import DataWarning
from ssi.relations.evidence import FEWEST_ROWS
from ssi.relations.gates import described
from ssi.relations.variable import Variable

_MOST_NAMED = 8


class NotApplicableWarning(DataWarning):
    """Cells that may not apply to their rows were filled, or were left empty on a guess."""


@dataclass(frozen=True)
class Region:
    """The rows in which the column `by` has one of some `values`, is beyond a cut, or is given.

    A NaN among the `values` stands for a blank. For `below` and `above`, `values` has the cut as
    it is shown, and then the nearest value outside the region.
    """

    by: Variable
    kind: Literal["levels", "below", "above", "given"]
    values: tuple[float, ...] = ()
    donors: tuple[float, float] = (-np.inf, np.inf)  # the range of `by` among the donors outside

    def contains(self, cells: np.ndarray) -> np.ndarray:
        """Flag the rows whose encoded `cells` of `by` are in the region."""
        if self.kind == "levels":
            return np.isin(cells, self.values) | (np.isnan(cells) & np.isnan(self.values).any())
        if self.kind == "given":
            return ~np.isnan(cells)
        return cells < self.values[1] if self.kind == "below" else cells > self.values[1]

    @property
    def text(self) -> str:
        if self.kind == "levels":
            return described(self.by, self.values)
        if self.kind == "given":
            return f"{self.by.name} has a value"
        cut, outside = self.values
        if cut != outside and cut in (self.by.low, self.by.high):
            return described(self.by, [cut])
        closed = "at most" if self.kind == "below" else "at least"
        return f"{self.by.name} is {self.kind if cut == outside else closed} {self.by.label(cut)}"

    @property
    def complement(self) -> list[str] | dict[str, float] | None:
        """The levels, or the `min` and `max`, of the other rows; None if neither describes them."""
        if self.kind == "given" or np.isnan(self.values).any():
            return None
        if self.kind != "levels":
            return {"min" if self.kind == "below" else "max": _plain(self.values[1])}
        if not self.by.is_number:
            return list(map(self.by.label, np.setdiff1d(self.by.values, self.values)))
        low, high = self.donors
        if any(low < value < high for value in self.values):
            return None
        bounds = {"min": _plain(low)} if min(self.values) < low else {}
        return bounds | ({"max": _plain(high)} if max(self.values) > high else {})


@dataclass(frozen=True, eq=False)
class NoDonors:
    """The `columns` are blank throughout a `region`, so nothing shows what they would be there.

    is_skip : whether they clearly seem not to apply there, as after a "no"
    receivers : flags for the searched rows that lack them in the region
    exceptions : the positions of the few rows in the region that have them
    mirror : for columns that exclude each other, the same finding for the other side
    """

    columns: tuple[Hashable, ...]
    region: Region
    is_skip: bool
    receivers: np.ndarray
    exceptions: tuple[int, ...] = ()
    mirror: Self | None = None

    @property
    def sides(self) -> tuple[Self, ...]:
        return (self, self.mirror) if self.mirror else (self,)

    @property
    def names(self) -> list[Hashable]:
        """The columns of both sides. Where three exclude each other, the sides share one."""
        return list(dict.fromkeys(name for side in self.sides for name in side.columns))

    @property
    def count(self) -> int:
        """The number of rows with receivers."""
        return int(np.any([side.receivers for side in self.sides], axis=0).sum())

    @property
    def applies_if(self) -> dict[Hashable, Any] | None:
        """The setting that declares the `columns` not to apply here, if one can say that."""
        others = self.region.complement
        # The setting would discard the exceptions' values.
        if len(self.exceptions) >= FEWEST_ROWS:
            return None
        return None if others is None else {self.region.by.column.name: others}

    def cells(self, X: pd.DataFrame) -> pd.DataFrame:
        """Flag the gaps of any rows `X` that fall under the condition."""
        flags = pd.DataFrame(False, X.index, X.columns)
        for side in self.sides:
            by = side.region.by.column
            rows = side.region.contains(by.encode(X[by.name]))
            for name in side.columns:
                flags[name] |= rows & X[name].isna()
        return flags

    def finding(
        self, places: Sequence[object] | None = None, unit: str = "row", count: str | None = None
    ) -> str:
        """Say what was found.

        `places` names the searched rows, to point out the exceptions. If those rows are a sample,
        `count` replaces their number.
        """
        # A form's name is blank in the rows of a blank form, which need not be said.
        names = [n for n in self.columns if n != self.region.by.column.name] or self.columns
        text = f"{listed(names)} {'is' if len(names) == 1 else 'are'} blank "
        text += f"where {self.region.text}"
        if self.mirror:
            text += f", and {listed(self.mirror.columns)} where {self.mirror.region.text}"
        text += f" ({count or counted(self.count, 'row')})"
        if not self.exceptions:
            return f"{text}."
        if places is None or len(self.exceptions) >= FEWEST_ROWS:
            return f"{text}, except in {counted(len(self.exceptions), 'other row')}."
        named = _joined([str(places[row]) for row in self.exceptions])
        return f"{text}, except in {unit}{'s' * (len(self.exceptions) > 1)} {named}."

    @property
    def setting(self) -> str:
        """The line of ssi.yaml which says that the blanks do not apply."""
        name = str(self.region.by.column.name)
        others = self.applies_if and self.region.complement
        if isinstance(others, dict):
            value = "{" + ", ".join(f"{side}: {cut}" for side, cut in others.items()) + "}"
        elif others and len(others) <= _MOST_NAMED and all(map(_can_quote, others)):
            value = f"[{', '.join(map(shown, others))}]"
        else:
            return "blank: does not apply"
        key = name if name.isidentifier() else json.dumps(name, ensure_ascii=False)
        return f"applies_if: {{{key}: {value}}}"


def listed(names: Iterable[Hashable]) -> str:
    return _joined([shown(str(name)) for name in names])


def _joined(texts: list[str]) -> str:
    if len(texts) > _MOST_NAMED + 1:
        texts = [*texts[:_MOST_NAMED], f"{len(texts) - _MOST_NAMED} more"]
    return " and ".join(filter(None, [", ".join(texts[:-1]), texts[-1]]))


def _can_quote(level: str) -> bool:
    return re.fullmatch(r"[^']{1,60}", level) is not None and level.isprintable()


def _plain(number: float) -> float:
    return int(number) if number % 1 == 0 else float(number)

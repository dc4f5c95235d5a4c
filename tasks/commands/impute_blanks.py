"""Which gaps `ssi impute` leaves empty, and its warnings on those that it had to guess about."""

import shlex
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field

import pandas as pd

from ssi.base import BaseImputer
from ssi.cells.spelling import counted
from ssi.relations import NoDonors
from ssi.relations.blanks import FILLED, holes_text
from ssi.relations.skips import is_rule

_MOST_FLAGS = 4


@dataclass
class EmptyCells:
    """The conditions `found` in the fitted rows, and counts over the blocks that were filled."""

    imputer: BaseImputer
    found: list[NoDonors]
    by_column: Counter[str] = field(default_factory=Counter)
    rows_under: Counter[NoDonors] = field(default_factory=Counter)
    filled_under: Counter[NoDonors] = field(default_factory=Counter)

    def masked(self, X: pd.DataFrame, filled: pd.DataFrame) -> pd.DataFrame:
        """Return a block's `filled` copy without the cells that do not apply, and count them."""
        empty = self.imputer.not_applicable(X, filled) | self._beyond_rules(X)
        self.by_column.update({str(name): int(cells.sum()) for name, cells in empty.items()})
        for one in self.found:
            cells = one.cells(X)
            self.rows_under[one] += int(cells.any(axis=1).sum())
            self.filled_under[one] += int((cells & ~empty).any(axis=1).sum())
        return filled.mask(empty)

    def masked_draws(self, X: pd.DataFrame, long: pd.DataFrame) -> pd.DataFrame:
        """Return the `long_table` of `X` without the cells that the filled table lacks too."""
        empty = pd.concat([self._beyond_rules(X)] * (len(long) // len(X)), ignore_index=True)
        return long.mask(empty.reindex(columns=long.columns, fill_value=False))

    def warnings(self, lines: pd.Series) -> Iterator[str]:
        """Yield a warning for each condition. `lines` are those of the fitted rows in the file."""
        for one in self.found:
            rows, filled = self.rows_under[one], self.filled_under[one]
            finding = one.finding(lines.tolist(), "line", counted(rows, "row"))
            done = FILLED if filled else "They were left empty, as they seem not to apply."
            if 0 < filled < rows:
                done = f"No similar row has a value, yet {filled:,} of those rows were filled."
            yield (
                f"{finding} {done} If the values are unknown, give {_flags('fill', one.names)}. "
                f"If there are none, give {_flags('leave', one.names)}."
            )

    def draw_warnings(self, X: pd.DataFrame, long: pd.DataFrame) -> Iterator[str]:
        """Warn of the empty cells in the `long_table` of `X`, unless they were declared."""
        holes = long.loc[long[".imp"] == 1, X.columns].isna()
        declared = self.imputer.blank or {}
        names = [n for n in X if n not in declared and holes[n].any() and X[n].notna().any()]
        if names:
            yield f"{holes_text(holes[names])} To draw those cells, give {_flags('fill', names)}."

    def _beyond_rules(self, X: pd.DataFrame) -> pd.DataFrame:
        """Flag the cells of another form, and those that another column excludes."""
        empty = pd.DataFrame(False, X.index, X.columns)
        for one in self.found:
            if self.imputer.rules and one.is_skip and not is_rule(one):
                empty |= one.cells(X)
        return empty


def _flags(flag: str, names: Iterable[Hashable]) -> str:
    flags = [f"--{flag} {shlex.quote(str(name))}" for name in names]
    return " ".join(flags[:_MOST_FLAGS]) + " and so on" * (len(flags) > _MOST_FLAGS)

"""Which gaps `ssi impute` leaves empty, and its warnings on those that it had to guess about."""

import re
import shlex
import warnings
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Iterator
from dataclasses import dataclass, field

import pandas as pd

from ssi.base import BaseImputer
from ssi.cells.spelling import counted, shown
from ssi.relations import NoDonors, conditions_without_donors
from ssi.relations.blanks import FILLED, holes_text
from ssi.relations.evidence import FEWEST_ROWS
from ssi.relations.no_donors import listed
from ssi.relations.skips import is_rule
from tasks.tables.inference.column_types import words_of

_MOST_FLAGS = 4
_SINCE_AN_EVENT = re.compile(r"(days|weeks|months|mths|mo|years|yrs|time)[\W_]sin(ce)?[\W_]")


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
            yield f"{finding} {done} {flag_answers(one.names)}"

    def questions(
        self, X: pd.DataFrame, dates: pd.DataFrame, key: pd.Series | None
    ) -> Iterator[str]:
        """Warn of the filled blanks that no condition in `X` explains, but a date or a name may."""
        settled = {*(self.imputer.blank or {}), *(+self.by_column)}
        unknown = X.isna()
        for one in self.found:
            unknown &= ~one.cells(X)
        open_ = [name for name in X if name not in settled and unknown[name].any()]
        for names, finding in _blank_periods(X[open_], unknown[open_], dates, key):
            settled.update(names)
            yield f"{finding} {FILLED} {flag_answers(names)}"
        for name, gaps in unknown.items():
            is_time_since = _SINCE_AN_EVENT.search(words_of(str(name)))
            if is_time_since and name not in settled and gaps.sum() >= FEWEST_ROWS:
                yield (
                    f"{shown(str(name))} is blank in {gaps.sum():,} of {counted(len(X), 'row')}. "
                    "That may mean that the event never happened, yet they were filled. "
                    f"{flag_answers([name])}"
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


def _blank_periods(
    X: pd.DataFrame, unknown: pd.DataFrame, dates: pd.DataFrame, key: pd.Series | None
) -> Iterator[tuple[list[Hashable], str]]:
    """Yield the columns whose `unknown` cells have no donor in some period, with that finding."""
    if X.empty or dates.empty:
        return
    ranks = dates.apply(_in_order)
    unknown = unknown.join(pd.DataFrame(False, ranks.index, ranks.columns))
    for one in conditions_without_donors(X.join(ranks), unknown, key=key):
        if (by := one.region.by.column.name) in ranks and one.region.kind != "given":
            within = ranks[by][one.region.contains(ranks[by].to_numpy())]
            first, last = dates[by][[within.idxmin(), within.idxmax()]]
            yield (
                one.names,
                f"{listed(one.names)} {'are' if one.names[1:] else 'is'} blank where "
                f"{shown(str(by))} is from {first} to {last} "
                f"({one.count:,} of {counted(len(X), 'row')}).",
            )


def _in_order(dates: pd.Series) -> pd.Series:
    """Return each date's rank in time, by the reading that fits the most cells."""
    texts = dates.astype("str")
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        readings = [
            pd.to_datetime(texts, errors="coerce", format=form, dayfirst=is_first, utc=True)
            for form, is_first in (("ISO8601", False), (None, False), (None, True))
        ]
    return max([*readings, pd.to_numeric(texts, errors="coerce")], key=pd.Series.count).rank()


def flag_answers(names: Collection[Hashable]) -> str:
    return (
        f"If the values are unknown, give {_flags('fill', names)}. "
        f"If there are none, give {_flags('leave', names)}."
    )


def _flags(flag: str, names: Iterable[Hashable]) -> str:
    flags = [f"--{flag} {shlex.quote(str(name))}" for name in names]
    return " ".join(flags[:_MOST_FLAGS]) + " and so on" * (len(flags) > _MOST_FLAGS)

"""What a caller declares of a column's blanks, and the warnings where nothing is declared."""

import warnings
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
import pandas as pd

from ssi.cells.gaps import DOES_NOT_APPLY, UNKNOWN
from ssi.cells.spelling import counted
from ssi.relations.no_donors import NoDonors, NotApplicableWarning, listed
from ssi.relations.skips import Blanks, is_rule

FILLED = "No similar row has a value, so they were filled from rows of another kind."

_declared = ContextVar[frozenset[Hashable]]("declared", default=frozenset())


@contextmanager
def declared_columns(names: Iterable[Hashable]) -> Iterator[None]:
    """Give no `NotApplicableWarning` for these columns, which the caller empties again itself."""
    token = _declared.set(frozenset(names))
    try:
        yield
    finally:
        _declared.reset(token)


def warn_of_conditions(found: Iterable[NoDonors], rows: Sequence[object], has_rules: bool) -> None:
    """Warn once for each condition in the fitted `rows`, unless `warn_of_blanks` will."""
    for one in found:
        if not (has_rules and is_rule(one)) and not _declared.get().issuperset(one.names):
            warn(f"{one.finding(rows)} {FILLED}", one.names)


def warn_of_blanks(filled: Iterable[Blanks], names: Sequence[Hashable]) -> None:
    """Warn once for each condition behind the `filled` blanks. `names` are the table's columns."""
    sharing: dict[str, list[Blanks]] = defaultdict(list)
    for blanks in filled:
        if blanks.rows.any() and names[blanks.column] not in _declared.get():
            sharing[blanks.condition].append(blanks)
    for condition, alike in sharing.items():
        columns = list(dict.fromkeys(names[blanks.column] for blanks in alike))
        count = int(np.any([blanks.rows for blanks in alike], axis=0).sum())
        warn(
            f"{listed(columns)} {'seems' if len(columns) == 1 else 'seem'} not to apply where "
            f"{condition} ({counted(count, 'row')}). Such cells were filled anyway, because a "
            "transformer leaves no gap. `not_applicable` flags them.",
            columns,
        )


def holes_text(holes: pd.DataFrame) -> str:
    """Say what the flagged empty cells of one draw cost an analysis."""
    lost, them = int(holes.any(axis=1).sum()), "them" if holes.shape[1] > 1 else "it"
    return (
        f"The draws leave gaps in {listed(holes.columns)} that seem not to apply. An analysis that "
        f"uses {them} drops {lost:,} of {counted(len(holes), 'row')}, which can bias it."
    )


def warn(finding: str, columns: Sequence[Hashable]) -> None:
    """Issue a `NotApplicableWarning` that ends with the parameter for each answer."""
    unknown, empty = ({columns[0]: meaning} for meaning in (UNKNOWN, DOES_NOT_APPLY))
    warnings.warn(
        f"{finding} If the values are unknown, give the imputer blank={unknown}. If there are "
        f"none, blank={empty} leaves them empty."
        + " Do the same for the other columns."
        * (len(columns) > 1),
        NotApplicableWarning,
        stacklevel=5,
    )

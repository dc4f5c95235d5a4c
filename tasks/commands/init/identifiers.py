"""Decide whether columns of two tables hold the same ids."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ssi.cells.spelling import fold
from tasks.commands.init.survey import Survey
from tasks.tables.inference.column_types import guess_column

_BARE = ("id", "key", "no", "nr", "number", "code")
_NAMED_SO = re.compile(r"(^|[\W_])(id|uuid|guid|key|no|nr|code|ref)$|^id[\W_]", re.IGNORECASE)
_SHIFTS = (-3, -2, -1, 1, 2, 3)
_FEWEST_MATCHES = 10


def meaning(table: Survey, column: str) -> str:
    """An id's name in a normal form. In clients.csv, `ID` is the same as `client_id`."""
    name = _letters(column)
    return _letters(table.series.name).removesuffix("s") + name if name in _BARE else name


def is_bare(column: str) -> bool:
    return _letters(column) in _BARE


def ids_of(table: Survey) -> list[str]:
    """The columns whose name or values say that they identify something."""
    raw = table.latest
    return [
        name
        for position, name in enumerate(raw.header)
        if name
        and raw.find(name) == position
        and (is_named_as_id(name) or guess_column(raw, position).holds == "identifiers")
    ]


def is_named_as_id(column: str) -> bool:
    return bool(_NAMED_SO.search(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", column)))


def is_beyond_chance(ours: pd.Index, theirs: pd.Index, *, has_own_meaning: bool) -> bool:
    """Whether two sets of values overlap more than two unrelated numberings would.

    Consecutive numbers overlap just as well when one set is shifted by a step.
    Leading zeros are some evidence, but not against a name such as `card_id`.
    """
    shared = ours.intersection(theirs)
    if len(shared) < min(len(ours), len(theirs)) / 2:
        return False
    if not shared.str.fullmatch(r"\d{1,18}").all():
        return len(shared) >= min(_FEWEST_MATCHES, len(ours))
    if len(shared) < _FEWEST_MATCHES:
        return False
    if shared.str.match(r"0\d").any() and not has_own_meaning:
        return True
    first, second = _numbers(ours), _numbers(theirs)
    step = np.gcd.reduce(np.diff(np.union1d(first, second)))
    by_chance = max(np.isin(first + step * shift, second).sum() for shift in _SHIFTS)
    return bool(by_chance < len(shared) / 4)


def _numbers(values: Iterable[str]) -> np.ndarray:
    texts = pd.Index(values)
    return texts[texts.str.fullmatch(r"\d{1,18}")].astype("int64").to_numpy()


def _letters(name: str) -> str:
    return re.sub(r"[\W_]+", "", fold(name))

"""The categories of new rows, which a parser may have taken for numbers: 03 comes as 3 or 3.0."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation

import numpy as np
import pandas as pd
import pyarrow as pa

from ssi.cells.categories import parse_categories
from ssi.cells.given import Given
from ssi.cells.rules import ColumnRule
from ssi.cells.spelling import fold, shown

UNSEEN = "is a level that the model has not seen"
OTHER = "(other)"


@dataclass(frozen=True)
class Levels:
    values: pd.Categorical
    bad: dict[str, np.ndarray]
    doubts: dict[str, np.ndarray]


def read_levels(given: Given, levels: Sequence[str], rule: ColumnRule) -> Levels:
    numbers, number_codes = np.unique(given.numbers, return_inverse=True)
    typed = ["" if np.isnan(number) else repr(number) for number in numbers.tolist()]
    is_typed = ~np.isnan(given.numbers)
    texts = [*typed, *given.texts.filter(~is_typed).to_pylist()]
    rows = np.where(is_typed, number_codes, len(typed) + np.cumsum(~is_typed) - 1)[given.rows]

    spellings = by_number([*levels, *rule.missing])
    known = set(map(fold, (*levels, *rule.missing)))
    doubts: dict[str, np.ndarray] = {}
    for position, text in enumerate(texts):
        twins = spellings.get(_number(text), ())
        if twins and fold(text) not in known:
            texts[position] = twins[0]
        if twins[1:] and (position < len(typed) or fold(text) not in known):
            doubt = f"could be {' or '.join(map(shown, twins))}; send it as text"
            doubts[doubt] = doubts.get(doubt, False) | (rows == position)

    parsed = parse_categories(pa.chunked_array([texts]), levels=levels, missing=rule.missing)
    codes = pd.Index(levels, dtype="str").get_indexer(pa.array(parsed.values).to_pylist())
    if rule.is_input and not rule.has_declared_levels:
        # The model keeps only the levels that its expressions name, and `OTHER` for the rest.
        codes[np.logical_or.reduce([*parsed.bad.values()], initial=False)] = levels.index(OTHER)
        return Levels(pd.Categorical.from_codes(codes[rows], list(levels)), {}, doubts)
    bad = {
        reason if rule.has_declared_levels else UNSEEN: is_bad[rows]
        for reason, is_bad in parsed.bad.items()
    }
    return Levels(pd.Categorical.from_codes(codes[rows], list(levels)), bad, doubts)


def by_number(levels: Sequence[str]) -> dict[Decimal | None, list[str]]:
    """Group the levels that look like numbers by their value: 3 and 03 share an entry."""
    spellings: dict[Decimal | None, list[str]] = defaultdict(list)
    for level in dict.fromkeys(levels):
        if (number := _number(level)) is not None:
            spellings[number].append(level)
    return dict(spellings)


def _number(text: str) -> Decimal | None:
    with suppress(InvalidOperation):
        if "_" not in text and (number := Decimal(text)).is_finite():
            return number
    return None

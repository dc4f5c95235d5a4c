"""Find a file whose values stand against the wrong keys, though as a whole they look the same."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

from tasks.common.errors import Place
from tasks.verdict.cells import ColumnValues, deliveries_since
from tasks.verdict.concern import Concern
from tasks.verdict.pairing import Pairing

_FEWEST = 20
_UNRELATED = 0.3  # the rank correlation under which today's values owe nothing to earlier ones
_MOST_PASSED_ON = 0.8
_SIZE = 2**0.5  # the distance between two independent values, in standard deviations

REMEDY = "Check that each row has the right key: were some columns sorted without the others?"


def of_columns(pairing: Pairing) -> Iterator[Concern]:
    for column, then in pairing.compared():
        yield from of_column(pairing, column.name, then, column.now)


def of_column(
    pairing: Pairing, name: str, then: ColumnValues, today: ColumnValues
) -> Iterator[Concern]:
    """Values that only vary a lot from day to day are not flagged, as they keep their relations."""
    for delivered in deliveries_since(then, today):
        now = today.independent(delivered.updated)
        before = delivered.replaced[now.index]
        if (changed := now != before).sum() < _FEWEST:
            continue
        is_most = delivered.updated.count() >= then.plain.count() / 2
        figures = _passed_on(then, before[changed], now[changed], pairing.chance) or (
            is_most and _lost_relation(pairing, name, before, now)
        )
        if figures:
            finding = f"{changed.sum():,} records seem to have other records' values"
            place = Place(delivered.file, column=name)
            yield Concern(place, finding, figures, remedy=REMEDY, size=_SIZE)


def _passed_on(then: ColumnValues, before: pd.Series, now: pd.Series, chance: float) -> str | None:
    """Say so if nearly all changed values are ones that other records had, far beyond chance."""
    earlier = then.independent(then.plain)
    # Good and Turing's estimate of the chance that a fresh value equals an earlier one.
    by_chance = max(earlier.duplicated(keep=False).mean(), 1 / len(earlier))
    distinct = now.drop_duplicates()  # Many records may rightly go to one value, such as 0.
    if by_chance > 1 / 2 or len(distinct) < _FEWEST:
        return None
    count = distinct.isin(then.plain).sum()
    if count < _MOST_PASSED_ON * len(distinct):
        return None
    if stats.binom.sf(count - 1, len(distinct), by_chance) >= chance:
        return None
    # A count of days that goes up by one also takes a neighbour's value, but keeps its rank.
    if _correlation(before, now) > 1 - _UNRELATED:
        return None
    return f"{count:,} of those values stood against another key before"


def _lost_relation(pairing: Pairing, name: str, before: pd.Series, now: pd.Series) -> str | None:
    """Name a column that the values went with, and no longer do."""
    if not abs(_correlation(before, now, like=before)) < _UNRELATED:
        return None
    for other, then in reversed(list(pairing.compared())):
        pairs = pd.DataFrame({"then": then.plain, "now": other.now.plain}).reindex(now.index)
        if other.name == name or len(pairs := pairs.dropna()) < _FEWEST:
            continue
        old, new = (
            _correlation(cells[pairs.index], pairs[day], like=before, other_like=pairs["then"])
            for cells, day in ((before, "then"), (now, "now"))
        )
        # Fisher's z for the difference of two correlations.
        z = abs(np.arctanh(0.999 * old) - np.arctanh(0.999 * new)) * np.sqrt((len(pairs) - 3) / 2)
        if abs(new) < abs(old) / 2 and 2 * stats.norm.sf(z) < pairing.chance:
            fall = f"fell in size from {abs(old):.2f} to {abs(new):.2f}"
            return f"their correlation with {other.name} {fall}"
    return None


def _correlation(
    one: pd.Series,
    other: pd.Series,
    like: pd.Series | None = None,
    other_like: pd.Series | None = None,
) -> float:
    like = one if like is None else like
    x, y = _ranks(one, like), _ranks(other, like if other_like is None else other_like)
    return float(x.corr(y)) if min(x.nunique(), y.nunique()) > 1 else np.nan


def _ranks(cells: pd.Series, like: pd.Series) -> pd.Series:
    """Rank numbers. A category becomes 1 for the level that is commonest in `like`, and else 0."""
    return cells.rank() if cells.dtype == np.float64 else (cells == like.mode()[0]).astype(float)

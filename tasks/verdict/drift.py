"""Sharp moves in coverage or distribution between two sets of records."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import stats

from tasks.config import Config
from tasks.modelling.records import Records

# A move is sharp when it is both large and far beyond chance.
_SHARE_RATIO = 0.75
_DISTANCE = 0.25
_CHANCE = 1e-4


@dataclass(frozen=True)
class _DayValues:
    """One day's values, indexed by key, and which of them are known.

    Use the random sample for shares. The other rows are there only to detect changed values.
    """

    cells: pd.DataFrame
    known: pd.DataFrame
    in_random_sample: np.ndarray

    @classmethod
    def of(cls, records: Records) -> Self:
        cells = pd.concat([records.covariates, records.response], axis=1).set_index(records.keys)
        # A cell that does not apply is known. If more of them come, their reason's shares move.
        known = pd.concat([~records.unknown(), records.response.notna()], axis=1)
        in_random_sample = (
            np.ones(len(records), dtype=bool)
            if records.in_random_sample is None
            else records.in_random_sample
        )
        return cls(cells, known, in_random_sample)


def drifts(config: Config, changed: set[str], before: Records, now: Records) -> Iterator[str]:
    old, new = _DayValues.of(before), _DayValues.of(now)
    places = old.cells.index.get_indexer(new.cells.index)
    for source in config.all_sources:
        columns, delivered = list(config.covariates_of(source)), source in changed
        if move := _coverage_move(old, new, columns, delivered):
            yield f"Drift: the coverage of {source} {move}."
        for column in columns:
            if not move and (column_move := _coverage_move(old, new, [column], delivered)):
                yield f"Drift: the coverage of {column} {column_move}."
            elif distance := _distribution_move(old, new, column, places):
                yield f"Drift: the distribution of {column} moved sharply (by {distance:.2f} of 1)."


def _coverage_move(
    before: _DayValues, now: _DayValues, columns: list[str], delivered: bool
) -> str | None:
    had, has = (side.known[columns].any(axis=1).to_numpy() for side in (before, now))
    old, of_old, of_new = (
        int(had[before.in_random_sample].sum()),
        int(before.in_random_sample.sum()),
        int(now.in_random_sample.sum()),
    )
    if of_new and (move := share_move(old, of_old, int(has[now.in_random_sample].sum()), of_new)):
        return f"{move} of the records"
    # One thin delivery is lost among a year's, so what it adds is compared with the new records.
    # Counting all that it adds, to old records too, spares a source that always comes late.
    added, arrived = max(int(has.sum() - had.sum()), 0), len(has) - len(had)
    is_thin = delivered and arrived > 0 and added / arrived < old / of_old
    if is_thin and (move := share_move(old, of_old, added, arrived)):
        count = f"{arrived:,} " if now.in_random_sample.all() else ""
        return f"{move} of the {count}new records"
    return None


def share_move(
    had: int, of_before: int, has: int, of_now: int, chance: float = _CHANCE
) -> str | None:
    old, new = had / of_before, has / of_now
    if min(old, new) >= _SHARE_RATIO * max(old, new):
        return None
    pooled = (had + has) / (of_before + of_now)
    std_error = math.sqrt(pooled * (1 - pooled) * (1 / of_before + 1 / of_now))
    if abs(new - old) < stats.norm.isf(chance) * std_error:
        return None
    return f"{'fell' if new < old else 'rose'} from {old:.1%} to {new:.1%}"


def _distribution_move(
    old: _DayValues, new: _DayValues, column: str, places: np.ndarray
) -> float | None:
    """Return the distance of a sharp move in all values, or in the new and changed ones alone."""
    is_category = isinstance(new.cells[column].dtype, pd.CategoricalDtype)
    was, now = (
        side.cells[column].astype("str" if is_category else "float64") for side in (old, new)
    )
    before, fresh = (
        was[old.in_random_sample].dropna(),
        now[now != was.array.take(places, allow_fill=True)],
    )
    for values in (now[new.in_random_sample].dropna(), fresh.dropna()):
        if min(len(before), len(values)) >= 10:
            distance, chance = (category_distance if is_category else number_distance)(
                before, values
            )
            if distance >= _DISTANCE and chance < _CHANCE:
                return distance
    return None


def number_distance(before: pd.Series, now: pd.Series) -> tuple[float, float]:
    """The Kolmogorov-Smirnov distance and its p-value."""
    test = stats.ks_2samp(before, now, method="asymp")
    return float(test.statistic), float(test.pvalue)


def category_distance(before: pd.Series, now: pd.Series) -> tuple[float, float]:
    """The largest change in one level's share, and a bound on its p-value (Hoeffding's)."""
    change = now.value_counts(normalize=True).sub(before.value_counts(normalize=True), fill_value=0)
    distance = float(change.abs().max())
    rows = len(before) * len(now) / (len(before) + len(now))
    return distance, 2 * len(change) * math.exp(-2 * rows * distance**2)

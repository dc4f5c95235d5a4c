"""Each column's observed values beside its imputed ones."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ssi.data import outputs
from tasks.modelling.small_groups import SMALLEST_GROUP
from tasks.report.axis import Axis, round_step
from tasks.report.contents import Contents
from tasks.report.excerpt import Excerpt, largest
from tasks.report.formats import counted

MOST_COLUMNS = 36
MOST_LEVELS = 6
MOST_BINS = 40
# A random sample of this size puts a bar within a pixel or so of its true height.
MOST_CELLS = 20_000
# Beyond this, the width of a range could overflow.
HUGE = 1e300


@dataclass(frozen=True)
class Histogram:
    """Two outlines on one scale, as SVG paths in a box of 100 by 100."""

    axis: Axis
    observed: str
    imputed: str
    observed_median: float
    imputed_median: float


@dataclass(frozen=True)
class LevelShares:
    level: str
    observed: float
    imputed: float


@dataclass(frozen=True)
class Distribution:
    column: str
    not_applicable: int
    histogram: Histogram | None = None
    levels: list[LevelShares] | None = None


@dataclass(frozen=True)
class Distributions:
    columns: Excerpt[Distribution]
    too_small: int  # columns with so few observed cells that a chart would show a person's value


def distributions(contents: Contents) -> Distributions:
    """Chart the columns with observed and imputed cells. Of too many, the most imputed are kept."""
    table, names = contents.table, contents.config.table_columns
    mixed = [name for name in names if 0 < _flags(table, name).sum() < table[name].count()]
    large = [name for name in mixed if len(observed_cells(table, name)) >= SMALLEST_GROUP]
    chosen = largest(large, MOST_COLUMNS, size=lambda name: contents.imputed.get(name, 0))
    shown = [_distribution(contents, name) for name in chosen.shown]
    return Distributions(Excerpt(shown, chosen.omitted), len(mixed) - len(large))


def observed_cells(table: pd.DataFrame, column: str) -> pd.Series:
    return _sample(table[column], ~_flags(table, column))


def _distribution(contents: Contents, column: str) -> Distribution:
    table, rules = contents.table, contents.config.table_columns[column]
    observed, imputed = observed_cells(table, column), _sample(table[column], _flags(table, column))
    empty = contents.not_applicable.get(column, 0)
    named = contents.named_levels[column] if rules.is_category else None
    return compared(column, observed, imputed, empty, named, rules.levels)


def compared(
    column: str,
    observed: pd.Series,
    imputed: pd.Series,
    empty: int,
    named: list[str] | None,
    order: tuple[str, ...] | None = None,
) -> Distribution:
    """Chart numbers, or a category of which the `named` levels may be shown, in this `order`."""
    if named is not None:
        return Distribution(column, empty, levels=_level_shares(observed, imputed, order, named))
    numbers = (cells.to_numpy(float).clip(-HUGE, HUGE) for cells in (observed, imputed))
    return Distribution(column, empty, histogram=_histogram(*numbers))


def _flags(table: pd.DataFrame, column: str) -> NDArray[np.bool_]:
    return table[outputs.flag_of(column)].to_numpy(bool)


def _sample(cells: pd.Series, wanted: NDArray[np.bool_]) -> pd.Series:
    # A cell that does not apply is empty, and neither observed nor imputed.
    rows = np.flatnonzero(wanted & cells.notna().to_numpy())
    if len(rows) > MOST_CELLS:
        rows = rows[np.random.default_rng(0).integers(len(rows), size=MOST_CELLS)]
    return cells.iloc[rows]


def _level_shares(
    observed: pd.Series, imputed: pd.Series, declared: tuple[str, ...] | None, named: list[str]
) -> list[LevelShares]:
    """The commonest of the `named` levels, in the declared order if any, and then all others."""
    seen, filled = (cells.astype(str).value_counts(normalize=True) for cells in (observed, imputed))
    shares = pd.concat([seen, filled], axis=1, sort=False).fillna(0.0)
    if declared:
        place = {level: number for number, level in enumerate(declared)}
        shares = shares.loc[sorted(shares.index, key=lambda level: place.get(level, len(place)))]
    rows = [LevelShares(*row) for row in shares[shares.index.isin(named)].itertuples()]
    if len(rows) == len(shares) <= MOST_LEVELS:
        return rows
    common = largest(rows, MOST_LEVELS - 1, size=lambda row: row.observed + row.imputed).shown
    rest = shares.drop([row.level for row in common])
    return [*common, LevelShares(counted(len(rest), "other"), *rest.sum())]


def _histogram(observed: NDArray[np.float64], imputed: NDArray[np.float64]) -> Histogram:
    edges = _bin_edges(observed, imputed)
    axis = Axis(float(edges[0]), float(edges[-1]))
    shares = [
        np.bincount(np.searchsorted(edges[1:-1], cells, "right"), minlength=len(edges) - 1)
        / len(cells)
        for cells in (observed, imputed)
    ]
    tallest = np.max(shares)
    seen, filled = (_outline(heights / tallest) for heights in shares)
    return Histogram(axis, seen, filled, float(np.median(observed)), float(np.median(imputed)))


def _bin_edges(observed: NDArray[np.float64], imputed: NDArray[np.float64]) -> NDArray[np.float64]:
    """Bins of a round width. The far tails fall into the end bins, so no outlier sets the scale."""
    ends = [*_usual_range(observed), *_usual_range(imputed)]
    low, high = min(ends), max(ends)
    is_whole = np.array_equal(observed, observed.round())
    # A weighted mean of equal values differs from them by rounding alone.
    span = high - low if high - low > 1e-9 * abs(high) else abs(high) or 1.0
    width = round_step(max(span / MOST_BINS, 1.0 if is_whole else 1 / HUGE))
    # A bin that holds one whole number is centred on it.
    shift = 0.5 if is_whole and width == 1 else 0.0
    first, last = (math.floor(end / width + shift) for end in (low, high))
    spare = 2 if first == last else 0
    return (np.arange(first - spare, last + spare + 2) - shift) * width


def _usual_range(cells: NDArray[np.float64]) -> tuple[float, float]:
    # In a short column a quantile is the outlier itself, so wild values go first.
    low, middle, high = np.quantile(cells, [0.1, 0.5, 0.9], method="nearest")
    usual = cells[abs(cells - middle) <= 20 * (high - low)] if high > low else cells
    return np.quantile(usual, 0.005, method="lower"), np.quantile(usual, 0.99, method="higher")


def _outline(heights: NDArray[np.float64]) -> str:
    steps = (
        f"V{100 - 97 * height:.1f}H{100 * (place + 1) / len(heights):.1f}"
        for place, height in enumerate(heights)
    )
    return f"M0 100{''.join(steps)}V100"

"""The search for columns that a linear equation ties together, up to their rounding."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from ssi.relations.evidence import FEWEST_ROWS, convincing

# Many programs keep only seven digits.
PRECISION = 1e-6

_MOST_TERMS = 24
_SEARCH_ROWS = 300
_EXACT = 1e-9
# Rounding must be small beside what the equation explains, or any two ratings would pass.
_MOST_BLUR = 0.15
_FEW_ROWS = 2
# Rounding upsets at least a quarter of all sums.
_MOSTLY_EXACT = 0.85


@dataclass(frozen=True)
class Identity:
    """Σ slope·column is constant in the rows `cells` (m, k), up to an error of size `blur` (m,)."""

    columns: np.ndarray
    slopes: np.ndarray
    cells: np.ndarray
    blur: np.ndarray


class IdentitySearch:
    """Explains each column of `table` (n, p) by a few others, up to each cell's `rounding`."""

    def __init__(self, table: np.ndarray, rounding: np.ndarray) -> None:
        self._table, self._rounding = table, rounding
        self._observed = ~np.isnan(table)
        counts = np.maximum(self._observed.sum(axis=0), 1)
        centred = np.nan_to_num(table - np.nansum(table, axis=0) / counts)
        self._scale = np.sqrt((centred**2).sum(axis=0) / counts)
        self._usable = (self._scale > 0) & np.isfinite(self._scale)
        self._standard = np.where(self._usable, centred / self._scale, 0.0)

    def identities(self) -> Iterator[Identity]:
        seen = set()
        for target in np.flatnonzero(self._usable).tolist():
            members = self._grow([target], _SEARCH_ROWS)
            found = self._identity(members, _SEARCH_ROWS)
            if found is None or frozenset(found.columns.tolist()) in seen:
                continue
            # A part that is seldom above zero shows only in more rows.
            members = self._grow(found.columns.tolist(), None)
            found = self._identity(members, None)
            if found is not None and frozenset(found.columns.tolist()) not in seen:
                seen.add(frozenset(found.columns.tolist()))
                yield found

    def _rows(self, members: list[int], most: int | None) -> np.ndarray:
        return np.flatnonzero(self._observed[:, members].all(axis=1))[:most]

    def _grow(self, members: list[int], most_rows: int | None) -> list[int]:
        """Add the column that best explains what is left of the first, until none does."""
        while len(members) <= _MOST_TERMS:
            rows = self._rows(members, most_rows)
            if len(rows) < FEWEST_ROWS:
                break
            cells = self._standard[np.ix_(rows, np.array(members))]
            cells -= cells.mean(axis=0)
            fitted = cells[:, 1:] @ np.linalg.lstsq(cells[:, 1:], cells[:, 0])[0]
            left = cells[:, 0] - fitted
            if left.std() < _EXACT:
                break
            counts, gains = self._gains(rows, fitted, left)
            worth = gains - (2 * np.log(len(counts)) + 3) / np.maximum(counts, 1)
            worth[members] = worth[counts < FEWEST_ROWS + len(members)] = 0
            if worth.max() <= 0:
                break
            members = [*members, int(worth.argmax())]
        return members

    def _gains(
        self, rows: np.ndarray, fitted: np.ndarray, left: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each column's rows, and its squared correlation there with `left`, given `fitted`."""
        cells, ones = self._standard[rows], np.ones(len(rows))
        own = np.array([ones, fitted, left, fitted**2, left**2, fitted * left])
        counts, f, r, ff, rr, fr = own @ self._observed[rows]
        (x, xf, xr), xx = own[:3] @ cells, np.einsum("ij,ij->j", cells, cells)
        n = np.maximum(counts, 1)
        ff, fr, xf = np.maximum(ff - f * f / n, _EXACT), fr - f * r / n, xf - x * f / n
        xx, rr = xx - x * x / n - xf**2 / ff, rr - r * r / n - fr**2 / ff
        xr = xr - x * r / n - xf * fr / ff
        return counts, np.where((xx > _EXACT * n) & (rr > 0), np.minimum(xr**2 / xx / rr, 1), 0)

    def _identity(self, members: list[int], most_rows: int | None) -> Identity | None:
        """Drop the members that add little, and accept the rest if only rounding is left."""
        while len(members) > 1:
            at = np.ix_(self._rows(members, most_rows), np.array(members))
            cells, rounding = self._standard[at], self._rounding[at] / self._scale[members]
            blur = np.ones(len(cells))
            for _ in range(2):
                slopes, left, worth = _weighted_fit(cells, blur)
                blur = np.sqrt(rounding**2 @ slopes**2 / 3) + _EXACT
            if np.sqrt(np.mean((left / blur) ** 2)) > 1.25:
                return None
            if worth.min() < 0.5:
                members = np.delete(members, 1 + worth.argmin()).tolist()
                continue
            parts = np.sort(np.abs(slopes) * cells.std(axis=0))
            if left.std() > _MOST_BLUR * parts[-2] or not self._is_telling(cells):
                return None
            return Identity(np.array(members), slopes / self._scale[members], self._table[at], blur)
        return None

    def _is_telling(self, cells: np.ndarray) -> bool:
        """Columns that are nearly constant in these rows could agree by chance."""
        tallies = [np.unique(column, return_counts=True)[1] for column in cells.T]
        orders = max(gammaln(len(cells) + 1) - gammaln(tally + 1).sum() for tally in tallies)
        n_candidates = (2.0 * len(self._scale)) ** len(tallies)
        return bool(convincing(-orders, n_candidates)) and not _hangs_on_few_rows(cells[:, 1:])


def _hangs_on_few_rows(cells: np.ndarray) -> bool:
    """Whether some slope is fixed only by the most influential rows, which any slope could fit."""
    design = np.column_stack([np.ones(len(cells)), cells])
    leverage = (np.linalg.qr(design).Q ** 2).sum(axis=1)
    rest = design[np.argsort(leverage)[:-_FEW_ROWS]]
    return bool(np.linalg.matrix_rank(rest, rtol=_EXACT) < design.shape[1])


def _weighted_fit(cells: np.ndarray, blur: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Regress the first column on the others.

    Returns the slopes of all columns, the residuals, and for each of the others the share by which
    the squared residuals would grow without it.
    """
    weights = blur.min() / blur
    centred = cells - np.average(cells, axis=0, weights=weights**2)
    inverse = np.linalg.pinv(centred[:, 1:] * weights[:, None])
    slopes = np.append(1.0, -inverse @ (centred[:, 0] * weights))
    left = centred @ slopes
    squares = ((left * weights) ** 2).sum() + len(cells) * _EXACT**2
    return slopes, left, np.nan_to_num(slopes[1:] ** 2 / (inverse**2).sum(axis=1) / squares)


def is_rounding(misses: np.ndarray, noise: np.ndarray, allowed: np.ndarray | float) -> bool:
    """Whether rounding explains the `misses`. Among exact rows, a few are exceptions."""
    exact = misses <= noise
    return bool(exact.all() if exact.mean() > _MOSTLY_EXACT else (misses <= noise + allowed).all())


def plainest(numbers: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the `numbers` rounded to ever more significant digits, and to thirds and such."""
    for digits in (1, 2, 3, 4, 6, 8, 15):
        rounded = np.array([float(f"{number:.{digits}g}") for number in numbers])
        yield rounded
        if digits == 2:
            is_share = (np.abs(numbers) >= 1 / (_MOST_TERMS + 1)) & (np.abs(numbers) < 1)
            yield np.where(is_share, 1 / np.round(1 / numbers), rounded)

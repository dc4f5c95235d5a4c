"""Find sets of columns that satisfy a linear equation, up to their rounding."""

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
_MOST_ROUNDING_SHARE = 0.15
_FEW_ROWS = 2
# Rounding makes at least a quarter of all sums inexact.
_MOSTLY_EXACT = 0.85


@dataclass(frozen=True)
class Identity:
    """Σ slope·column is constant in the rows `cells` (m, k), up to rounding."""

    columns: np.ndarray
    slopes: np.ndarray
    cells: np.ndarray
    rounding_sd: np.ndarray  # (m,) the standard deviation that rounding gives each row's sum


class IdentitySearch:
    """Regresses each column of `table` (n, p) on a few others, to find exact fits.

    A fit is exact if the cells' `rounding` (n, p) explains its residuals.
    """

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
            identity = self._identity(members, _SEARCH_ROWS)
            if identity is None or frozenset(identity.columns.tolist()) in seen:
                continue
            # A part that is seldom above zero shows only in more rows.
            members = self._grow(identity.columns.tolist(), None)
            identity = self._identity(members, None)
            if identity is not None and frozenset(identity.columns.tolist()) not in seen:
                seen.add(frozenset(identity.columns.tolist()))
                yield identity

    def _rows(self, members: list[int], most: int | None) -> np.ndarray:
        return np.flatnonzero(self._observed[:, members].all(axis=1))[:most]

    def _grow(self, members: list[int], most_rows: int | None) -> list[int]:
        """Extend `members` by forward selection, with the first of them as the response."""
        while len(members) <= _MOST_TERMS:
            rows = self._rows(members, most_rows)
            if len(rows) < FEWEST_ROWS:
                break
            cells = self._standard[np.ix_(rows, np.array(members))]
            cells -= cells.mean(axis=0)
            fitted = cells[:, 1:] @ np.linalg.lstsq(cells[:, 1:], cells[:, 0])[0]
            residuals = cells[:, 0] - fitted
            if residuals.std() < _EXACT:
                break
            counts, gains = self._gains(rows, fitted, residuals)
            net_gains = gains - (2 * np.log(len(counts)) + 3) / np.maximum(counts, 1)
            net_gains[members] = net_gains[counts < FEWEST_ROWS + len(members)] = 0
            if net_gains.max() <= 0:
                break
            members = [*members, int(net_gains.argmax())]
        return members

    def _gains(
        self, rows: np.ndarray, fitted: np.ndarray, residuals: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each column's count of `rows`, and its squared partial correlation there.

        The correlation is with the `residuals`, given the `fitted` values.
        """
        cells, ones = self._standard[rows], np.ones(len(rows))
        terms = np.array([ones, fitted, residuals, fitted**2, residuals**2, fitted * residuals])
        # Sums of products of the fitted values (f), the residuals (r) and each column (x).
        counts, f, r, ff, rr, fr = terms @ self._observed[rows]
        (x, xf, xr), xx = terms[:3] @ cells, np.einsum("ij,ij->j", cells, cells)
        n = np.maximum(counts, 1)
        ff, fr, xf = np.maximum(ff - f * f / n, _EXACT), fr - f * r / n, xf - x * f / n
        xx, rr = xx - x * x / n - xf**2 / ff, rr - r * r / n - fr**2 / ff
        xr = xr - x * r / n - xf * fr / ff
        return counts, np.where((xx > _EXACT * n) & (rr > 0), np.minimum(xr**2 / xx / rr, 1), 0)

    def _identity(self, members: list[int], most_rows: int | None) -> Identity | None:
        """Drop the members that add little, and accept the rest if only rounding is left."""
        while len(members) > 1:
            block = np.ix_(self._rows(members, most_rows), np.array(members))
            cells, rounding = self._standard[block], self._rounding[block] / self._scale[members]
            rounding_sd = np.ones(len(cells))
            for _ in range(2):
                slopes, residuals, importance = _weighted_fit(cells, rounding_sd)
                rounding_sd = np.sqrt(rounding**2 @ slopes**2 / 3) + _EXACT
            if np.sqrt(np.mean((residuals / rounding_sd) ** 2)) > 1.25:
                return None
            if importance.min() < 0.5:
                members = np.delete(members, 1 + importance.argmin()).tolist()
                continue
            parts = np.sort(np.abs(slopes) * cells.std(axis=0))
            is_coarse = residuals.std() > _MOST_ROUNDING_SHARE * parts[-2]
            if is_coarse or not self._is_beyond_chance(cells):
                return None
            slopes = slopes / self._scale[members]
            return Identity(np.array(members), slopes, self._table[block], rounding_sd)
        return None

    def _is_beyond_chance(self, cells: np.ndarray) -> bool:
        """Whether the fit is no coincidence, as it can be among nearly constant columns."""
        counts = [np.unique(column, return_counts=True)[1] for column in cells.T]
        log_orderings = max(gammaln(len(cells) + 1) - gammaln(count + 1).sum() for count in counts)
        n_candidates = (2.0 * len(self._scale)) ** len(counts)
        is_significant = bool(convincing(-log_orderings, n_candidates))
        return is_significant and not _depends_on_few_rows(cells[:, 1:])


def _depends_on_few_rows(cells: np.ndarray) -> bool:
    """Whether some slope is identified only by the few rows of highest leverage."""
    design = np.column_stack([np.ones(len(cells)), cells])
    leverage = (np.linalg.qr(design).Q ** 2).sum(axis=1)
    rest = design[np.argsort(leverage)[:-_FEW_ROWS]]
    return bool(np.linalg.matrix_rank(rest, rtol=_EXACT) < design.shape[1])


def _weighted_fit(
    cells: np.ndarray, rounding_sd: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Regress the first column on the others.

    Returns the slopes of all columns, the residuals, and for each of the others the share by which
    the squared residuals would grow without it.
    """
    weights = rounding_sd.min() / rounding_sd
    centred = cells - np.average(cells, axis=0, weights=weights**2)
    inverse = np.linalg.pinv(centred[:, 1:] * weights[:, None])
    slopes = np.append(1.0, -inverse @ (centred[:, 0] * weights))
    residuals = centred @ slopes
    squares = ((residuals * weights) ** 2).sum() + len(cells) * _EXACT**2
    return slopes, residuals, np.nan_to_num(slopes[1:] ** 2 / (inverse**2).sum(axis=1) / squares)


def is_rounding(errors: np.ndarray, noise: np.ndarray, allowed: np.ndarray | float) -> bool:
    """Whether rounding explains the `errors` of an equation.

    `noise` is the floating-point error, and `allowed` the rounding error. If nearly all rows are
    exact, the values were not rounded, and so any inexact row is a real exception.
    """
    exact = errors <= noise
    return bool(exact.all() if exact.mean() > _MOSTLY_EXACT else (errors <= noise + allowed).all())


def simple_roundings(numbers: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the `numbers` rounded to ever more significant digits, and once to fractions 1/k."""
    for digits in (1, 2, 3, 4, 6, 8, 15):
        rounded = np.array([float(f"{number:.{digits}g}") for number in numbers])
        yield rounded
        if digits == 2:
            is_share = (np.abs(numbers) >= 1 / (_MOST_TERMS + 1)) & (np.abs(numbers) < 1)
            yield np.where(is_share, 1 / np.round(1 / numbers), rounded)

"""Ratios and products, as debt over income, or price times quantity."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ssi.relations.evidence import Evidence
from ssi.relations.identities import (
    PRECISION,
    Identity,
    IdentitySearch,
    is_rounding,
    simple_roundings,
)
from ssi.relations.rule import Bounds, Cells, Rule, share_out
from ssi.storage import stored

_POWERS = {1: "", 2: "²", 3: "³"}
_NEAR_ZERO = 1e-3


@stored("relations.product")
@dataclass(frozen=True)
class Product(Rule):
    """Π column^power = constant. It is used multiplied out, so that a factor may be zero."""

    columns: tuple[int, ...]
    powers: np.ndarray
    constant: float
    text: str = ""

    def broken(self, cells: Cells, bounds: Bounds) -> np.ndarray:
        left, right = self.sides(np.array([cells[j] for j in self.columns]))
        return left != right

    def narrow(self, bounds: Bounds) -> None:
        fixed = np.array([bounds.fixed(j) for j in self.columns])
        cells = np.where(fixed, [bounds.low[j] for j in self.columns], 1.0)
        left, right = self.sides(cells)
        is_last = ~fixed & ((~fixed).sum(axis=0) == 1)
        for column, power, rows in zip(self.columns, self.powers, is_last, strict=True):
            raised = right / left if power > 0 else left / right
            value = np.sign(raised) * np.abs(raised) ** (1 / abs(power))
            # An even power hides the sign.
            if power % 2 or bounds.variables[column].floor == 0:
                bounds.tighten(column, value, value, rows & np.isfinite(value))
        # If one side is zero, and only one factor of the other can be zero, that factor must be.
        can_be_zero = self._can_be_zero(bounds)
        for side, opposite in ((self.powers > 0, right), (self.powers < 0, left)):
            is_forced = (opposite == 0) & (can_be_zero[side].sum(axis=0) == 1)
            for position in np.flatnonzero(side):
                bounds.tighten(self.columns[position], 0.0, 0.0, is_forced & can_be_zero[position])

    def nudge(self, guesses: Cells, variances: Cells, bounds: Bounds) -> None:
        can_be_zero = self._can_be_zero(bounds)
        for column, power in zip(self.columns, self.powers, strict=True):
            # Scaling cannot move a guess of zero, so it is raised if the other side cannot be zero.
            is_stuck = (guesses[column] == 0) & ~can_be_zero[self.powers * power < 0].any(axis=0)
            guesses[column][is_stuck & ~bounds.fixed(column)] = _NEAR_ZERO * (
                bounds.variables[column].mean
            )
        cells = np.array([guesses[j] for j in self.columns])
        excess = np.log(np.divide(*self.sides(cells)))
        # In logarithms the rule is a sum, and a cell's variance is divided by its square.
        stacked = np.array([variances[j] for j in self.columns])
        log_variances = np.nan_to_num(stacked / cells**2, posinf=0)
        moves = share_out(np.where(np.isfinite(excess), excess, 0.0), self.powers, log_variances)
        for column, move in zip(self.columns, moves, strict=True):
            guesses[column] *= np.exp(move)

    def sides(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        raised, above = cells ** np.abs(self.powers)[:, None], self.powers > 0
        return raised[above].prod(axis=0), self.constant * raised[~above].prod(axis=0)

    def _can_be_zero(self, bounds: Bounds) -> np.ndarray:
        """Flag the cells (k, n) that may be zero. A price that was never zero may not become so."""
        variables = bounds.variables
        return np.array(
            [
                ~bounds.rules_out(j, 0.0)
                & (bounds.fixed(j) | (variables[j].low <= 0 <= variables[j].high))
                for j in self.columns
            ]
        )


def find_products(evidence: Evidence) -> Iterator[Product]:
    numbers = np.array(evidence.numbers, dtype=np.intp)
    sizes = np.abs(evidence.sample[:, numbers])
    sizes[sizes == 0] = np.nan
    rounding = np.array([evidence.variables[j].rounding for j in numbers])
    for identity in IdentitySearch(np.log(sizes), rounding / sizes + PRECISION).identities():
        powers = _whole_powers(identity)
        # One column in proportion to another is a sum.
        if powers is None or sorted(powers) == [-1, 1]:
            continue
        columns = tuple(numbers[identity.columns].tolist())
        cells = evidence.complete(columns)
        size = np.exp(np.average(identity.cells @ powers, weights=identity.rounding_sd**-2))
        sign = np.sign(np.sign(np.prod(Product(columns, powers, 1.0).sides(cells), axis=0)).sum())
        for (constant,) in simple_roundings(np.array([sign * size])):
            product = Product(columns, powers, float(constant))
            is_near = abs(abs(constant) / size - 1) < 0.002
            if is_near and _holds(product, cells, rounding[identity.columns]):
                yield replace(product, text=_text(product, evidence))
                break


def _whole_powers(identity: Identity) -> np.ndarray | None:
    """Return the slopes as small whole numbers, or None. The rarer sign is made positive."""
    slopes = identity.slopes / np.abs(identity.slopes).min()
    powers = slopes.round()
    if np.abs(powers).max() > max(_POWERS) or np.abs(slopes / powers - 1).max() > 0.1:
        return None
    return -powers if 0 < np.sign(powers).sum() < len(powers) or powers.max() < 0 else powers


def _holds(product: Product, cells: np.ndarray, rounding: np.ndarray) -> bool:
    left, right = product.sides(cells)
    # Twice the rounding, because some programs cut the digits off.
    widest = product.sides(np.abs(cells) + 2 * rounding[:, None])
    allowed = np.abs(widest).sum(axis=0) - np.abs(left) - np.abs(right)
    noise = PRECISION * np.abs(product.powers).sum() * np.abs(left)
    return is_rounding(np.abs(left - right), noise, allowed)


def _text(product: Product, evidence: Evidence) -> str:
    left: list[str] = []
    right = [] if product.constant == 1 else [f"{product.constant:.6g}"]
    for column, power in sorted(zip(product.columns, product.powers.astype(int), strict=True)):
        (left if power > 0 else right).append(evidence.variables[column].name + _POWERS[abs(power)])
    return f"{' × '.join(left)} = {' × '.join(right) or 1}"

"""Linear equations: parts and their total, a copy, or a change of units."""

from collections.abc import Iterator
from dataclasses import dataclass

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


@stored("relations.sum")
@dataclass(frozen=True)
class Sum(Rule):
    """Σ slope·column = constant."""

    columns: tuple[int, ...]
    slopes: np.ndarray
    constant: float
    text: str

    def broken(self, cells: Cells, bounds: Bounds) -> np.ndarray:
        return self._excess(cells) != 0

    def narrow(self, bounds: Bounds) -> None:
        ends = np.array([[side[j] for j in self.columns] for side in (bounds.low, bounds.high)])
        terms = np.sort(ends * self.slopes[:, None], axis=0)
        rounding = np.abs(self.slopes) @ [bounds.variables[j].rounding for j in self.columns]
        has_one_gap = np.sum([~bounds.given[j] for j in self.columns], axis=0) == 1
        for k, column in enumerate(self.columns):
            rest = (self.constant - np.delete(terms, k, axis=1).sum(axis=1)) / self.slopes[k]
            if (variable := bounds.variables[column]).is_small_count:
                # A rating of 5 is not 5.01, although the mean that gives it was rounded.
                near = np.where(has_one_gap, rest.round(), rest.clip(variable.low, variable.high))
                rest = np.where(np.abs((rest - near) * self.slopes[k]) <= rounding, near, rest)
            bounds.tighten(column, *np.sort(rest, axis=0))

    def nudge(self, guesses: Cells, variances: Cells, bounds: Bounds) -> None:
        stacked = np.array([variances[j] for j in self.columns])
        moves = share_out(self._excess(guesses), self.slopes, stacked)
        for column, move in zip(self.columns, moves, strict=True):
            guesses[column] += move

    def _excess(self, cells: Cells) -> np.ndarray:
        return self.slopes @ np.array([cells[j] for j in self.columns]) - self.constant


def find_sums(evidence: Evidence) -> Iterator[Sum]:
    numbers = np.array(evidence.numbers, dtype=np.intp)
    table = evidence.sample[:, numbers]
    rounding = np.array([evidence.variables[j].rounding for j in numbers])
    for identity in IdentitySearch(table, rounding + PRECISION * np.abs(table)).identities():
        order, slopes, constant = _simplest_form(identity)
        columns = tuple(numbers[identity.columns[order]].tolist())
        cells = evidence.complete(columns)
        errors = np.abs(slopes @ cells - constant)
        allowed = 1.5 * np.abs(slopes) @ rounding[identity.columns[order]]
        if is_rounding(errors, PRECISION * np.abs(slopes) @ np.abs(cells), allowed):
            names = [evidence.variables[j].name for j in columns]
            yield Sum(columns, slopes, constant, _text(names, slopes, constant))


def _simplest_form(identity: Identity) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the columns' order, slopes and constant, in the simplest form that fits as well.

    The total comes first, with the slope 1, and the numbers are as round as possible.
    """
    signs, latest_first = np.sign(identity.slopes), np.argsort(-identity.columns)
    # Either of two columns can lead: 2.54 is rounder than its inverse.
    totals = [k for k in latest_first if (signs == signs[k]).sum() == 1] or latest_first[:1]
    orders = [np.lexsort((identity.columns, np.arange(len(signs)) != k)) for k in totals]
    fitted = [identity.slopes[order] / identity.slopes[order[0]] for order in orders]
    for has_constant in (False, True):
        for candidates in zip(*map(simple_roundings, fitted), strict=True):
            for order, best, slopes in zip(orders, fitted, candidates, strict=True):
                cells = identity.cells[:, order]
                sums, least, size = cells @ slopes, (cells @ best).var(), cells[:, 0].var()
                # Least squares gains this much by chance, and by attenuating a rounded column.
                allowed = least * (1 + 12 / len(cells) + 2 * least / size) + 1e-20 * size
                for (constant,) in simple_roundings(sums.mean(keepdims=True) * has_constant):
                    if np.mean((sums - constant) ** 2) <= allowed:
                        return order, slopes, float(constant) + 0.0
    return orders[0], fitted[0], float(np.mean(identity.cells[:, orders[0]] @ fitted[0]))


def _text(names: list[str], slopes: np.ndarray, constant: float) -> str:
    terms = [
        (-slope, name if abs(slope) == 1 else f"{abs(slope):.6g} × {name}")
        for slope, name in zip(slopes[1:], names[1:], strict=True)
    ]
    terms += [(constant, f"{abs(constant):.6g}")] if constant else []
    terms.sort(key=lambda term: term[0] < 0)
    right = " ".join(f"{'+' if sign > 0 else '−'} {text}" for sign, text in terms)
    return f"{names[0]} = {right.removeprefix('+ ')}"

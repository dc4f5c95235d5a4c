"""Find the receivers that have no comparable donor.

A threshold, a skipped question, another form's row and a site that did not report all look alike:
in some region of another column, a column is blank throughout. The data cannot say which it is.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import betaln, xlogy

from ssi.data.table import group_rows
from ssi.relations import answers
from ssi.relations.evidence import FEWEST_ROWS, RARE_BY_CHANCE, SOURCE_COLUMNS, convincing
from ssi.relations.no_donors import NoDonors, Region
from ssi.relations.variable import Variable

# The share of a region's rows that may be donors: at all, and in a skip.
_MOST_DONORS, _SLIPS = 0.1, 0.02
_COST_OF_A_SLIP = 15  # receivers, when regions are compared
_NEARLY = 0.05  # the share of their rows in which two regions may differ, and count as one
_CONTRAST = 10  # how many times as common donors must be outside it
# The share of a column's receivers that a region must add: to be named, and to be a skip.
_LEAST_SHARE, _SKIP_SHARE = 0.2, 1 / 3
_FEWEST_EXPECTED = 5  # donors that the region would have at the rate of the whole table


def find_no_donors(
    variables: Sequence[Variable], values: np.ndarray, unknown: np.ndarray
) -> list[NoDonors]:
    """Return each condition once. `unknown` (n, p) flags the gaps of `values` to look at."""
    given = ~np.isnan(values)
    # A column with one value is a checkbox, or needs no donor.
    wanted = np.flatnonzero(unknown.any(axis=0) & np.array([v.low < v.high for v in variables]))
    if len(values) < FEWEST_ROWS or not len(wanted):
        return []
    blocks = [wanted[alike] for _, alike in group_rows(np.vstack([given, unknown]).T[wanted])]
    blocks.sort(key=min)
    firsts = [block[0] for block in blocks]
    search = _Search(variables, values, unknown, blocks, given[:, firsts], unknown[:, firsts])
    candidates = defaultdict(list)
    for by in range(len(variables)):
        for candidate in search.candidates(by):
            candidates[candidate.block].append(candidate)
    chosen = [found for block in sorted(candidates) for found in search.best(candidates[block])]
    sharing = defaultdict(list)
    for found in (search.shared(one, chosen) for one in chosen):
        sharing[found.by, found.region.text, found.is_skip].append(found)
    return _with_mirrors([search.merged(alike) for alike in sharing.values()])


@dataclass(frozen=True)
class _Candidate:
    block: int
    by: int
    region: Region
    is_skip: bool = False
    is_plain_no: bool = False

    @property
    def preference(self) -> float:
        """Decide between regions of about one size: an answer explains best, an exclusion worst."""
        levels = 1.06 if len(self.region.by.values) == 2 else 1.0
        return 1.1 if self.is_skip else {"levels": levels, "given": 0.9}.get(self.region.kind, 1.05)


@dataclass(frozen=True)
class _Search:
    """A table whose columns with identical gaps form b `blocks`. The flags are (n, b)."""

    variables: Sequence[Variable]
    values: np.ndarray
    unknown: np.ndarray  # (n, p) the gaps that are searched
    blocks: list[np.ndarray]
    donors: np.ndarray
    receivers: np.ndarray

    def candidates(self, by: int) -> Iterator[_Candidate]:
        """Yield the regions of the column `by` in which a block has next to no donors."""
        variable, cells = self.variables[by], self.values[:, by]
        order = np.argsort(cells)
        if not answers.is_repeating_form(variable):
            order = order[: np.count_nonzero(~np.isnan(cells))]
        if len(variable.values) or answers.is_count(variable):
            yield from self._levels(by, order)
        if variable.is_number and len(variable.values) != 2:
            yield from self._cuts(by, order, "below")
            yield from self._cuts(by, order[::-1], "above")
        if len(order) < len(cells):
            yield from self._exclusions(by, order)

    def best(self, candidates: list[_Candidate]) -> Iterator[_Candidate]:
        """Yield the region with most of one block's receivers, and any that adds many more."""
        block, rows = candidates[0].block, np.array([self._rows(c) for c in candidates])
        left, slips = self.receivers[:, block].copy(), (rows & self.donors[:, block]).sum(axis=1)
        weights = np.array([candidate.preference for candidate in candidates])
        weights *= 1 - slips / rows.sum(axis=1) * _COST_OF_A_SLIP
        is_plain_no, fewest = np.array([c.is_plain_no for c in candidates]), 1
        while True:
            added = (rows & left).sum(axis=1)
            is_enough = added >= max(fewest, _LEAST_SHARE * left.sum())
            is_enough |= is_plain_no & (added >= FEWEST_ROWS)
            # A further region with donors is likely to be only a proxy for the true one.
            is_enough &= (slips <= 2) | (fewest == 1)
            if not is_enough.any():
                return
            best = int(np.argmax(np.where(is_enough, added * weights, -np.inf)))
            left, fewest = left & ~rows[best], FEWEST_ROWS
            no_answer = self.unknown[:, candidates[best].by]
            if candidates[best].is_skip and not self.donors[no_answer, block].any():
                left &= ~no_answer  # Whatever explains the question's own gaps explains these.
            yield candidates[best]

    def shared(self, one: _Candidate, chosen: list[_Candidate]) -> _Candidate:
        """Give `one` another block's region if that is nearly the same, so that it is said once."""
        rows, donors = self._rows(one), self.donors[:, one.block]
        alike = [other for other in chosen if other.by == one.by and other.region.kind != "given"]
        for other in sorted(alike, key=lambda c: (not c.is_skip, -self._rows(c).sum())):
            differs = self._rows(other) != rows
            if differs.sum() <= _NEARLY * rows.sum() and not (~rows & donors)[differs].any():
                return replace(one, region=other.region, is_skip=other.is_skip)
        return one

    def merged(self, alike: list[_Candidate]) -> NoDonors:
        rows, blocks = self._rows(alike[0]), [candidate.block for candidate in alike]
        donors = self.donors[:, blocks].any(axis=1)
        outside = self.values[donors & ~rows, alike[0].by]
        columns = sorted(j for block in blocks for j in self.blocks[block])
        return NoDonors(
            tuple(self.variables[j].column.name for j in columns),
            replace(alike[0].region, donors=(np.fmin.reduce(outside), np.fmax.reduce(outside))),
            alike[0].is_skip,
            rows & self.receivers[:, blocks].any(axis=1),
            tuple(np.flatnonzero(rows & donors).tolist()),
        )

    def _rows(self, candidate: _Candidate) -> np.ndarray:
        return candidate.region.contains(self.values[:, candidate.by])

    def _levels(self, by: int, order: np.ndarray) -> Iterator[_Candidate]:
        variable = self.variables[by]
        levels, starts = np.unique(self.values[order, by], return_index=True)
        donors, receivers = (
            np.add.reduceat(flags[order], starts, dtype=np.intp)
            for flags in (self.donors, self.receivers)
        )
        shut = _has_few_donors(donors, receivers)
        if not len(variable.values):
            shut[1:] = False  # Of a count with many values, only 0 is an answer.
        # A rare level may lack donors by chance.
        usual = ((receivers * ~shut).sum(0) + 1) / (((donors + receivers) * ~shut).sum(0) + 1)
        shut &= (usual**receivers <= RARE_BY_CHANCE) | (receivers >= FEWEST_ROWS)
        inside = (donors * shut).sum(axis=0), (receivers * shut).sum(axis=0)
        choices = np.log(len(levels)) + _log_ways(len(levels), shut.sum(axis=0))
        lacks = self._lacks(*inside, donors.sum(axis=0), receivers.sum(axis=0), choices)
        for block in np.flatnonzero(lacks).tolist():
            values = levels[shut[:, block]]
            region = Region(variable, "levels", tuple(values.tolist()))
            if answers.is_form(variable):
                yield _Candidate(block, by, region, is_skip=True)
                continue
            has_no = any(answers.is_no(variable, value) for value in values)
            is_plain_no = has_no and len(variable.values) == 2
            is_source = len(self.blocks[block]) >= SOURCE_COLUMNS
            is_answer = has_no or (not is_source and answers.is_answer(variable, values))
            # With a smaller share, an answer may only mark some of the years in which nobody asked.
            is_most = bool(inside[1][block] >= _SKIP_SHARE * self._totals[1][block])
            are_slips = inside[0][block] <= 2 + _SLIPS * min(
                inside[1][block], donors[:, block].sum()
            )
            is_skip = bool(are_slips) and (is_plain_no or (is_answer and is_most))
            yield _Candidate(block, by, region, is_skip, is_skip and is_plain_no)

    def _cuts(self, by: int, order: np.ndarray, kind: Any) -> Iterator[_Candidate]:
        """Yield for each block the cut that best parts its donors from its receivers, if any."""
        cells = self.values[order, by]
        # Most blocks have donors among the very first rows, and need no search.
        sizes = np.minimum(8 + self._totals[1] // FEWEST_ROWS, len(order))
        first = self.donors[order[: sizes.max()]].cumsum(axis=0, dtype=np.int32)
        rates = np.minimum(_MOST_DONORS, self._totals[0] / np.add(*self._totals) / _CONTRAST)
        is_open = first[sizes - 1, np.arange(len(sizes))] <= 2 + 2 * rates * sizes
        ends = np.flatnonzero(np.diff(cells))
        for block in np.flatnonzero(is_open).tolist():
            donors, receivers = (f[order, block].cumsum() for f in (self.donors, self.receivers))
            totals = donors[-1], receivers[-1]
            cuts = ends[_has_few_donors(donors[ends], receivers[ends])]
            if not len(cuts):
                continue
            outside = totals[0] - donors[cuts], totals[1] - receivers[cuts]
            cut = cuts[np.argmax(_fit(donors[cuts], receivers[cuts]) + _fit(*outside))]
            # A few donors right at the cut are no slips: the cut lies beyond them.
            exact = cuts[donors[cuts] == 0]
            cut = (
                exact[-1]
                if donors[cut] and len(exact) and exact[-1] >= (1 - _NEARLY) * cut
                else cut
            )
            # Where donors only thin out, the receivers are much like the nearest of them.
            near = min(2 * cut + 1, len(cells) - 1)
            if self._lacks(donors[cut], receivers[cut], *totals, np.log(len(ends))) and self._lacks(
                donors[cut], receivers[cut], donors[near], receivers[near], 0
            ):
                values = _round_cut(cells[cut], cells[cut + 1], self.variables[by])
                yield _Candidate(block, by, Region(self.variables[by], kind, values))

    def _exclusions(self, by: int, rows: np.ndarray) -> Iterator[_Candidate]:
        inside = self.donors[rows].sum(axis=0), self.receivers[rows].sum(axis=0)
        for block in np.flatnonzero(self._lacks(*inside, *self._totals, 0)).tolist():
            # Two sources that know different people exclude each other too, in many columns.
            pair = by, self.blocks[block][0]
            sides = (
                self._together[one] & ~self._together[other] for one, other in (pair, pair[::-1])
            )
            is_skip = not inside[0][block] and all(side.sum() < SOURCE_COLUMNS for side in sides)
            yield _Candidate(block, by, Region(self.variables[by], "given"), is_skip)

    def _lacks(
        self, donors: Any, receivers: Any, all_donors: Any, all_receivers: Any, log_choices: Any
    ) -> Any:
        """Whether a region with these counts has far fewer donors than chance would give it."""
        inside, total = donors + receivers, all_donors + all_receivers
        chance = (
            _log_ways(all_donors, donors)
            + _log_ways(all_receivers, receivers)
            - _log_ways(total, inside)
        )
        return (
            _has_few_donors(donors, receivers)
            & (inside * all_donors >= _FEWEST_EXPECTED * total)
            & (_CONTRAST * donors * (total - inside) <= (all_donors - donors) * inside)
            & convincing(chance + log_choices, len(self.variables) * len(self.blocks))
        )

    @cached_property
    def _totals(self) -> tuple[np.ndarray, np.ndarray]:
        return self.donors.sum(axis=0), self.receivers.sum(axis=0)

    @cached_property
    def _together(self) -> np.ndarray:
        """For each two columns, whether some row has both."""
        given = (~np.isnan(self.values)).astype(np.float32)
        return given.T @ given > 0


def _has_few_donors(donors: Any, receivers: Any) -> Any:
    return (receivers > 0) & (donors <= _MOST_DONORS * (donors + receivers))


def _log_ways(n: Any, k: Any) -> Any:
    return -betaln(n - k + 1, k + 1) - np.log(n + 1)


def _fit(donors: np.ndarray, receivers: np.ndarray) -> np.ndarray:
    """Return the binomial log likelihood of these counts at their own rate."""
    rows = donors + receivers
    return xlogy(donors, donors) + xlogy(receivers, receivers) - xlogy(rows, rows)


def _round_cut(inside: float, outside: float, variable: Variable) -> tuple[float, float]:
    """Return the roundest number between two neighbouring values, and the first one outside."""
    low, high = sorted((inside, outside))
    top = int(np.log10(max(abs(low), abs(high)))) + 1
    units = ((power, part * 10.0**power) for power in range(top, top - 12, -1) for part in (5, 1))
    multiples = (round(np.ceil(low / unit - 1e-9) * unit, -power) for power, unit in units)
    cut = next((float(cut) + 0.0 for cut in multiples if low <= cut <= high), outside)
    if cut != inside:
        return cut, cut
    step = np.sign(outside - inside) * variable.step
    return cut, round(float(cut + step), 10) if step else float(outside)


def _with_mirrors(found: list[NoDonors]) -> list[NoDonors]:
    """Join the two findings on columns that exclude each other into one."""
    joined: list[NoDonors] = []
    for one in found:
        for position, other in enumerate(joined):
            if (
                one.region.kind == other.region.kind == "given"
                and (other.mirror, other.is_skip) == (None, one.is_skip)
                and one.region.by.column.name in other.columns
                and other.region.by.column.name in one.columns
            ):
                joined[position] = replace(other, mirror=one)
                break
        else:
            joined.append(one)
    return joined

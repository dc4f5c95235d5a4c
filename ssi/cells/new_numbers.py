"""The numbers of new rows. A row is read by its own cells and the model's rules, and no others."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ssi.cells import bounds, numbers
from ssi.cells.given import Given
from ssi.cells.notation import readings, unflagged
from ssi.cells.parsed import Parsed
from ssi.cells.rules import ColumnRule
from ssi.cells.spelling import flags, matches

_OTHER = {".": ",", ",": "."}
_MOST_DAYS = 73_050  # Beyond 200 years, a number is a date such as 931107.
_LARGEST = 1e100  # Squares and products of larger numbers overflow.


@dataclass(frozen=True)
class Numbers:
    parsed: Parsed
    doubts: dict[str, np.ndarray]  # about values that were kept: for each, its rows
    marks: frozenset[str]  # the decimal marks that some cell shows beyond doubt
    assumed: frozenset[str]  # the column's own mark, if it decided between two readings of a cell


def read_numbers(
    columns: Mapping[str, Given], rules: Mapping[str, ColumnRule], decimal: str | None
) -> dict[str, Numbers]:
    """Parse each of the `columns`. `decimal` overrides the marks that the model learned."""
    written = {
        name: _Written(given, rules[name], decimal or rules[name].notation.decimal)
        for name, given in columns.items()
    }
    votes = {
        mark: sum(column.votes() for column in written.values() if column.mark == mark)
        for mark in _OTHER
    }
    return {name: column.read(np.asarray(votes[column.mark])) for name, column in written.items()}


class _Written:
    """One column's different cells, under its own decimal mark and under the other."""

    def __init__(self, given: Given, rule: ColumnRule, mark: str) -> None:
        self.given, self.rule, self.mark = given, rule, mark
        is_text = flags(pc.not_equal(given.texts, ""))
        self.own, self.other = given.numbers.copy(), given.numbers.copy()
        self.is_gap = ~is_text & np.isnan(given.numbers)
        # A server's parser types 2.5 in one batch and leaves it as text in another, so both
        # must be read alike.
        self.is_plain = ~is_text
        self.units, self.sides = given.texts, np.zeros(len(is_text), dtype=np.int8)
        if is_text.any():
            texts = _as_a_server_reads(unflagged(given.texts.filter(is_text), rule.flags))
            if not rule.is_input:
                self.sides[is_text] = bounds.sides_of(texts, rule.missing)
                texts = bounds.without_signs(texts, self.sides[is_text])
            both = readings(texts)
            self.own[is_text], self.other[is_text] = both.under(mark), both.under(_OTHER[mark])
            self.is_gap[is_text] = numbers.gaps_among(texts, both, rule.missing)
            self.is_plain[is_text] = matches(texts, r"\s*[-+]?[\d.]+([eE][-+]?\d+)?\s*")
            self.is_plain[is_text] &= ~np.isnan(both.with_point)
            self.units = pc.replace_with_mask(given.texts, is_text, both.units)
        self.has_own = np.isfinite(self.own) & ~self.is_gap
        self.has_other = np.isfinite(self.other) & ~self.is_gap

    def votes(self) -> np.ndarray:
        """For each row: 1 if its cell shows the column's own mark, -1 if it shows the other."""
        has_fraction = self.has_own & (np.floor(self.own) < self.own) & (self.mark == ".")
        votes = np.where(self.is_plain, has_fraction, self.has_own.astype(int) - self.has_other)
        return votes[self.given.rows]

    def read(self, votes: np.ndarray) -> Numbers:
        rows, rule = self.given.rows, self.rule
        has_own, has_other = self.has_own[rows], self.has_other[rows]
        is_other = has_other & ((votes < 0) | (self.is_plain[rows] & ~has_own))
        values = np.where(is_other, self.other[rows], self.own[rows])
        is_number = has_own | has_other
        bad = {
            numbers.NOT_A_NUMBER: ~is_number & ~self.is_gap[rows],
            numbers.OTHER_MARK: is_number & np.isnan(values),
            "is too large to compute with": is_number & (np.abs(values) > _LARGEST),
        }
        if rule.is_days:
            is_date = bad.pop(numbers.NOT_A_NUMBER) | (np.abs(values) > _MOST_DAYS)
            bad["is not a number of days before the decision"] = is_date
        bad |= {reason: odd[rows] & is_number for reason, odd in self._odd_units().items()}
        values[np.logical_or.reduce([~is_number, *bad.values()])] = np.nan
        values = bounds.just_within(values, self.sides[rows], is_whole=rule.is_whole)
        parsed = numbers.without_missing(Parsed(values, bad), rule.missing, rule.notation.decimal)
        parsed = numbers.within_bounds(
            parsed, is_whole=rule.is_whole, low=rule.low, high=rule.high, codes=rule.codes
        )
        is_assumed = has_own & has_other & (self.own != self.other)[rows] & ~is_other
        shown = {
            self.mark: self.has_own & ~self.has_other,
            _OTHER[self.mark]: self.has_other & ~self.has_own,
        }
        return Numbers(
            parsed,
            self._doubts(parsed.values, is_assumed & (votes == 0)),
            marks=frozenset(mark for mark, cells in shown.items() if cells.any()),
            assumed=frozenset(self.mark if is_assumed.any() else ()),
        )

    def _odd_units(self) -> dict[str, np.ndarray]:
        unit = self.rule.notation.unit
        if unit:
            return {numbers.other_unit(unit): ~flags(pc.is_in(self.units, pa.array(["", unit])))}
        return {numbers.MIXED_SCALES: flags(pc.equal(self.units, "%")) & self.rule.is_fraction}

    def _doubts(self, values: np.ndarray, is_assumed: np.ndarray) -> dict[str, np.ndarray]:
        rule, doubts = self.rule, {}
        if not (rule.notation.is_grouped or rule.is_whole):
            is_larger = np.abs(values) > np.abs(self.other[self.given.rows])
            doubt = f"could be two numbers, and its '{_OTHER[self.mark]}' was taken for thousands"
            doubts[doubt] = is_assumed & is_larger
        if not rule.had_bounds:
            doubts[bounds.UNLEARNED] = (self.sides[self.given.rows] != 0) & ~np.isnan(values)
        if rule.fences:
            is_wild = (values < rule.fences[0]) | (values > rule.fences[1])
            doubt = "is far outside the values that the model learned from"
            doubts[doubt] = is_wild & ~np.isin(values, rule.codes)
        return doubts


def _as_a_server_reads(texts: pa.Array) -> pa.Array:
    """Turn true and false into 1 and 0, as the server's parser does in a column without text."""
    for word, digit in (("true", "1"), ("false", "0")):
        texts = pc.if_else(matches(texts, f"(?i){word}"), digit, texts)
    return texts

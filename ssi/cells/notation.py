"""Numbers as people write them: signs, currencies, thousands separators and decimal marks."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ssi.cells.spelling import flags, matches, narrow, tidy

# Loosely, a number, a date or a time: enough to tell a value from a name.
FIGURE = re.compile(r"[-+(−$€£¥\s]*[.,]?\d[\d\s.,:/'-]*(e[-+]?\d+)?[%)$€£¥\s]*", re.IGNORECASE)

_CODES = "USD|EUR|GBP|CHF|JPY|CNY|RMB|INR|CAD|AUD|BRL|SEK|NOK|DKK|PLN|CZK|kr\\.?|zł|Kč|元"
_UNIT = rf"(?:(?:US|R|A|C|HK|NZ)?\p{{Sc}}|{_CODES}|%)"
_EXPONENT = r"(?:[eE][-+]?\d+)?"
_DECORATED = (
    rf"^(?P<lead>[-+(]?) ?(?P<before>{_UNIT}?) ?(?P<sign>[-+(]?) ?"
    rf"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?{_EXPONENT})"
    rf" ?(?P<tail>[-)]?) ?(?P<after>{_UNIT}?)(?P<end>[-)]?)$"
)
_TYPOGRAPHY = str.maketrans("−–’", "--'")


@dataclass(frozen=True)
class Readings:
    """Each text's value if the decimal mark is a point, and if it is a comma. NaN: it has none."""

    with_point: np.ndarray
    with_comma: np.ndarray
    units: pa.Array

    def under(self, mark: str) -> np.ndarray:
        return self.with_point if mark == "." else self.with_comma

    def only_under(self, mark: str) -> np.ndarray:
        other = self.with_comma if mark == "." else self.with_point
        return ~np.isnan(self.under(mark)) & np.isnan(other)

    @property
    def is_number(self) -> np.ndarray:
        return ~(np.isnan(self.with_point) & np.isnan(self.with_comma))

    @property
    def is_ambiguous(self) -> np.ndarray:
        return (self.with_point < self.with_comma) | (self.with_point > self.with_comma)


def readings(texts: pa.Array) -> Readings:
    digits = pc.utf8_trim_whitespace(texts)
    signs = np.ones(len(texts))
    units = pa.repeat("", len(texts))
    decorated = ~matches(digits, rf"-?[\d.,]*{_EXPONENT}")
    if decorated.any():
        bare, signs[decorated], their_units = _undecorate(digits.filter(decorated))
        digits = pc.replace_with_mask(digits, decorated, bare)
        units = pc.replace_with_mask(units, decorated, their_units)
    return Readings(signs * _values(digits, ".", ","), signs * _values(digits, ",", "."), units)


def _undecorate(texts: pa.Array) -> tuple[pa.Array, np.ndarray, pa.Array]:
    """The digits, the sign (NaN if it makes no sense), and the currency or percent sign."""
    unusual = ~matches(texts, "[ -~€£¥]*")
    if unusual.any():
        plain = [
            tidy(narrow(text)).translate(_TYPOGRAPHY) for text in texts.filter(unusual).to_pylist()
        ]
        texts = pc.replace_with_mask(texts, unusual, pa.array(plain, pa.string()))
    texts = pc.replace_substring_regex(texts, "  +", " ")
    # A spreadsheet's accounting format shows zero as a dash beside the currency.
    texts = pc.replace_substring_regex(texts, rf"^(?:({_UNIT}) ?-|- ?({_UNIT}))$", r"0\1\2")
    captured = pc.extract_regex(texts, _DECORATED)

    def joined(*groups: str) -> pa.Array:
        parts = [pc.struct_field(captured, group) for group in groups]
        return pc.binary_join_element_wise(*parts, "").fill_null("")

    sign = joined("lead", "sign", "tail", "end")
    signs = np.select([matches(sign, r"\+?"), matches(sign, r"-|\(\)")], [1.0, -1.0], np.nan)
    return joined("digits"), signs, joined("before", "after")


def _values(digits: pa.Array, mark: str, separator: str) -> np.ndarray:
    grouped = rf"[1-9]\d{{0,2}}(?:[{separator}' ]\d{{3}})+"
    if separator == ",":
        grouped += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # Lakhs and crores: 12,34,567.
    pattern = rf"-?(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}"
    valid = matches(digits, pattern)
    plain = digits.filter(valid)
    for old, new in ((separator, ""), (" ", ""), ("'", ""), (",", ".")):
        if flags(pc.match_substring(plain, old)).any():
            plain = pc.replace_substring(plain, old, new)
    values = np.full(len(digits), np.nan)
    values[valid] = plain.cast(pa.float64()).to_numpy()
    return np.where(np.isfinite(values), values, np.nan)


def unflagged(texts: pa.Array, marks: Sequence[str]) -> pa.Array:
    """Take the `marks` that qualify a number, as the e of `4302 e` does, off it or off a `:`."""
    pattern = rf"^\s*([^\pL]*\d%?|:) ?(?:{'|'.join(map(re.escape, marks))})\s*$"
    return pc.replace_substring_regex(texts, pattern, r"\1") if marks else texts

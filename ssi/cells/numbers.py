"""Which cells of a column of numbers are gaps, and which are bad."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ssi.cells.gaps import NUMBER_GAP_WORDS
from ssi.cells.notation import Readings, readings
from ssi.cells.parsed import Parsed
from ssi.cells.spelling import flags, fold

NOT_A_NUMBER = "is not a number"
OTHER_MARK = "has another decimal mark than its column"
MIXED_SCALES = "is in a column that mixes percentages and fractions"


def other_unit(unit: str) -> str:
    return f"is not in {unit}, as the rest of its column is"


def gaps_among(texts: pa.Array, values: Readings, missing: Sequence[str]) -> np.ndarray:
    is_gap = flags(pc.is_in(texts, pa.array(missing, pa.string())))
    words = NUMBER_GAP_WORDS | {fold(code) for code in missing}
    others = np.flatnonzero(~values.is_number)
    is_gap[others] = [fold(text) in words for text in texts.take(others).to_pylist()]
    return is_gap


def without_missing(parsed: Parsed, missing: Sequence[str], decimal: str | None) -> Parsed:
    """Turn the `missing` codes into gaps. The code -999 also matches -999.0 and -999,00."""
    if not missing:
        return parsed
    codes = readings(pa.array(missing, pa.string()))
    coded = codes.under(decimal or ".")
    coded = np.where(np.isnan(coded), np.fmax(codes.with_point, codes.with_comma), coded)
    return replace(parsed, values=np.where(np.isin(parsed.values, coded), np.nan, parsed.values))


def within_bounds(
    parsed: Parsed,
    *,
    is_whole: bool,
    low: float | None,
    high: float | None,
    codes: Collection[float],
    is_positive: bool = False,
) -> Parsed:
    """Reject the values that break a rule. `codes` are no amounts, so no rule applies to them."""
    values, bad = parsed.values, dict(parsed.bad)
    is_code = np.isin(values, list(codes))
    breaches = {}
    if is_whole:
        breaches["is not a whole number"] = np.floor(values) < values
        breaches["has too many digits for a whole number"] = np.abs(values) > 2**53
    if low is not None:
        breaches[f"is below the minimum of {low:.15g}"] = values < low
    if high is not None:
        breaches[f"is above the maximum of {high:.15g}"] = values > high
    if is_positive:
        breaches["is not above 0, as the log transform needs"] = values <= 0
    for reason, breach in breaches.items():
        if (rows := breach & ~is_code).any():
            bad[reason] = rows & ~np.isnan(values)
            values = np.where(rows, np.nan, values)
    return replace(parsed, values=values, bad=bad)

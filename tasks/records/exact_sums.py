"""Sums and means that are exact, and rounded to a float only once, at the end.

Each value counts as the shortest decimal that reads as it, which is how a file writes it. So
0.1 + 0.2 - 0.3 is 0, in any order. A sum of floats would depend on the order of the rows, which
threads change, and DuckDB's cast from a float to a decimal is not exact.
"""

from decimal import MAX_PREC, Decimal, localcontext

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_MILLION = 10**6
_EXACT_FLOATS = 2**53  # a float holds every whole number below this


def subtotals_sql(value: str, condition: str) -> str:
    """Return an aggregate over the rows that meet `condition`, for `totals` to finish.

    Each value goes into the cheapest of three subtotals that holds it exactly: whole millionths,
    as for money; a decimal with room for all 17 digits of a float; or a list of the extreme rest.
    """
    is_short = f"(abs({value}) < 1e9 AND round({value} * 1e6) / 1e6 = {value})"
    fits_decimal = f"abs({value}) BETWEEN 1e-4 AND 1e10"
    return f"""struct_pack(
        count := count(CASE WHEN {condition} THEN {value} END),
        millionths := sum(CASE WHEN {condition} AND {is_short} THEN ({value} * 1e6)::BIGINT END),
        decimals := sum(CASE WHEN {condition} AND NOT {is_short} AND {fits_decimal}
                             THEN {value}::VARCHAR::DECIMAL(38, 20) END),
        extremes := list({value}) FILTER ({condition} AND NOT {is_short} AND NOT {fits_decimal})
    )"""


def totals(subtotals: pa.ChunkedArray, *, as_mean: bool) -> np.ndarray:
    """Return each record's sum or mean, or NaN if it has no value.

    Raises `OverflowError` if a sum is too large for a float.
    """
    count, millionths, decimals, extremes = subtotals.flatten()
    counts, millionths = count.fill_null(0).to_numpy(), millionths.fill_null(0)
    divisors = np.maximum(counts, 1) if as_mean else np.ones_like(counts)
    # Dividing two floats that are both exact rounds once. Nearly all records need no more.
    numerators = millionths.cast(pa.float64()).to_numpy()
    results = np.where(counts > 0, numerators / (divisors * _MILLION), np.nan)

    has_others = pc.or_(decimals.is_valid(), extremes.is_valid()).to_numpy()
    rows = np.flatnonzero(has_others | (np.abs(numerators) >= _EXACT_FLOATS))
    parts = (part.take(rows).to_pylist() for part in (millionths, decimals, extremes))
    with localcontext(prec=MAX_PREC):
        for row, short, long, extreme in zip(rows, *parts, strict=True):
            total = short.scaleb(-6) + (long or 0) + sum(map(Decimal, map(repr, extreme or ())))
            numerator, denominator = total.as_integer_ratio()
            results[row] = numerator / (denominator * int(divisors[row]))
    return results

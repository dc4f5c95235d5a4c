"""What an expression can do: each operation on arrays of floats, and the same in DuckDB's SQL.

A condition is 1 or 0, and a gap is NaN. A date counts in days from the decision.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

_FINITE = "nullif(nullif(nullif({}, 'nan'), 'inf'), '-inf')"


@dataclass(frozen=True)
class Operation:
    function: Callable[..., np.ndarray]
    sql: str = ""  # A column that needs a date is stored with the records, so it needs none.
    handles_gaps: bool = False  # otherwise a gap in any argument gives a gap

    def __call__(self, *arguments: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            result = np.asarray(self.function(*arguments), dtype=float)
        is_gap = ~np.isfinite(result)
        if not self.handles_gaps:
            is_gap |= np.isnan(arguments).any(axis=0)
        return np.where(is_gap, np.nan, result)


def _choose(test: np.ndarray, then: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    return np.select([test == 1, test == 0], [then, otherwise], np.nan)


def _days(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Return the days since 1970, or NaN where there is no such date."""
    months = ((year - 1970) * 12 + month - 1).astype(np.int64).astype("datetime64[M]")
    first, following = (
        start.astype("datetime64[D]").astype(float) for start in (months, months + 1)
    )
    is_valid = np.isin(year, range(1, 10_000)) & np.isin(month, range(1, 13))
    is_valid &= np.isin(day, range(1, 32)) & (first + day <= following)
    return np.where(is_valid, first + day - 1, np.nan)


def _months(days: np.ndarray) -> np.ndarray:
    """Return the whole months since 1970."""
    return days.astype(np.int64).astype("datetime64[D]").astype("datetime64[M]").astype(float)


OPERATIONS = {
    "+": Operation(np.add, "({0} + {1})"),
    "-": Operation(np.subtract, "({0} - {1})"),
    "*": Operation(np.multiply, "({0} * {1})"),
    "/": Operation(np.divide, "({0} / nullif({1}, 0))"),
    "%": Operation(
        lambda a, b: a - b * np.floor(a / b), "({0} - {1} * floor({0} / nullif({1}, 0)))"
    ),
    "**": Operation(np.power, _FINITE.format("pow({0}, {1})")),
    "<": Operation(np.less, "({0} < {1})::DOUBLE"),
    "<=": Operation(np.less_equal, "({0} <= {1})::DOUBLE"),
    "==": Operation(np.equal, "({0} = {1})::DOUBLE"),
    # As in SQL, a known side may settle these although the other is a gap.
    "and": Operation(
        lambda a, b: np.where((a == 0) | (b == 0), 0, a * b), "({0} = 1 AND {1} = 1)::DOUBLE", True
    ),
    "or": Operation(
        lambda a, b: np.where((a == 1) | (b == 1), 1, a + b), "({0} = 1 OR {1} = 1)::DOUBLE", True
    ),
    "if": Operation(_choose, "(CASE {0} WHEN 1 THEN {1} WHEN 0 THEN {2} END)", True),
    "abs": Operation(np.abs, "abs({0})"),
    "min": Operation(np.minimum, "(CASE WHEN {0} < {1} THEN {0} WHEN {0} >= {1} THEN {1} END)"),
    "max": Operation(np.maximum, "(CASE WHEN {0} > {1} THEN {0} WHEN {0} <= {1} THEN {1} END)"),
    "floor": Operation(np.floor, "floor({0})"),
    "round": Operation(np.round, "round_even({0}, 0)"),
    "sqrt": Operation(np.sqrt, "sqrt(CASE WHEN {0} >= 0 THEN {0} END)"),
    "log": Operation(np.log, "ln(CASE WHEN {0} > 0 THEN {0} END)"),
    "exp": Operation(np.exp, _FINITE.format("exp({0})")),
    "date": Operation(_days),
    "year": Operation(lambda days: _months(days) // 12 + 1970),
    "month": Operation(lambda days: _months(days) % 12 + 1),
}

"""The directions that a predictor must keep: the declared ones, and those that they imply."""

import math
from collections.abc import Mapping

import numpy as np

from ssi.derived.columns import Derivations
from ssi.derived.monotone import Trend, trend_of
from tasks.config.columns import Column, Range
from tasks.config.field_error import FieldError

_SIGNS = {"up": 1, "down": -1}
_WORDS = {1: "up", -1: "down"}


def directions_of(columns: Mapping[str, Column], derivations: Derivations) -> dict[str, str]:
    """Return each column's direction, or raise if one cannot be guaranteed.

    `derivations` are those that the predictors read, directly or through others.
    """
    declared = {name: column.direction for name, column in columns.items() if column.direction}
    directions: dict[str, str] = dict(declared)
    causes = dict.fromkeys(declared, "it is declared so")
    for name, column in columns.items():
        for reason, wanted in column.applies_if.items():
            if reason in declared and isinstance(wanted, Range) and column.role == "covariate":
                raise ValueError(
                    f"the direction of '{reason}' cannot be guaranteed, because '{name}' applies "
                    f"only in a range of it. Leave the direction out, or make '{name}' auxiliary"
                )
    for rising, direction in declared.items():
        for name, move in _moves(rising, columns, derivations).items():
            if move == 0 or columns[name].role != "covariate":
                continue
            if move is None or columns[name].is_category:
                raise FieldError(["derived", name], _unproven(rising, columns[name]))
            needed = _WORDS[move * _SIGNS[direction]]
            if directions.setdefault(name, needed) != needed:
                raise FieldError(
                    ["derived", name],
                    f"'{rising}' has direction: {direction}, so this needs direction: {needed}. "
                    f"But it has direction: {directions[name]}, because {causes[name]}",
                )
            causes.setdefault(name, f"'{rising}' has direction: {direction}")
    return {name: word for name, word in directions.items() if columns[name].role == "covariate"}


def _moves(
    rising: str, columns: Mapping[str, Column], derivations: Derivations
) -> dict[str, int | None]:
    """How each other derived column moves as this column alone rises."""
    trends = {
        name: Trend(
            -math.inf if column.min is None else column.min,
            math.inf if column.max is None else column.max,
            int(name == rising),
        )
        for name, column in columns.items()
    }
    for derived in derivations.columns:
        trend = trend_of(derived.expression, trends)
        if derived.is_whole:
            trend = trend._replace(low=np.floor(trend.low), high=np.ceil(trend.high))
        trends[derived.name] = trend._replace(move=1) if derived.name == rising else trend
    return {name: trends[name].move for name in derivations.names if name != rising}


def _unproven(rising: str, column: Column) -> str:
    problem = f"'{rising}' has a direction, which cannot be guaranteed through this column"
    if column.is_category:
        return f"{problem}, as a category has no order. Make it a number, or drop the direction"
    return (
        f"{problem}: as '{rising}' rises, it may move both ways, or stop being a gap. Give the "
        "columns that it reads a min, and keep a divisor above 0, as in: x / max(y, 1). "
        "Or declare the direction of this column alone"
    )

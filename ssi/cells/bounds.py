"""Bounds such as `<5` and `>=500` in a column of numbers."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ssi.cells.spelling import flags, matches

_BOUND = r"\s*(?:[<>]=?|[≤≥])\s*([-+]?[.,]?\d[\d.,' ]*(?:[eE][-+]?\d+)?%?\s*)"
_STRICT = 2

UNLEARNED = "is a bound, and was scored as the nearest number within it"


def sides_of(texts: pa.Array | pa.ChunkedArray, missing: Sequence[str] = ()) -> np.ndarray:
    """Return -2 for `<`, -1 for `<=`, 1 for `>=` and 2 for `>`. Any other cell gives 0."""
    if not (is_bound := matches(texts, _BOUND)).any():
        return np.zeros(len(texts), dtype=np.int8)
    is_bound &= ~flags(pc.is_in(texts, pa.array(missing, pa.string())))
    sides = np.where(matches(texts, ".*[>≥].*"), 1, -1)
    return (is_bound * sides * np.where(matches(texts, ".*[=≤≥].*"), 1, _STRICT)).astype(np.int8)


def without_signs(texts: pa.Array | pa.ChunkedArray, sides: np.ndarray) -> pa.Array:
    """Return the texts with only the number of each bound."""
    if not sides.any():
        return texts
    return pc.if_else(sides != 0, pc.replace_substring_regex(texts, f"^{_BOUND}$", r"\1"), texts)


def just_within(bounds: np.ndarray, sides: np.ndarray, *, is_whole: bool) -> np.ndarray:
    """Return the number that is nearest to each bound and keeps it. `<5` gives 4, or 4.99…9."""
    if not sides.any():
        return bounds
    inside = np.where(
        abs(sides) == _STRICT, np.nextafter(bounds, np.copysign(np.inf, sides)), bounds
    )
    if is_whole:
        return np.select([sides < 0, sides > 0], [np.floor(inside), np.ceil(inside)], bounds)
    return inside


def written(values: np.ndarray, sides: np.ndarray, *, is_whole: bool) -> list[str | None]:
    """Undo `just_within`: return each bound as text, and None for any other cell."""
    sides = np.sign(sides) if is_whole else sides
    is_strict = abs(sides) == _STRICT
    bounds = np.where(is_strict, np.nextafter(values, np.copysign(np.inf, -sides)), values)
    signs = {-2: "<", -1: "<=", 1: ">=", 2: ">"}
    return [
        signs[side] + repr(bound).removesuffix(".0") if side else None
        for bound, side in zip(bounds.tolist(), sides.tolist(), strict=True)
    ]

"""Long lists are cut so that the page stays small, and the page says how much it left out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

Row = TypeVar("Row")


@dataclass(frozen=True)
class Excerpt(Generic[Row]):
    shown: Sequence[Row]
    omitted: int


def first(rows: Sequence[Row], most: int) -> Excerpt[Row]:
    return Excerpt(rows[:most], max(0, len(rows) - most))


def largest(rows: Sequence[Row], most: int, size: Callable[[Row], float]) -> Excerpt[Row]:
    """The largest rows, in the order in which they came."""
    places = first(sorted(range(len(rows)), key=lambda place: -size(rows[place])), most)
    return Excerpt([rows[place] for place in sorted(places.shown)], places.omitted)

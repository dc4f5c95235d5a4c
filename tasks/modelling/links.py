"""Counts of how each source was joined to the records."""

from dataclasses import dataclass
from typing import Literal

# What stops a record from using rows that were written after its decision. `unchecked`: nothing.
Hindsight = Literal["deliveries", "time", "static", "unchecked"]


@dataclass(frozen=True)
class Link:
    """A row that several records share is counted for each of them."""

    source: str
    by: str  # the key, or the id that it is joined by
    through: str | None  # the source that gives that id
    records: int  # that have the key or the id
    matched: int  # of those, with a row in the source at any time
    late: int  # rows left out because they were delivered after the decision and its grace
    after_decision: int  # rows left out because their `time` is not before the decision day
    hindsight: Hindsight | None  # None in a project without `decided`
    # Records that were decided before the first delivery, and use it all the same.
    before_first_delivery: int = 0

    @property
    def match_rate(self) -> float | None:
        return self.matched / self.records if self.records else None

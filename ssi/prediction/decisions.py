"""Turn scores into decisions, by the user's cut-offs."""

from dataclasses import dataclass

import numpy as np

from ssi.storage import stored


@stored("decisions")
@dataclass(frozen=True)
class Decisions:
    ranges: dict[str, tuple[float, float]]  # each decision's lowest and highest score, in order
    undecided: str  # for a row that cannot be scored soundly

    def of(self, scores: np.ndarray) -> np.ndarray:
        """Return the first decision that fits each score. None fits a gap."""
        fits = [(low <= scores) & (scores <= high) for low, high in self.ranges.values()]
        return np.select(fits, list(self.ranges), self.undecided)

    @property
    def cut_offs(self) -> list[float]:
        return sorted({end for ends in self.ranges.values() for end in ends if np.isfinite(end)})

"""Conformal intervals, calibrated for each missing pattern."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ssi.prediction.sources import find_sources, known_shares
from ssi.storage import stored
from ssi.table import group_rows

_FEWEST_ROWS = 30


@stored("prediction-calibration")
@dataclass(frozen=True)
class Calibration:
    """The absolute `errors` (m,) of rows that their model had not seen, in rising order.

    `gaps` (m, p) are those rows' gaps, and `sources` (p, s) groups the columns.
    """

    errors: np.ndarray
    gaps: np.ndarray
    sources: np.ndarray

    @classmethod
    def learn(cls, errors: np.ndarray, gaps: np.ndarray) -> Self:
        order = np.argsort(np.abs(errors))
        return cls(np.abs(errors)[order], gaps[order], find_sources(gaps))

    def half_widths(self, gaps: np.ndarray, level: float) -> np.ndarray:
        """Return a half width for each row of `gaps` (n, p).

        It comes from the rows with the same gaps. When they are too few, it comes from those
        known to the same sources, and failing that from all rows.
        """
        widths = np.full(len(gaps), _conformal_quantile(self.errors, level))
        by_source = [known_shares(flags, self.sources) > 0 for flags in (self.gaps, gaps)]
        for calibrated, asked in (by_source, (self.gaps, gaps)):
            if not asked.shape[1]:
                continue
            common = self._common_patterns(calibrated, level)
            for pattern, rows in group_rows(asked):
                if pattern.tobytes() in common:
                    widths[rows] = common[pattern.tobytes()]
        return widths

    def _common_patterns(self, flags: np.ndarray, level: float) -> dict[bytes, float]:
        widths = {
            pattern.tobytes(): _conformal_quantile(self.errors[rows], level)
            for pattern, rows in group_rows(flags)
            if len(rows) >= _FEWEST_ROWS
        }
        return {pattern: width for pattern, width in widths.items() if math.isfinite(width)}


def _conformal_quantile(errors: np.ndarray, level: float) -> float:
    """Infinite when there are too few errors to promise `level`."""
    rank = max(math.ceil(level * (len(errors) + 1) - 1e-9), 1)
    return float(np.partition(errors, rank - 1)[rank - 1]) if rank <= len(errors) else math.inf

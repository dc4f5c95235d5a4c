"""Counts that are taken while every record is filled and predicted."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self


@dataclass
class Filled:
    """For a block, or for the whole day. The counters count cells, by column."""

    imputed: Counter[str] = field(default_factory=Counter)
    empty: Counter[str] = field(default_factory=Counter)
    # The labelled records that share no key or group with the fitted sample, and their total loss.
    unfitted: int = 0
    unfitted_losses: float = 0.0
    unfitted_weight: float = 0.0
    block_seconds: float = 0.0  # the time spent on work that a cluster could do

    @classmethod
    def total(cls, blocks: Sequence[Self]) -> Self:
        total = cls()
        for block in blocks:
            total.imputed.update(block.imputed)
            total.empty.update(block.empty)
            total.unfitted += block.unfitted
            total.unfitted_losses += block.unfitted_losses
            total.unfitted_weight += block.unfitted_weight
            total.block_seconds += block.block_seconds
        return total

    @property
    def unfitted_error(self) -> float | None:
        return self.unfitted_losses / self.unfitted_weight if self.unfitted else None

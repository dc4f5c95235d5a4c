"""What was counted while every record was filled and predicted."""

from collections import Counter
from dataclasses import dataclass, field

import pandas as pd


@dataclass
class Filled:
    """The counters are of cells, by column."""

    imputed: Counter[str] = field(default_factory=Counter)
    empty: Counter[str] = field(default_factory=Counter)
    needless: Counter[str] = field(default_factory=Counter)  # filled, though they seem not to apply
    # The predictions for a plain random sample, by key.
    scores: pd.DataFrame = field(default_factory=pd.DataFrame)
    # Over the labelled records that were not fitted on, and so are all held out.
    unfitted: int = 0
    unfitted_losses: float = 0.0
    block_seconds: float = 0.0  # the work that a cluster can take

    @property
    def unfitted_error(self) -> float | None:
        return self.unfitted_losses / self.unfitted if self.unfitted else None

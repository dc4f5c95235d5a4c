"""One case is a table with whole sources hidden, by one mechanism, from one seed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import zscore

from benchmarks.accuracy.tables import TABLES
from ssi.study.public_sets import FIVE_SOURCE_PATTERNS, SourcedTable, deal_patterns, hidden_sources

MECHANISMS = ("random", "dependent")

# Rows in each pattern of present sources, from the fullest pattern to the emptiest.
# Five sources: the paper's Table 1, with the source that every row has put first.
# Four: the paper's simulation, where half of the rows draw one of seven patterns.
PATTERNS = {
    5: FIVE_SOURCE_PATTERNS,
    4: {"1111": 8, "1110": 1, "1101": 1, "1011": 1, "1100": 1, "1010": 1, "1001": 1},
}


@dataclass(frozen=True)
class Case:
    """What every method is given (`X`, `y`, `held_out`), and what it is judged against."""

    table: str
    mechanism: str
    seed: int
    truth: pd.DataFrame
    hidden: pd.DataFrame
    y: pd.Series
    pattern: pd.Series
    held_out: np.ndarray

    @property
    def X(self) -> pd.DataFrame:
        return self.truth.mask(self.hidden)


def make_case(name: str, mechanism: str, seed: int) -> Case:
    rng = np.random.default_rng(seed)
    table = TABLES[name](rng)
    held_out = rng.permutation(len(table.y)) < 0.3 * len(table.y)
    pattern = deal_patterns(_score(table, mechanism, rng), PATTERNS[len(table.sources)])
    hidden = hidden_sources(table, pattern)
    return Case(name, mechanism, seed, table.X, hidden, table.y, pattern, held_out)


def _score(table: SourcedTable, mechanism: str, rng: np.random.Generator) -> np.ndarray:
    """An ordered logit's score. Dependent gaps follow the source that every row has."""
    score = rng.logistic(size=len(table.y))
    if mechanism == "dependent":
        first = pd.get_dummies(table.X[table.sources[0]], dtype=float).rank(pct=True).fillna(0.5)
        score += zscore(first.to_numpy() @ rng.normal(size=first.shape[1]))
    return score

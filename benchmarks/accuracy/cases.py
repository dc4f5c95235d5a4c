"""One case is a table with whole sources hidden, by one mechanism, from one seed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import zscore

from benchmarks.accuracy.tables import TABLES, Table

MECHANISMS = ("random", "dependent")

# Rows in each pattern of present sources, from the fullest pattern to the emptiest.
# Five sources: the paper's Table 1, with the source that every row has put first.
# Four: the paper's simulation, where half of the rows draw one of seven patterns.
_PATTERNS = {
    5: {"11111": 113, "11110": 29, "11011": 231, "11100": 220, "11000": 1161, "10000": 636},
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
    pattern = _deal_patterns(table, mechanism, rng)
    hidden = pd.DataFrame(False, index=table.X.index, columns=table.X.columns)
    for position, source in enumerate(table.sources):
        hidden.loc[pattern.str[position] == "0", source] = True
    return Case(
        name, mechanism, seed, table.X, hidden & table.X.notna(), table.y, pattern, held_out
    )


def _deal_patterns(table: Table, mechanism: str, rng: np.random.Generator) -> pd.Series:
    """An ordered logit with fixed shares: the lower a row's score, the more sources it keeps."""
    score = rng.logistic(size=len(table.y))
    if mechanism == "dependent":
        first = pd.get_dummies(table.X[table.sources[0]], dtype=float).rank(pct=True).fillna(0.5)
        score += zscore(first.to_numpy() @ rng.normal(size=first.shape[1]))
    counts = pd.Series(_PATTERNS[len(table.sources)])
    quantile = (score.argsort().argsort() + 0.5) / len(score)
    return pd.Series(counts.index[np.searchsorted(counts.cumsum() / counts.sum(), quantile)])

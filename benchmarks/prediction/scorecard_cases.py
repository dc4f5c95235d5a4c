"""The scorecard's cases: each response as a number and as an event, with two kinds of gaps."""

import numpy as np
from scipy.stats import zscore

from benchmarks.accuracy.cases import PATTERNS, Case
from benchmarks.accuracy.tables import TABLES
from ssi.study.public_sets import deal_patterns, hidden_sources

GAPS = ("random", "response")
RESPONSES = ("number", "event")

_EVENT_SHARE = 0.2

# Columns in which the response rises, and falls. In `paper` they are true by construction, and in
# the real tables they are what the subject leads one to expect.
_DIRECTIONS = {
    "paper": ("x3 x4 x5 x6 x7 x8 x9 x10", ""),
    "ames": ("Lot.Area Overall.Qual Overall.Cond area Total.Bsmt.SF Fireplaces Garage.Area", ""),
    "star": ("mathk math1 math2 read2", ""),
    "card": ("age educ IQ KWW", ""),
    "gpa": ("sat", "hsperc"),
    "pupils": ("IQ.verb IQ.perf aritPRET langPRET ses", "repeatgr"),
    "baseball": ("runs_scored saves shutouts", "earned_run_average"),
    "credit": ("Seniority Income Assets", "Amount Expenses Debt"),
}


def directions_of(table: str) -> dict[str, str]:
    up, down = _DIRECTIONS.get(table, ("", ""))
    return dict.fromkeys(up.split(), "up") | dict.fromkeys(down.split(), "down")


def scorecard_case(name: str, response: str, gaps: str, seed: int) -> Case | None:
    """Return the case, if the table has such a response. A number's event is its top fifth."""
    rng = np.random.default_rng(seed)
    table = TABLES[name](rng)
    y = table.y
    if y.dtype == "category":
        if response == "number":
            return None
        if len(y.cat.categories) > 2:
            y = (y == y.mode()[0]).astype("category")
    elif response == "event":
        y = (y > y.quantile(1 - _EVENT_SHARE)).astype("category")
    held_out = rng.permutation(len(y)) < 0.3 * len(y)
    score = rng.logistic(size=len(y))
    if gaps == "response":
        score += zscore((y.cat.codes if response == "event" else y).rank().to_numpy())
    pattern = deal_patterns(score, PATTERNS[len(table.sources)])
    hidden = hidden_sources(table, pattern)
    return Case(name, f"{response}-{gaps}", seed, table.X, hidden, y, pattern, held_out)

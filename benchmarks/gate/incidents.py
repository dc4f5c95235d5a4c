"""Ways in which a day's deliveries go wrong."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.gate.lender import Files

Incident = Callable[[Files], Files]

SPOILT_DAY = 2


def _in_file(source: str, spoil: Callable[[Any], pd.DataFrame | str]) -> Incident:
    return lambda files: files | {source: spoil(files[source])}


def _changed(source: str, column: str, change: Callable[[pd.Series], Any]) -> Incident:
    """Change a column in the rows that are new on the spoilt day, or in all of the bureau's."""

    def spoil(rows: pd.DataFrame) -> pd.DataFrame:
        is_new = (rows.iloc[:, 0].str[1:4].astype(int) == SPOILT_DAY) | (source == "bureau")
        new = rows[is_new]
        return pd.concat([rows[~is_new], new.assign(**{column: change(new[column])})])

    return _in_file(source, spoil)


def _fewer_defaults(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[(rows["default"] == 0) | (rows["default"].cumsum() % 5 == 0)]


def _scaled(source: str, column: str, factor: float, share: float = 1) -> Incident:
    def change(cells: pd.Series) -> pd.Series:
        return cells.mask(np.arange(len(cells)) < max(1, share * len(cells)), cells * factor)

    return _changed(source, column, change)


def _shuffled(cells: pd.Series) -> np.ndarray:
    return np.random.default_rng(0).permutation(cells)


INCIDENTS: dict[str, Incident] = {
    "one response × 300,000": _scaled("income", "income", 3e5, 0),
    "one response × 100": _scaled("income", "income", 100, 0),
    "one response × 10": _scaled("income", "income", 10, 0),
    "responses × 100": _scaled("income", "income", 100),
    "responses × 12": _scaled("income", "income", 12),
    "responses × 1.3": _scaled("income", "income", 1.3),
    "responses × 1.1": _scaled("income", "income", 1.1),
    "responses against the wrong keys": _changed("income", "income", _shuffled),
    "one covariate cell × 500,000": _scaled("form", "rent", 5e5, 0),
    "a covariate × 100": _scaled("form", "rent", 100),
    "a covariate × 1.3": _scaled("form", "rent", 1.3),
    "a covariate in thousands": _scaled("form", "rent", 0.001),
    "a fifth of a covariate × 100": _scaled("form", "rent", 100, 0.2),
    "a heavy-tailed covariate × 100": _scaled("card", "spent", 100),
    "a heavy-tailed covariate × 3": _scaled("card", "spent", 3),
    "a covariate all 0": _scaled("form", "age", 0),
    "a covariate left blank": _changed("form", "rent", lambda _: None),
    "a category recoded": _changed("form", "region", lambda cells: "R" + cells.astype(str)),
    "two columns swapped": _in_file(
        "card", lambda rows: rows.rename(columns={"spent": "arrears", "arrears": "spent"})
    ),
    "a snapshot's column × 1.1": _scaled("bureau", "score", 1.1),
    "a snapshot with only its header": _in_file("bureau", lambda rows: rows[:0]),
    "a snapshot with half its rows": _in_file("bureau", lambda rows: rows[::2]),
    "a file cut in its last number": _in_file("income", lambda rows: rows.to_csv(index=False)[:-5]),
    "a snapshot's values against the wrong keys": _in_file(
        "bureau", lambda rows: rows.assign(id=_shuffled(rows["id"]))
    ),
    "a snapshot's column against the wrong keys": _changed("bureau", "score", _shuffled),
    "a snapshot under absent: none loses 60% of its rows": _in_file(
        "debts", lambda rows: rows[np.arange(len(rows)) % 5 < 2]
    ),
    "blank link ids": _changed("form", "account", lambda _: None),
}
# For a project whose response is the class.
INCIDENTS_OF_A_CLASS: dict[str, Incident] = {
    "four in five defaults dropped": _in_file("income", _fewer_defaults),
    "four in five defaults turned to 0": _in_file(
        "income",
        lambda rows: rows.assign(default=rows["default"] * (rows["default"].cumsum() % 5 == 0)),
    ),
}

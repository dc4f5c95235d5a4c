"""A lender's daily deliveries from five sources. The data is synthetic.

The missing patterns and their sizes are those of Lan, Chen, Zou and Tsai (arXiv 2205.07302,
Table 1), whose own data is private.
"""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import NDArray

from ssi_examples.applicants import draw_applicants
from ssi_examples.files import write_config, write_delivery

LAST_DAY = date(2026, 1, 31)
# From the least known applicants to the best known.
PATTERN_SIZES = {
    ("shopping",): 636,
    ("card", "shopping"): 1161,
    ("card", "shopping", "phone"): 220,
    ("card", "shopping", "bureau", "fraud"): 231,
    ("card", "shopping", "phone", "bureau"): 29,
    ("card", "shopping", "phone", "bureau", "fraud"): 113,
}
# The column of each source that grows when an applicant is delivered again.
UPDATED_COLUMN = {
    "card": "credit_union",
    "shopping": "shopping_amount",
    "phone": "phone_totalsum",
    "bureau": "payment_amount",
    "fraud": "approval_number",
}
UPDATED_SHARE = 0.005


def write(folder: Path, applicants: int = 2390, days: int = 7) -> date:
    """Write the project into `folder`, and return the last day that has deliveries."""
    rng = np.random.default_rng(0)
    config = write_config("credit", folder)
    book = _book(applicants, days, rng).rename_axis(config.key)
    for name, source in config.all_sources.items():
        knows = np.array(
            [name in sources or source is config.response for sources in PATTERN_SIZES]
        )
        known = book[knows[book["pattern"]]]
        block, arrival = known[list(source.columns)], known["arrival"].to_numpy()
        for day in range(days):
            rows = block[arrival == day]
            if name in UPDATED_COLUMN:
                rows = pd.concat([_updates(block[arrival < day], UPDATED_COLUMN[name], rng), rows])
            delivered = LAST_DAY - timedelta(days - 1 - day)
            write_delivery(rows, folder / str(source.path).format(date=delivered))
    return LAST_DAY


def _book(count: int, days: int, rng: Generator) -> pd.DataFrame:
    """All applicants, each with a pattern and a day of arrival, keyed in order of arrival."""
    book = draw_applicants(count, rng)
    sizes = np.array(list(PATTERN_SIZES.values()))
    ends = np.round(count * sizes.cumsum() / sizes.sum())
    book["pattern"] = np.searchsorted(ends, book["footprint"].rank(method="first"))
    book["arrival"] = _arrivals(book["pattern"], days)
    book = book.sort_values("arrival", kind="stable")
    return book.set_axis([f"A{number:05}" for number in range(1, count + 1)])


def _arrivals(patterns: pd.Series, days: int) -> NDArray[np.intp]:
    """Half of every pattern on the first day and the rest evenly, so coverage stays steady."""
    alike = patterns.groupby(patterns)
    place_in_pattern = (alike.cumcount() + 0.5) / alike.transform("size")
    return np.searchsorted(np.linspace(0.5, 1, days)[:-1], place_in_pattern)


def _updates(earlier: pd.DataFrame, column: str, rng: Generator) -> pd.DataFrame:
    count = int(np.ceil(UPDATED_SHARE * len(earlier)))
    rows = earlier.iloc[np.sort(rng.choice(len(earlier), count, replace=False))]
    grown = np.floor(1.05 * rows[column]) + 1
    return rows.assign(**{column: grown.astype(rows[column].dtype)})

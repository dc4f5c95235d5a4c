"""A synthetic project of loans and their accounts' events, with 20 summaries."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

LAST_DAY = date(2025, 12, 31)
HISTORY_DAYS, DECISION_DAYS, DELIVERIES = 720, 100, 20
WINDOWS = {"30d": 30, "90d": 90, "ever": None}
IN_EACH_WINDOW = [
    ("count", "value"),
    ("sum", "value"),
    ("mean", "balance"),
    ("min", "balance"),
    ("max", "value"),
]
SUMMARIES = {
    f"{function}_{window}": {function: column} | ({"days": days} if days else {})
    for window, days in WINDOWS.items()
    for function, column in IN_EACH_WINDOW
} | {
    "std_90d": {"std": "balance", "days": 90},
    "distinct_90d": {"distinct": "kind", "days": 90},
    "fees_90d": {"sum": "value", "days": 90, "where": {"kind": "fee"}},
    "first_ever": {"first": "balance"},
    "last_ever": {"last": "balance"},
}


def write(folder: Path, records: int, events: int, row_id: bool) -> None:
    """The deliveries are `static`, so that all three ways to compute see the same events."""
    random, end = np.random.default_rng(0), pd.Timestamp(LAST_DAY)
    (folder / "events").mkdir(parents=True)
    loans = {
        "loan": np.arange(records),
        "account": random.permutation(records),
        "decided": end - pd.to_timedelta(random.integers(0, DECISION_DAYS, records), unit="D"),
        "loss": random.normal(size=records),
    }
    pd.DataFrame(loans).to_parquet(folder / "loans.parquet")
    count, span = events // DELIVERIES, HISTORY_DAYS // DELIVERIES
    for number in range(DELIVERIES):
        day = LAST_DAY - timedelta(span * (DELIVERIES - 1 - number))
        # No two events share a second, so that all agree on which is last.
        seconds = 2 * np.sort(random.choice(span * 43_200, count, replace=False))[::-1] + 2
        # A few rows belong to the time of the delivery before, which makes work for our checks.
        seconds[: count // 1000] += span * 43_200 + 1
        rows = {
            "event": number * count + np.arange(count),
            "account": random.integers(0, records, count),
            "booked": pd.Timestamp(day) - pd.to_timedelta(seconds, unit="s"),
            "value": random.lognormal(5, 1, count).round(2),
            "balance": random.normal(2000, 900, count).round(2),
            "kind": random.choice(["credit", "withdrawal", "card", "fee"], count),
        }
        pd.DataFrame(rows).to_parquet(folder / f"events/{day}.parquet")
    source = {
        "path": "events/{date}.parquet",
        "join": "account",
        "row_id": "event" if row_id else None,
        "static": True,
        "absent": "none",
        "time": "booked",
        "columns": {"booked": "date", "value": "number", "balance": "number", "kind": "category"},
        "summaries": SUMMARIES,
    }
    settings = {
        "name": "events",
        "key": "loan",
        "decided": "decided",
        "response": {"path": "loans.parquet", "column": "loss"},
        "sources": {
            "loans": {"path": "loans.parquet", "columns": {"decided": "date", "account": "id"}},
            "events": source,
        },
    }
    (folder / "ssi.yaml").write_text(yaml.safe_dump(settings, sort_keys=False), "utf-8")

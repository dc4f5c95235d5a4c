"""A bank's raw tables: loans, links, cards, bureau snapshots and transactions. All are synthetic.

What happens after a default shows in the later rows, as it would in a real bank's tables.
"""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

from ssi_examples.files import write_config, write_delivery

LAST_DAY = date(2025, 12, 31)
MONTH_ENDS = pd.date_range("2023-12-31", LAST_DAY, freq="ME")
CLIENTS, LOANS = 1500, 1800


def write(folder: Path) -> date:
    """Write the project into `folder`, and return the last day that has deliveries."""
    rng = np.random.default_rng(0)
    write_config("loans", folder)
    clients = _clients(rng)
    loans = _loans(clients, rng)
    clients["failed"] = loans.groupby("client_id")["failed"].min()
    data = folder / "data"
    write_delivery(_applications(loans), data / "loans.csv")
    write_delivery(_holders(clients, rng), data / "holders.csv")
    write_delivery(clients[["born", "sex"]].rename_axis("ID"), data / "clients.csv")
    write_delivery(_cards(clients, rng), data / "cards.csv")
    for day in MONTH_ENDS[::3]:
        write_delivery(_bureau(clients, day, rng), data / f"bureau/{day.date()}.csv")
    events = _transactions(clients[clients["banks_here"]], rng)
    for month, rows in events.groupby(MONTH_ENDS.searchsorted(events["booked"])):
        write_delivery(rows, data / f"transactions/{MONTH_ENDS[month].date()}.csv")
    return LAST_DAY


def _days_before_the_end(rng: Generator, least: int, most: int, count: int) -> pd.DatetimeIndex:
    return pd.Timestamp(LAST_DAY) - pd.to_timedelta(rng.integers(least, most, count), unit="D")


def _clients(rng: Generator) -> pd.DataFrame:
    """`care` and `means` are hidden traits, which each table shows in part."""
    care, means = rng.normal(size=(2, CLIENTS))
    housing = np.digitize(means + rng.normal(size=CLIENTS), [0, 1.3])
    return pd.DataFrame(
        {
            "account_id": [f"K{number:04}" for number in rng.permutation(CLIENTS)],
            "born": _days_before_the_end(rng, 22 * 365, 70 * 365, CLIENTS),
            "sex": rng.choice(["female", "male"], CLIENTS),
            "housing": np.take(["rent", "mortgage", "owned"], housing),
            "care": care,
            "means": means,
            "was_late": rng.random(CLIENTS) < expit(-0.5 - 1.5 * care),
            "in_bureau": rng.random(CLIENTS) < 0.8,
            "banks_here": rng.random(CLIENTS) < 0.7,
        },
        pd.Index([f"C{number:04}" for number in range(CLIENTS)], name="client_id"),
    )


def _loans(clients: pd.DataFrame, rng: Generator) -> pd.DataFrame:
    chosen = rng.permutation(np.arange(LOANS) % CLIENTS)
    loans = clients.iloc[chosen].reset_index()
    loans["applied_on"] = _days_before_the_end(rng, 0, 730, LOANS).sort_values()
    size = rng.normal(size=LOANS)
    loans["amount"] = np.exp(8.5 + 0.3 * loans["means"] + 0.5 * size).round(-2).astype(int)
    left = np.exp(11.3 + 0.3 * loans["means"] + 0.4 * rng.normal(size=LOANS)).round(-3)
    loans["mortgage_left"] = left.where(loans["housing"] == "mortgage", 0).astype(int)
    risk = expit(-2.2 - 1.2 * loans["care"] - 0.6 * loans["means"] + 0.5 * size)
    failed = loans["applied_on"] + pd.to_timedelta(rng.integers(30, 180, LOANS), unit="D")
    loans["failed"] = failed.where((rng.random(LOANS) < risk) & (failed <= pd.Timestamp(LAST_DAY)))
    return loans.set_axis(pd.Index([f"L{n:04}" for n in range(1, LOANS + 1)], name="loan_id"))


def _applications(loans: pd.DataFrame) -> pd.DataFrame:
    is_old = loans["applied_on"].dt.year < LAST_DAY.year
    statuses = np.array([["current", "repaid"], ["arrears", "written off"]])
    return loans[["applied_on", "account_id", "amount", "housing", "mortgage_left"]].assign(
        applied_on=loans["applied_on"].dt.strftime("%d.%m.%Y"),
        status=statuses[loans["failed"].notna().astype(int), is_old.astype(int)],
    )


def _holders(clients: pd.DataFrame, rng: Generator) -> pd.DataFrame:
    """Some accounts can also be used by a second client."""
    owners = clients.reset_index()[["account_id", "client_id"]]
    users = owners.assign(client_id=np.roll(owners["client_id"], 1))[rng.random(CLIENTS) < 0.15]
    holders = pd.concat([owners.assign(role="owner"), users.assign(role="user")])
    return holders.set_index("account_id").sort_index(kind="stable")


def _cards(clients: pd.DataFrame, rng: Generator) -> pd.DataFrame:
    """Nobody gets a card after a default, so a later card would give the outcome away."""
    cards = pd.DataFrame(
        {
            "issued": _days_before_the_end(rng, 0, 1200, CLIENTS),
            "card_limit": np.exp(7.8 + 0.5 * clients["means"]).round(-2).astype(int),
        },
        clients.index,
    )
    return cards[(rng.random(CLIENTS) < 0.55) & ~(cards["issued"] > clients["failed"])]


def _bureau(clients: pd.DataFrame, day: pd.Timestamp, rng: Generator) -> pd.DataFrame:
    has_failed = clients["failed"] <= day
    score = 620 + 45 * clients["care"] - 120 * has_failed + rng.normal(0, 30, CLIENTS)
    months = np.exp(3 + 0.4 * clients["care"] + rng.normal(0, 0.3, CLIENTS))
    months = months.where(clients["was_late"], -7).mask(has_failed, 0)
    months = months.mask(rng.random(CLIENTS) < 0.03, -9)
    table = pd.DataFrame({"score": score, "months_since_late": months})
    return table.round().astype(int)[clients["in_bureau"]]


def _transactions(clients: pd.DataFrame, rng: Generator) -> pd.DataFrame:
    """From half a year before the first loan. Some accounts are seldom used."""
    counts = rng.poisson(rng.choice([6, 60], len(clients), p=[0.15, 0.85]))
    events = clients.loc[clients.index.repeat(counts)].reset_index()
    count = len(events)
    events["booked"] = _days_before_the_end(rng, 0, 915, count)
    events["kind"] = rng.choice(["credit", "withdrawal", "fee"], count, p=[0.35, 0.55, 0.1])
    usual = events["kind"].map({"credit": 1500, "withdrawal": 700, "fee": 10})
    events["value"] = (usual * np.exp(0.4 * events["means"] + rng.normal(0, 0.5, count))).round(2)
    level = 2500 + 900 * events["care"] + 700 * events["means"]
    level -= 3000 * (events["booked"] > events["failed"])
    events["balance"] = (level + rng.normal(0, 1200, count)).round(2)
    events = events.sort_values("booked", kind="stable", ignore_index=True)
    return events[["account_id", "booked", "kind", "value", "balance"]].rename_axis("trans_id")

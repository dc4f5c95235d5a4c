"""The records in SQL against a literal version, on random tables; and what time may not change."""

import numpy as np
import pandas as pd
import pytest

from tasks.records.census import Census
from tests.lender import Lender, cells, day
from tests.tasks.records.literal_records import FUNCTIONS, literal_records

DELIVERIES = (4, 9, 10, 16)
DATES = ("applied", "booked", "issued", "entered", "noted", "ends", "failed")


def settings_of(seed):
    """Each seed has another mix of the sources' fields."""
    moves = [
        {"row_id": "move", "where": {"state": "done"}},
        {"absent": "none", "grace_days": 2},
        {"delivery": "snapshot", "absent": "none"},
        {"row_id": "move", "static": True},
    ][seed]
    summaries = {function: {function: "value", "days": 5} for function in FUNCTIONS} | {
        "spent": {"sum": "value", "where": {"kind": "out"}},
        "kinds": {"distinct": "kind"},
        "last_kind": {"last": "kind"},
        "idle": {"max": "booked"},
        "usual_age": {"mean": "booked", "days": 9},
    }
    sources = {
        "application": {"columns": {"applied": "date", "account": "id", "amount": "number"}},
        "owner": {"join": "account", "where": {"role": "owner"}, "columns": {"client": "id"}},
        "bureau": {
            "join": "client",
            "delivery": ("changes", "snapshot")[seed % 2],
            "grace_days": seed // 2,
            "columns": {"score": "number"},
        },
        "cards": {
            "join": "client",
            "time": "issued",
            "columns": {"issued": "date", "cap": "number"},
        },
        "moves": {
            "join": "account",
            "time": "booked",
            "columns": {"booked": "date", "value": "number", "kind": "category"},
            "summaries": summaries,
            **moves,
        },
    }
    return {
        "name": "lender",
        "key": "loan",
        "decided": "applied",
        "response": {"path": "application/{date}.csv", "column": "outcome"},
        "sources": {
            name: {"path": f"{name}/{{date}}.csv"} | source for name, source in sources.items()
        },
    }


def with_more_dates(settings, seed):
    """The settings with `until`, `known_on` and `within_days`, in another mix for each seed."""
    cards, moves = settings["sources"]["cards"], settings["sources"]["moves"]
    for source, known_on in ((cards, "noted"), (moves, "entered")):
        source["columns"] |= {"ends": "date", known_on: "date"}
        source |= {"until": "ends"} | ({"known_on": known_on} if seed != 1 else {})
    moves.pop("where", None)
    response = {
        "path": "events/{date}.csv",
        "column": "outcome",
        "from": "failed",
        "within_days": 4,
    }
    response |= {"absent": ("unknown", "none")[seed % 2]}
    return settings | {"response": response | {"delivery": ("changes", "snapshot")[seed // 2]}}


def random_tables(seed):
    random = np.random.default_rng(seed)

    def ids(prefix, among, count, *, unique=False):
        return [f"{prefix}{number}" for number in random.choice(among, count, replace=not unique)]

    def numbers(count):
        return np.where(random.random(count) < 0.15, np.nan, random.normal(0, 99, count).round(2))

    def delivery(name, number):
        return {
            "application": {
                "loan": ids("L", 60, 20, unique=True),
                "applied": random.integers(0, 20, 20),
                "account": np.where(random.random(20) < 0.1, None, ids("A", 22, 20)),
                "amount": numbers(20),
                "outcome": numbers(20),
            },
            "owner": {
                "account": ids("A", 20, 12, unique=True),
                "client": ids("C", 12, 12),
                "role": random.choice(["owner", "user"], 12, p=[0.8, 0.2]),
            },
            "bureau": {"client": ids("C", 12, 7, unique=True), "score": numbers(7)},
            "cards": {
                "client": ids("C", 12, 8),
                "issued": random.integers(-3, number + 2, 8),
                "cap": numbers(8),
            },
            "moves": {
                "move": ids("M", 300, 120, unique=True),
                "account": ids("A", 20, 120),
                "booked": random.integers(-5, number + 2, 120),
                "value": numbers(120),
                "kind": random.choice(["in", "fee", "OUT" if number % 2 else "out"], 120),
                "state": random.choice(["done", "void"], 120, p=[0.8, 0.2]),
            },
        }[name]

    tables = {
        name: pd.concat(
            [
                pd.DataFrame(delivery(name, number)).assign(delivered=number)
                for number in DELIVERIES
            ],
            ignore_index=True,
        )
        for name in settings_of(0)["sources"]
    }

    def later(days, most, blank=0.0):
        return (days + random.integers(-1, most, len(days))).mask(random.random(len(days)) < blank)

    cards, moves, loans = tables["cards"], tables["moves"], tables["application"]
    again = cards.sample(24, random_state=seed).assign(delivered=random.choice(DELIVERIES, 24))
    cards = pd.concat([cards, again], ignore_index=True).sort_values("delivered", kind="stable")
    return tables | {
        "cards": cards.assign(noted=later(cards.issued, 5), ends=later(cards.issued, 12, 0.4)),
        "moves": moves.assign(entered=later(moves.booked, 5), ends=later(moves.booked, 9, 0.4)),
        "events": loans[["loan", "delivered"]]
        .assign(failed=later(loans.applied, 9, 0.3))
        .sample(frac=0.8, random_state=seed)
        .sort_index(),
    }


def deliver(lender, tables):
    for name, table in tables.items():
        dated = table.assign(
            **{date: table[date].map(day, "ignore") for date in table if date in DATES}
        )
        for number, rows in dated.groupby("delivered"):
            lender.write(f"{name}/{day(number)}.csv", rows.drop(columns="delivered"))
    return lender


@pytest.mark.slow
@pytest.mark.parametrize("has_more_dates", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_records_equal_the_literal_version(tmp_path, seed, has_more_dates):
    settings, tables = settings_of(seed), random_tables(seed)
    settings = with_more_dates(settings, seed) if has_more_dates else settings
    lender = deliver(Lender(tmp_path).configure(settings), tables)
    for today in (17, 9):
        actual, expected = cells(lender.records(today)), literal_records(settings, tables, today)
        assert list(actual.index) == list(expected.index)
        assert actual.pop("last_kind").str.lower().fillna("").tolist() == (
            expected.pop("last_kind").fillna("").tolist()
        )
        if has_more_dates:
            actual["outcome"] = actual["outcome"].map({"no": 0, "yes": 1})
        expected = expected.drop(columns=["account", "client"]).astype(float)
        assert expected.notna().any().all()
        pd.testing.assert_frame_equal(
            actual[expected.columns].astype(float), expected, check_names=False, rtol=1e-12
        )


def test_nothing_from_after_its_decision_changes_a_record(tmp_path):
    settings, tables, decided = settings_of(0), random_tables(7), 9
    past = {
        name: table.query(f"delivered <= {decided}") if name != "application" else table
        for name, table in tables.items()
    }
    for name, time in (("cards", "issued"), ("moves", "booked")):
        past[name] = past[name].query(f"{time} < {decided}")
    # A row that is corrected in time to a later day is withdrawn, which is news from before.
    tables["moves"].loc[tables["moves"].booked >= decided, "move"] += "late"

    whole, cut = (
        deliver(Lender(tmp_path / name).configure(settings), given).records(17)
        for name, given in (("whole", tables), ("cut", past))
    )
    is_early = (whole.decided <= pd.Timestamp(day(decided))).to_numpy()
    early, late = (
        [cells(records)[rows].astype(str) for records in (whole, cut)]
        for rows in (is_early, ~is_early)
    )
    for table in (*early, *late):
        table["last_kind"] = table["last_kind"].str.lower()
    pd.testing.assert_frame_equal(*early)
    assert not late[0].equals(late[1])


def test_backfilled_day_equals_the_run_on_that_day(tmp_path):
    settings, tables = settings_of(1), random_tables(8)
    so_far = {name: table.query("delivered <= 10") for name, table in tables.items()}
    then = deliver(Lender(tmp_path / "then").configure(settings), so_far).records(10)
    later = deliver(Lender(tmp_path / "later").configure(settings), tables)
    later.records(17)
    backfilled = later.records(10)
    assert len(then) > 10
    assert (Census([backfilled]).digest, backfilled.links) == (Census([then]).digest, then.links)

"""What the checks see when a day's records are paired with those of the day before."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from tasks.modelling.assessment.figures import Estimate
from tasks.modelling.findings import ImputationScore
from tasks.verdict import models
from tests.lender import Lender, day
from tests.tasks.verdict.days import Days

SETTINGS = """
name: lender
key: id
response: {path: "outcome/{date}.csv", column: default, type: category, delivery: snapshot}
sources:
  form:
    path: form/{date}.csv
    columns: {account: id, rent: number}
  bureau:
    path: bureau/{date}.csv
    delivery: snapshot
    columns: {score: number, loans: integer}
  debts:
    path: debts/{date}.csv
    delivery: snapshot
    absent: none
    columns: {owed: number}
  payments:
    path: payments.csv
    join: account
    summaries: {paid: {sum: value}}
    columns: {value: number}
"""
FIRST, DAILY = 600, 60


def people(count=FIRST + 12 * DAILY):
    random = np.random.default_rng(0)
    risk = random.normal(size=count)
    return pd.DataFrame(
        {
            "id": [f"L{number}" for number in range(count)],
            "account": [f"A{number}" for number in range(count)],
            "day": np.maximum((np.arange(count) - FIRST) // DAILY + 1, 0),
            "rent": random.lognormal(7, 0.3, count).round(2),
            "score": (600 - 40 * risk + random.normal(0, 20, count)).round(2),
            "loans": random.poisson(np.exp(0.5 * risk)),
            "owed": np.where(random.random(count) < 0.4, random.lognormal(7, 1, count), np.nan),
            "value": random.lognormal(4, 0.5, count).round(2),
            "default": np.where(risk + random.normal(size=count) > 1.9, "yes", "no"),
        }
    )


def deliver(folder, number, everyone, **spoil):
    """Write a day's files. `spoil` has a function for each source that is to be changed."""
    known = everyone[everyone.day <= number].assign(applied=day(number))
    files = {
        "form": known.loc[known.day == number, ["id", "account", "rent", "applied"]],
        "bureau": known[["id", "score", "loans"]],
        "debts": known[["id", "owed"]].dropna(),
        "outcome": known[["id", "default"]],
        "payments": pd.concat([everyone[["account", "value"]].drop_duplicates("account")] * 3),
    }
    for source, rows in files.items():
        name = "payments.csv" if source == "payments" else f"{source}/{day(number)}.csv"
        Lender(folder).write(name, rows.pipe(spoil.get(source, pd.DataFrame.copy)))
    return day(number)


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    days = Days(Lender(tmp_path_factory.mktemp("first")).configure(SETTINGS).folder)
    assert days.judge(deliver(days.folder, 0, people())) == []
    return days


@pytest.fixture
def days(first, tmp_path):
    return first.copy(tmp_path / "lender")


def shuffled(column):
    return lambda rows: rows.assign(**{column: np.random.default_rng(0).permutation(rows[column])})


def is_kept(rows):
    return (rows.default == "no") | (rows.index % 5 == 0)


def found(days, number, everyone, **spoil):
    concerns = days.judge(deliver(days.folder, number, everyone, **spoil))
    return [(one.severity, one.place.file.partition("/")[0], one.column) for one in concerns]


INCIDENTS = {
    "none": ({}, []),
    "a few records that take one value": (
        {"bureau": lambda rows: rows.assign(score=rows.score.mask(rows.index < 40, rows.score[9]))},
        [],
    ),
    "wrong keys": (
        {"bureau": shuffled("id")},
        [("attention", "bureau", "score")],
    ),
    "defaults dropped": (
        {"outcome": lambda rows: rows[is_kept(rows)]},
        [("attention", "outcome", "default")],
    ),
    "defaults cleared": (
        {"outcome": lambda rows: rows.assign(default=rows.default.where(is_kept(rows), "no"))},
        [("attention", "outcome", "default")],
    ),
    "rows lost under absent none": (
        {"debts": lambda rows: rows[rows.index % 5 < 2]},
        [("attention", "debts", None)],
    ),
    "events lost": (
        {"payments": lambda rows: rows.drop_duplicates("account")},
        [("attention", "payments.csv", None)],
    ),
    "keys spelled another way": (
        {"debts": lambda rows: rows.assign(id=rows.id.mask(rows.index % 2 == 0, "X" + rows.id))},
        [("attention", "debts", None)],
    ),
    "blank link ids": (
        {"form": lambda rows: rows.assign(account=None)},
        [("attention", "form", "account")],
    ),
    "a column half blank": (
        {"bureau": lambda rows: rows.assign(score=rows.score.where(rows.index % 5 < 2))},
        [("attention", "bureau", "score")],
    ),
    "a thin delivery": (
        {"bureau": lambda rows: rows[(rows.index < FIRST) | (rows.index % 2 == 0)]},
        [("warning", "bureau", None)],
    ),
}


@pytest.mark.parametrize(("spoil", "expected"), INCIDENTS.values(), ids=INCIDENTS)
def test_incident_is_found_in_its_own_file_alone(days, spoil, expected):
    concerns = found(days, 1, people(), **spoil)
    worst = min((severity for severity, *_ in concerns), default=None)
    assert [concern for concern in concerns if concern[0] == worst] == expected


AS_OF_DECISIONS = {
    "none": ({}, []),
    "a small update": ({"bureau": lambda rows: rows.assign(score=rows.score + rows.index % 3)}, []),
    "only the day's applicants": ({"bureau": lambda rows: rows[FIRST:]}, []),
    "wrong keys": (
        {"bureau": shuffled("id")},
        [("attention", "bureau", "score"), ("attention", "bureau", "loans")],
    ),
    "the oldest rows lost": ({"bureau": lambda rows: rows[400:]}, [("attention", "bureau", None)]),
    "rows lost under absent none": INCIDENTS["rows lost under absent none"],
    "earlier people in another unit": (
        {
            "bureau": lambda rows: rows.assign(
                score=rows.score.mask(rows.index < 50, rows.score / 9)
            )
        },
        [("attention", "bureau", "score")],
    ),
}


@pytest.fixture(scope="module")
def decided(tmp_path_factory):
    settings = SETTINGS.replace("rent: number", "rent: number, applied: date") + "decided: applied"
    days = Days(Lender(tmp_path_factory.mktemp("decided")).configure(settings).folder)
    assert days.judge(deliver(days.folder, 0, people())) == []
    return days


@pytest.mark.parametrize(("spoil", "expected"), AS_OF_DECISIONS.values(), ids=AS_OF_DECISIONS)
def test_snapshot_is_tested_though_earlier_records_do_not_read_it(
    decided, tmp_path, spoil, expected
):
    days = decided.copy(tmp_path / "lender")
    deliver(days.folder, 1, people(), **spoil)
    concerns = found(days, 2, people())  # A sound day does not hide the one before it.
    assert [concern for concern in concerns if concern[0] == "attention"] == expected


def test_wrong_keys_are_seen_where_many_records_share_each_value(days):
    everyone = people().assign(score=lambda rows: rows.score.round(-1))
    assert ("attention", "bureau", "score") not in found(days, 1, everyone)
    [concern, *_] = days.judge(deliver(days.folder, 2, everyone, bureau=shuffled("score")))
    assert concern.column == "score"
    assert concern.figures.startswith("their correlation with default fell in size from 0.")


def test_column_that_is_new_each_day_is_not_taken_for_wrong_keys(days):
    def redrawn(rows):
        return rows.assign(owed=np.random.default_rng(1).lognormal(7, 1, len(rows)))

    assert found(days, 1, people(), debts=redrawn) == []


def test_accepted_change_in_a_snapshot_is_known_again_after_ordinary_days(days):
    everyone = people()
    everyone.loc[everyone.day.isin([1, 2, 4]), "score"] += 70
    alarms = [found(days, number, everyone) for number in (1, 2, 3, 4)]
    assert alarms == [[("attention", "bureau", "score")], [], [], []]


def test_source_that_always_comes_a_day_late_is_warned_of_once(days):
    def late(rows):
        return rows[:-DAILY].assign(score=rows.score + 0.01)

    alarms = [found(days, number, people(), bureau=late) for number in (1, 2)]
    assert alarms == [[("warning", "bureau", None)], []]


def test_a_group_counts_once(days):
    everyone = people(FIRST + 20)
    # Five clients with high rents, and four applications each.
    everyone.loc[FIRST:, ["account", "rent"]] = [(f"B{n // 4}", 1350 + n // 4) for n in range(20)]
    alone = days.copy(days.folder.with_name("alone"))
    assert found(alone, 1, everyone) == [("attention", "form", "rent")]
    Lender(days.folder).configure(SETTINGS + "group: account")
    assert found(days, 1, everyone) == []


def test_redefined_summary_is_not_compared_with_its_former_values(days):
    Lender(days.folder).configure(SETTINGS.replace("{sum: value}", "{count: value}"))
    assert found(days, 1, people()) == []
    assert days.last.baseline.redefined == ("paid",)


def test_todays_findings_come_first_and_then_the_largest(days):
    everyone = people()
    everyone.loc[everyone.day == 1, "rent"] *= 1000
    deliver(days.folder, 1, everyone)
    everyone.loc[everyone.day == 2, "rent"] *= 1.5
    everyone.loc[everyone.day == 2, "score"] *= 100
    concerns = days.judge(deliver(days.folder, 2, everyone))
    assert [concern.place.file for concern in concerns] == [
        f"bureau/{day(2)}.csv",
        f"form/{day(2)}.csv",
        f"form/{day(1)}.csv",
    ]


@pytest.mark.parametrize(
    ("gain", "imputation_error", "before", "severities"),
    [
        (Estimate(0.3, 0.05, 0.2, 0.4), 0.6, {}, []),
        (Estimate(0.01, 0.002, 0.006, 0.014), 1.1, {}, []),
        (Estimate(0.0, 0.01, -0.02, 0.02), 0.6, {}, ["attention"]),
        (Estimate(0.0, 0.1, -0.2, 0.2), 0.6, {}, ["warning"]),
        (Estimate(0.0, 0.01, -0.02, 0.02), 0.6, {"prediction_error_relative": 1}, ["warning"]),
        (None, 2, {}, ["attention"]),
        (None, 2, {"imputation_error": 2, "mean_imputation_error": 1}, ["warning"]),
    ],
)
def test_model_or_imputer_that_adds_nothing(gain, imputation_error, before, severities):
    findings = SimpleNamespace(
        assessment=SimpleNamespace(quality=SimpleNamespace(figures={"gain": gain})),
        imputation=SimpleNamespace(
            score=ImputationScore(imputation_error, 0.1), mean=ImputationScore(1, 0.1)
        ),
    )
    pairing = SimpleNamespace(baseline=SimpleNamespace(metrics=before))
    concerns = models.against_the_average(pairing, SimpleNamespace(findings=findings))
    assert [concern.severity for concern in concerns] == severities

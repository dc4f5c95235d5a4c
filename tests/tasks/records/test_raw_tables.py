"""Records from raw tables, in small cases whose right values can be read off."""

import sqlite3
from contextlib import closing

import pandas as pd
import pytest
import yaml

from tasks.common.errors import DataError
from tasks.config import ReadOptions
from tasks.records.census import Census
from tasks.records.join import read_records
from tasks.tables import read_chunked
from tasks.warehouse import connect, deliveries_of, quarantine, temporary_rows
from tests.lender import Lender, cells, day

LOANS = """\
loan,applied,account,amount,status
1,2026-01-10,a,100,A
2,2026-01-10,b,200,b
3,2026-01-20,a,300,C
4,2026-01-20,,400,A
"""
SETTINGS = """
name: lender
key: loan
decided: applied
response:
  {path: loans.csv, column: bad, from: status, type: category, recode: {A: no, B: yes, C: no}}
sources:
  loans: {path: loans.csv, columns: {applied: date, account: id, amount: number}}
"""
MOVES = """
  moves:
    path: moves/{date}.csv
    join: account
    time: booked
    columns: {booked: date, value: number}
    summaries: {n: {count: value, days: 5}, top: {max: value, days: 5}}
"""


@pytest.fixture
def lender(tmp_path):
    lender = Lender(tmp_path).configure(SETTINGS)
    lender.write("loans.csv", LOANS)
    return lender


def column(records, name):
    return [None if pd.isna(value) else value for value in cells(records)[name]]


def test_day_has_the_keys_decided_up_to_it_and_counts_those_without_a_date(lender):
    lender.write("loans.csv", LOANS + "5,,c,500,A\n")
    records = lender.records(9)
    assert records.keys.tolist() == ["1", "2"]
    assert (column(records, "bad"), list(records.covariates)) == (["no", "yes"], ["amount"])
    assert records.undecided == 1
    assert "no applied in loans were left out: 1" in records.warnings[0]


def test_quarantined_keys_are_not_said_to_lack_a_date(lender):
    lender.configure(SETTINGS.replace("{path: loans.csv, column: bad", "{path: y.csv, column: bad"))
    loans = LOANS + "".join(f"{key},2026-01-10,a,100,A\n" for key in range(10, 300))
    loans += "5,,c,500,A\n6,2026-01-10,c,1,A\n"
    lender.write("y.csv", loans)
    lender.write("loans.csv", loans + "6,2026-01-10,c,2,A\n")
    records = lender.records(9)
    assert records.undecided == 1
    assert "no applied in loans were left out: 1." in records.warnings[0]
    assert records.warnings[1] == "Keys whose rows in loans are all in quarantine were left out: 1."


def test_young_record_is_not_learned_from(lender):
    lender.configure(SETTINGS.replace("recode:", "matures_days: 10, recode:"))
    young, mature = lender.records(28), lender.records(29)
    assert (column(young, "bad"), young.immature) == (["no", "yes", None, None], 2)
    assert (young.warnings, mature.immature, mature.positive) == ((), 0, "yes")
    assert "sets no record aside" in mature.warnings[0]


def test_window_includes_its_first_day_and_not_the_decision_day(lender):
    lender.configure(SETTINGS + MOVES)
    lender.write("moves/2026-01-01.csv", "account,booked,value\nb,2025-12-01,1\n")
    lender.write(
        "moves/2026-01-10.csv",
        "account,booked,value\na,2026-01-04 23:59,9\na,2026-01-05,1\na,2026-01-09 23:59,2\n"
        "a,2026-01-09 23:59,2\na,2026-01-10 00:00,8\n",
    )
    lender.write("moves/2026-01-11.csv", "account,booked,value\na,2026-01-08,7\n")
    records = lender.records(30)
    assert (column(records, "n"), column(records, "top")) == (
        [3, 0, 0, None],
        [2, None, None, None],
    )
    assert column(records, "rows_in_moves_5d") == ["some", "none", "none", None]
    assert records.unknown()["top"].tolist() == [False, False, False, True]
    link = records.links[1]
    assert (link.records, link.matched, link.late, link.after_decision) == (3, 3, 1, 1)
    assert (records.rows_behind["top"].tolist(), records.warnings) == ([3, 0, 0, 0], ())


def test_rows_that_a_later_file_repeats_get_a_warning(lender):
    lender.configure(SETTINGS + MOVES)
    for number in (7, 8):
        lender.write(f"moves/{day(number)}.csv", "account,booked,value\na,2026-01-07,1\n")
    [warning] = lender.records(30).warnings
    assert "first moves/2026-01-09.csv, repeat 1 row " in warning


def test_events_that_end_long_before_a_decision_get_a_warning(lender):
    lender.configure(SETTINGS + MOVES)
    lender.write("moves/2026-01-09.csv", "account,booked,value\n" + "a,2026-01-08,1\n" * 20)
    [warning] = lender.records(30).warnings
    assert "end on 2026-01-08, over 5 days before the decision of 1 record." in warning


def test_source_without_a_delivery_is_unknown_even_if_it_is_complete(lender):
    lender.configure(SETTINGS + MOVES + "    absent: none")
    assert lender.records(30).unknown()[["n", "top"]].all(axis=None)
    lender.write("moves/2026-01-01.csv", "account,booked,value\n")
    assert column(lender.records(30), "n") == [0, 0, 0, None]
    assert len(lender.records(0)) == 0


@pytest.mark.parametrize("levels", [16, 50])
def test_spellings_of_a_level_count_as_one_distinct_value(lender, levels):
    lender.configure(SETTINGS + MOVES.replace("number", "category").replace("max:", "distinct:"))
    for number, name in ((7, "shop"), (8, "SHOP")):
        rows = "".join(f"a,{day(number)},{name}{level}\n" for level in range(levels))
        lender.write(f"moves/{day(number)}.csv", "account,booked,value\n" + rows)
    assert column(lender.records(9), "top") == [levels, None]


def test_later_row_that_fails_where_warns_or_with_a_row_id_ends_the_earlier(lender):
    source = "  b: {path: 'b/{date}.csv', join: account, where: {st: on}, columns: {x: number}"
    lender.write("b/2026-01-01.csv", "account,st,x\na,on,5\nb,on,6\nb,off,7\n")
    lender.write("b/2026-01-15.csv", "account,st,x\na,off,0\n")
    kept = lender.configure(SETTINGS + source + "}").records(30)
    assert column(kept, "x") == [5, 6, 5, None]
    assert "For 2 records, a later file of b" in kept.warnings[0]
    ended = lender.configure(SETTINGS + source + ", row_id: account}").records(30)
    assert (column(ended, "x"), ended.warnings) == ([5, 6, None, None], ())


def test_event_without_a_time_is_quarantined(lender):
    lender.configure(SETTINGS + MOVES)
    lender.write(
        "moves/2026-01-01.csv", "account,booked,value\na,,1\na,31.12.25,2\na,2026-01-08,3\n"
    )
    typed_deliveries = lender.ingest(30)[1].typed_deliveries
    with connect(lender.project.warehouse_path) as warehouse:
        assert quarantine(warehouse, typed_deliveries)["line"].tolist() == [2, 3]
    assert column(lender.records(30), "n")[0] == 1


def test_several_rows_for_a_record_are_an_error_that_shows_both_remedies(lender):
    lender.configure(SETTINGS + "  orders: {path: o.csv, join: account, columns: {sum: number}}")
    lender.write("o.csv", "account,sum\na,1\na,1\nz,1\nz,2\n")
    assert column(lender.records(30), "sum") == [1, None, 1, None]
    lender.write("o.csv", "account,sum\na,1\na,2\n")
    with pytest.raises(DataError, match=r"(?s)o\.csv.*'a' has several.*'summaries'.*'time"):
        lender.records(30)


def test_record_without_a_card_has_none_but_one_without_the_link_is_unknown(lender):
    lender.configure(
        SETTINGS
        + "  cards: {path: c.csv, join: account, absent: none, columns: {card: id, cap: number}}\n"
        + "  uses: {path: u.csv, join: card, columns: {used: number}}"
    )
    lender.write("c.csv", "account,card,cap\na,k,5\n")
    lender.write("u.csv", "card,used\nk,\n")
    records = lender.records(30)
    assert column(records, "rows_in_cards") == ["some", "none", "some", None]
    assert records.unknown()["cap"].tolist() == [False, False, False, True]
    assert records.unknown()["used"].tolist() == [True, False, True, True]


def test_codes_and_conditions_leave_no_value_and_no_gap(lender):
    columns = {
        "owns": "category",
        "debt": {"type": "number", "applies_if": {"owns": "yes"}},
        "late": {"type": "integer", "min": 0, "missing": "-9", "codes": {-7: "never"}},
    }
    source = yaml.safe_dump(
        {"path": "b.csv", "columns": columns}, default_flow_style=True, width=999
    )
    lender.configure(f"{SETTINGS}  bureau: {source}")
    lender.write("b.csv", "loan,owns,debt,late\n1,Yes,5,-7.0\n2,no,0,3\n3,Yes,,-9\n")
    records = lender.records(30)
    assert (column(records, "debt"), column(records, "late")) == (
        [5, None, None, None],
        [None, 3, None, None],
    )
    assert column(records, "late_code") == ["never", "has a value", None, None]
    assert records.unknown()[["debt", "late"]].sum(axis=1).tolist() == [0, 0, 2, 2]


def test_date_after_the_decision_is_a_sign_of_hindsight(lender):
    cards = "  cards: {path: c.csv, join: account, columns: {issued: date}"
    lender.write("c.csv", "account,issued\na,2026-01-15\n")
    [warning] = lender.configure(SETTINGS + cards + "}").records(30).warnings
    assert "In 1 record, issued of cards is after the decision" in warning
    records = lender.configure(SETTINGS + cards + ", time: issued}").records(30)
    assert (column(records, "issued"), records.warnings) == ([None, None, 5, None], ())


def test_link_that_matches_few_warns_with_its_rate(lender):
    lender.configure(SETTINGS + "  other: {path: o.csv, join: account, columns: {x: number}}")
    lender.write("o.csv", "account,x\nA,1\nz,2\n")
    few, nearly = lender.records(30).warnings
    assert "matches 0 of 3 records (0.0%)" in few
    assert "would match 2 more records" in nearly


def test_records_of_a_group_are_held_out_together(lender):
    rows = "".join(f"{n},2026-01-01,g{n % 20},1,{'AB'[n % 2]}\n" for n in range(200))
    lender.write("loans.csv", LOANS.splitlines()[0] + "\n" + rows)
    alone = lender.records(0)
    together = lender.configure(SETTINGS + "group: account").records(0)
    assert set(pd.Series(together.held_out).groupby(together.groups).mean()) == {0, 1}
    assert Census([together]).digest != Census([alone]).digest


def test_without_decided_a_record_counts_as_decided_on_the_next_day(lender):
    lender.configure(SETTINGS.replace("decided: applied", "") + MOVES)
    lender.write("moves/2026-01-10.csv", "account,booked,value\na,2026-01-10,1\na,2026-01-11,2\n")
    records = lender.records(9)
    assert (column(records, "applied"), column(records, "top")) == (
        [1, 1, -9, -9],
        [1, None, 1, None],
    )


def test_dated_query_fetches_missed_days_and_keeps_earlier_answers(lender):
    query = "SELECT * FROM scores WHERE seen = '{date}'"
    source = f'{{database: b.db, query: "{query}", join: account, columns: {{score: number}}}}'
    lender.configure(f"{SETTINGS}  bureau: {source}")
    with closing(sqlite3.connect(lender.folder / "b.db", isolation_level=None)) as database:
        database.executescript(
            "CREATE TABLE scores (account, seen, score); INSERT INTO scores VALUES "
            "('b', '2026-01-09', 1), ('a', '2026-01-10', 2), ('a', '2026-01-11', 3)"
        )
        lender.ingest(8)
        database.execute("UPDATE scores SET score = 99 WHERE account = 'b'")
    lender.ingest(8)
    assert column(lender.records(19), "score") == [2, 1, 3, None]


def test_required_delivery_without_rows_fails_the_day(lender):
    lender.configure(SETTINGS + MOVES + "    required: true")
    lender.write("moves/2026-01-01.csv", "account,booked,value\n")
    with pytest.raises(DataError, match="no rows, and moves is required on 2026-01-01"):
        lender.ingest(0)


@pytest.mark.parametrize(("setting", "count"), [("", 3), ("    row_id: move", 2)])
def test_given_files_join_the_stored_rows_and_change_nothing(lender, setting, count):
    lender.configure(SETTINGS + MOVES)
    lender.write("moves/2026-01-09.csv", "move,account,booked,value\nm,a,2026-01-08,9\n")
    stored = deliveries_of(lender.ingest(8))
    lender.write("loans", "loan,applied,account,amount\nnew,2026-01-11,a,7\n")
    lender.write("new", "move,account,booked,value\nm,a,2026-01-08,1\nn,a,2026-01-10,2\n")
    project = lender.configure(SETTINGS + MOVES + setting).project
    config, before = project.config, project.warehouse_path.read_bytes()
    with temporary_rows.unchanged(project.warehouse_path) as warehouse:
        typed_deliveries = {source: [] for source in config.all_sources}
        for typed in temporary_rows.typed_as_stored(warehouse, config, stored):
            typed_deliveries[typed.delivery.source].append(typed)
        for source, file in (("loans", "loans"), ("moves", "new")):
            raw = read_chunked(lender.folder / file, ReadOptions(), name=file)
            typed_deliveries[source].append(
                temporary_rows.typed_as_given(warehouse, config, source, raw)[0]
            )
        records = read_records(warehouse, config, typed_deliveries, day(8), keys=["new"])
    assert (column(records, "amount"), column(records, "n")) == ([7], [count])
    assert project.warehouse_path.read_bytes() == before

"""`until`, `known_on` and `within_days`, in small cases whose right values can be read off."""

from datetime import date

import pandas as pd
import pytest

from tasks.commands.score_sources import SourceFile, new_records
from tasks.common.errors import PipelineError
from tasks.modelling.definitions import redefinitions
from tasks.tables.choices import NO_CHOICES
from tests.lender import Lender, cells, day

SETTINGS = """
name: lender
key: loan
decided: applied
response: {path: outcomes.csv, column: bad, from: failed, within_days: 10}
sources:
  loans: {path: loans.csv, columns: {applied: date, amount: number}}
"""
RATINGS = """
  ratings:
    path: ratings.csv
    time: begins
    until: ends
    known_on: entered
    columns: {begins: date, ends: date, entered: date, rating: number}
"""
HEADER = "loan,begins,ends,entered,rating\n"


@pytest.fixture
def lender(tmp_path):
    """Loans 1 to 6 were decided on 10 January, and loan 7 a day later."""
    lender = Lender(tmp_path).configure(SETTINGS)
    applied = [day(9)] * 6 + [day(10)]
    lender.write("loans.csv", pd.DataFrame({"loan": range(1, 8), "applied": applied, "amount": 5}))
    lender.write("outcomes.csv", "loan,failed\n1,2026-01-12\n2,\n")
    return lender


def column(records, name):
    return [None if pd.isna(value) else value for value in cells(records)[name]]


def response_with(settings):
    return SETTINGS.replace("within_days: 10", f"within_days: 10, {settings}")


def test_row_counts_from_when_it_was_recorded_to_its_last_day(lender):
    rows = """\
1,2026-01-01,2026-01-09,2026-01-01,1
2,2026-01-01,2026-01-10,2026-01-01,2
3,2026-01-01,,2026-01-09 23:59,3
4,2026-01-01,9999-12-31,2026-01-01,4
4,2026-01-05,,2026-01-10,40
5,2026-01-01,,2026-01-01,5
5,2026-01-03,2026-01-06,2026-01-03,50
6,2026-01-01,,2026-01-05,6
6,2026-01-01,,2026-01-02,60
"""
    lender.configure(SETTINGS + RATINGS).write("ratings.csv", HEADER + rows)
    records = lender.records(19)
    assert column(records, "rating") == [None, 2, 3, 4, 5, 6, None]
    assert list(records.covariates) == ["amount", "begins", "entered", "rating"]
    assert (records.links[1].after_decision, records.warnings) == (1, ())


def test_row_with_a_bad_end_or_no_recording_date_does_not_count(lender):
    rows = "1,2026-01-01,soon,2026-01-01,1\n2,2026-01-01,,,2\n3,2026-01-01,,2026-01-01,3\n"
    lender.configure(SETTINGS + RATINGS + "checks: {max_bad_share: 0.9}")
    lender.write("ratings.csv", HEADER + rows)
    assert column(lender.records(19), "rating")[:3] == [None, None, 3]
    assert lender.ingest(19)[1].typed_deliveries[0].faults == 2


def test_row_that_is_sent_again_with_its_end_has_ended(lender):
    lender.configure(SETTINGS + RATINGS.replace("ratings.csv", "ratings/{date}.csv"))
    opened = "".join(f"{loan},2026-01-01,,2026-01-01,{loan}\n" for loan in (1, 2))
    lender.write("ratings/2026-01-02.csv", HEADER + opened)
    lender.write("ratings/2026-01-06.csv", HEADER + "1,2026-01-01,2026-01-05,2026-01-01,1\n")
    assert column(lender.records(19), "rating")[:2] == [None, 2]


def test_record_whose_rows_have_all_ended_has_none_and_is_not_unknown(lender):
    summaries = "    summaries: {held: {count: rating}, best: {max: rating}}\n"
    lender.configure(SETTINGS + RATINGS + summaries)
    rows = "1,2026-01-01,2026-01-05,2026-01-01,1\n2,2026-01-01,,2026-01-01,2\n"
    lender.write("ratings.csv", HEADER + rows)
    records = lender.records(19)
    assert column(records, "held")[:3] == [0, 1, None]
    assert column(records, "rows_in_ratings")[:3] == ["none", "some", None]


def test_end_alone_chooses_among_rows_and_refuses_two_valid_ones(lender):
    source = "  cards: {path: cards.csv, until: ends, columns: {ends: date, cap: number}}\n"
    rows = "loan,ends,cap\n1,2026-03-01,10\n1,2026-01-05,20\n"
    lender.configure(SETTINGS + source).write("cards.csv", rows)
    records = lender.records(19)
    assert (column(records, "cap")[0], records.warnings) == (10, ())
    lender.write("cards.csv", rows + "1,,30\n")
    with pytest.raises(PipelineError, match="several different rows"):
        lender.records(19)


def test_scored_files_are_cut_off_like_deliveries(lender):
    rows = """\
1,2026-01-01,,2026-01-01,1
1,2026-01-02,2026-01-04,2026-01-02,2
1,2026-01-03,,2026-01-15,3
"""
    lender.configure(SETTINGS + RATINGS).write("ratings.csv", HEADER + rows)
    files = [SourceFile(name, lender.folder / f"{name}.csv") for name in ("loans", "ratings")]
    with new_records(lender.project, files, NO_CHOICES, day(19)) as new:
        assert column(new.join.block(0, 2), "rating") == [1, None]


def test_event_within_the_horizon_is_yes_once_the_horizon_is_over(lender):
    rows = "1,2026-01-10\n2,2026-01-20 18:00\n3,2026-01-21\n4,\n5,2026-01-09\n7,2026-01-12\n"
    lender.write("outcomes.csv", "loan,failed\n" + rows)
    records = lender.records(19)
    assert column(records, "bad") == ["yes", "yes", "no", "no", None, None, None]
    assert (records.positive, records.immature) == ("yes", 1)
    assert records.warnings == (
        "In 1 record, failed is before the decision. Such a record has no response.",
    )
    assert column(lender.records(18), "bad") == [None] * 7
    assert column(lender.records(20), "bad")[6] == "yes"


def test_list_of_events_needs_absent_none(lender):
    lender.write("outcomes.csv", "loan,failed\n1,2026-01-12\n2,2026-02-01\n")
    records = lender.records(19)
    assert column(records, "bad") == ["yes", "no", *[None] * 5]
    assert "no row for 4 records" in records.warnings[0] and "absent: none" in records.warnings[0]

    lender.configure(response_with('absent: none, format: "%d/%m/%y"'))
    lender.write("outcomes.csv", "loan,failed\n1,12/01/26\n1,01/03/26\n2,01/02/26\n")
    records = lender.records(19)
    assert (column(records, "bad"), records.warnings) == (["yes", *["no"] * 5, None], ())


@pytest.mark.parametrize("absent", ["unknown", "none"])
def test_unreadable_event_is_no_response_rather_than_no(lender, absent):
    lender.configure(response_with(f"absent: {absent}") + "checks: {max_bad_share: 0.9}")
    lender.write("outcomes.csv", "loan,failed\n1,2026-01-12\n2,2026-13-45\n3,\n")
    records = lender.records(19)
    assert (column(records, "bad")[:3], records.warnings) == (["yes", None, "no"], ())


def test_old_export_is_warned_of_unless_an_event_shows_that_it_is_recent(lender):
    assert "within_days sets no record aside" in lender.records(60).warnings[0]
    lender.write("outcomes.csv", "loan,failed\n1,2026-01-12\n2,\n3,2026-02-01\n")
    assert lender.records(60).warnings == ()


def test_month_as_the_decision_is_its_first_day(lender):
    lender.configure(SETTINGS.replace("applied: date", 'applied: {type: date, format: "%b-%Y"}'))
    lender.write("loans.csv", "loan,applied,amount\n1,Dec-2025,5\n")
    assert lender.records(19).decided.dt.date.tolist() == [date(2025, 12, 1)]


@pytest.mark.parametrize(
    ("old", "new", "redefined"),
    [
        ("within_days: 10", "within_days: 11", "bad"),
        ("    known_on: entered\n", "", "rating"),
        ("ends: date", "ends: {type: date, from: closed}", "rating"),
    ],
)
def test_changed_dates_redefine_their_columns(lender, old, new, redefined):
    before = lender.configure(SETTINGS + RATINGS).project.config
    after = lender.configure((SETTINGS + RATINGS).replace(old, new)).project.config
    assert redefined in redefinitions(before, after)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("until: ends", "until: rating", "until.*not a column of type date"),
        ("until: ends", "until: begins", "a column of its own"),
        ("entered: date", 'entered: {type: date, format: "%Y-%m"}', "known_on.*with a day"),
        ("until: ends", "until: ends\n    summaries: {left: {max: ends}}", "no model sees 'ends'"),
        ("decided: applied", "", "within_days.*needs 'decided'"),
        ("within_days: 10", "within_days: 10, type: number", "is a category"),
        ("within_days: 10", "within_days: 10, recode: {a: b, c: d}", "classes are no and yes"),
        ("within_days: 10", "within_days: 10, format: soon", "format.*is not a format"),
        ("within_days: 10", "absent: none", "goes with 'within_days'"),
    ],
)
def test_settings_that_cannot_work_are_refused(lender, old, new, message):
    with pytest.raises(PipelineError, match=message):
        _ = lender.configure((SETTINGS + RATINGS).replace(old, new)).project

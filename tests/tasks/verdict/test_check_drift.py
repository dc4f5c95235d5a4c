import pandas as pd

from tasks.check_drift import check_drift
from tasks.history.day import Day
from tasks.records.samples import Samples
from tests.clinic import day


def drift(clinic, number):
    with clinic.joined(number) as table:
        samples = Samples(clinic.project.config, table)
        return check_drift.__wrapped__(
            Day(clinic.project, day(number)), clinic.ingest(number), samples
        )


def test_ordinary_days_do_not_drift(clinic):
    assert [drift(clinic, number) for number in (1, 2, 3, 4)] == [[]] * 4


def test_feed_that_went_half_empty_is_named(clinic):
    clinic.configure("sources.lab.delivery", "snapshot")
    everyone = pd.concat([clinic.delivered("lab", number) for number in (1, 2, 3)])
    clinic.deliver("lab", 3, everyone)
    clinic.deliver("lab", 4, everyone[::2])
    [warning] = drift(clinic, 4)
    assert "coverage of lab fell from 100.0%" in warning


def test_column_that_went_blank_is_named(clinic):
    clinic.deliver("lab", 4, clinic.delivered("lab", 1).assign(iron=None))
    assert drift(clinic, 4) == [
        "Drift: the coverage of iron fell from 100.0% to 40.0% of the records."
    ]


def test_change_of_units_in_one_small_delivery_is_seen(clinic):
    rows = clinic.delivered("lab", 3)
    clinic.deliver("lab", 3, rows.assign(sugar=rows.sugar * 100))
    [warning] = drift(clinic, 3)
    assert "distribution of sugar" in warning


def test_recoded_category_is_seen(clinic):
    clinic.deliver("ward", 3, clinic.delivered("ward", 3).assign(unit="N"))
    [warning] = drift(clinic, 3)
    assert "distribution of unit" in warning


def test_thin_delivery_is_seen_among_many_older_records(clinic):
    clinic.deliver("lab", 3, clinic.delivered("lab", 3)[::2])
    [warning] = drift(clinic, 3)
    assert "coverage of lab fell from 100.0%" in warning
    assert warning.endswith("new records.")


def test_source_that_always_comes_a_day_late_does_not_drift(clinic):
    second = clinic.delivered("lab", 2)
    clinic.deliver("lab", 2, clinic.delivered("lab", 1)[-60:])
    clinic.deliver("lab", 1, clinic.delivered("lab", 1)[:-60])
    clinic.deliver("lab", 3, second)
    assert drift(clinic, 3) == []

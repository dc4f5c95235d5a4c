"""The checks behind a day's verdict, on columns whose faults are known."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from tasks.common.errors import Place
from tasks.modelling.assessment.figures import Estimate
from tasks.modelling.sampling import Sampling
from tasks.verdict import leaks, models, values
from tasks.verdict.baseline_day import BaselineDay
from tasks.verdict.cells import ColumnValues
from tasks.verdict.models import against_the_average
from tasks.verdict.pairing import PairedColumn

CHANCE = 1e-4


def cells(*deliveries):
    """Each delivery brings new keys."""
    files = [f"{number}.csv" for number, own in enumerate(deliveries) for _ in own]
    column = pd.concat(map(pd.Series, deliveries), ignore_index=True)
    column = column if column.dtype.kind in "fi" else column.astype("category")
    keys = pd.Index([f"k{row}" for row in range(len(files))])
    return ColumnValues(
        column.set_axis(keys), pd.Series(pd.Categorical(files, list(dict.fromkeys(files))), keys)
    )


def told(then, now):
    found = [*values.unlike_values("x", then, now, CHANCE)]
    return [str(concern) for concern in found]


def amounts(count, seed=0):
    return np.random.default_rng(seed).lognormal(7, 0.5, count)


@pytest.mark.parametrize("count", [3, 10, 300])
def test_other_units_are_seen_in_a_delivery_of_any_size(count):
    [sentence] = told(cells(amounts(600)), cells(amounts(600), 100 * amounts(count, 1)))
    assert sentence.startswith(f"1.csv, column x: {count} new values are about")


def test_only_the_bad_one_of_several_deliveries_is_named():
    later = [amounts(50, 1), amounts(50, 2) / 1000, amounts(50, 3)]
    [sentence] = told(cells(amounts(600)), cells(amounts(600), *later))
    assert sentence.startswith("2.csv")


def test_part_of_a_file_in_other_units_is_seen():
    spoilt = amounts(200, 1) * np.repeat([100, 1], [10, 190])
    [sentence] = told(cells(amounts(600)), cells(amounts(600), spoilt))
    assert "10 of its 200 values are far outside" in sentence


def test_column_that_comes_blank_is_seen():
    [sentence] = told(cells(amounts(600)), cells(amounts(600), np.full(40, np.nan)))
    assert "40 of 40 cells are empty (100%, up from 0%)" in sentence


def test_recoded_category_is_seen():
    earlier = ["North", "South"] * 100
    [sentence] = told(cells(earlier), cells(earlier, ["N"] * 30))
    assert "100.0% are 'N', up from 0.0%" in sentence


def test_slow_drift_is_excused_by_the_last_deliveries():
    days = [amounts(100, day) * 1.02**day for day in range(60)]
    assert told(cells(*days[:-1]), cells(*days)) == []
    assert told(cells(np.concatenate(days[:20])), cells(np.concatenate(days[:20]), days[-1]))


def test_changes_to_a_few_unusual_people_are_no_fault():
    then = cells(np.sort(amounts(600)))
    files = then.files.cat.add_categories("1.csv")
    files.iloc[-50:] = "1.csv"
    assert told(then, ColumnValues(then.values * np.repeat([1, 1.01], [550, 50]), files)) == []
    assert told(then, ColumnValues(then.values * np.repeat([1, 100], [550, 50]), files))


@pytest.mark.parametrize("draw", ["normal", "lognormal", "standard_cauchy", "poisson"])
def test_ordinary_deliveries_raise_hardly_an_alarm(draw):
    sample = getattr(np.random.default_rng(0), draw)
    alarms = 0
    for count in [3, 10, 30, 100] * 25:
        earlier = sample(size=300)
        then, now = cells(earlier), cells(earlier, sample(size=count))
        alarms += bool(told(then, now) or list(values.wild_values("x", then, now, "id")))
    assert alarms <= 1


def test_wild_cell_that_was_accepted_is_not_raised_again():
    earlier = np.append(amounts(600), 1e9)
    now = cells(earlier, amounts(50, 1))
    assert len(list(values.wild_values("x", None, now, "id"))) == 1
    assert list(values.wild_values("x", cells(earlier), now, "id")) == []


def test_leak_is_seen_in_any_type_and_a_strong_covariate_is_none():
    generator = np.random.default_rng(0)
    number = pd.Series(generator.normal(size=500))
    label = pd.Series(np.where(number > 1, "bad", "good"), dtype="category")
    strong = number + 0.15 * generator.normal(size=500)

    def is_leak(covariate, response):
        return leaks.leak(Place("a.csv"), covariate, response) is not None

    assert is_leak(-np.exp(number), number)
    assert is_leak(label.cat.rename_categories(["written off", "open"]), label)
    assert is_leak(number, label)
    assert not any(is_leak(strong, response) for response in (number, label))
    assert not is_leak(label, number)


def test_error_that_jumps_or_vanishes_is_a_concern():
    usual, each = np.random.default_rng(0).chisquare(1, 200), Sampling.of(np.arange(200))
    assert "has jumped" in str(models.jump(5 * usual, usual, each))
    assert "too good to be true" in str(models.jump(1e-20 * usual, usual, each))
    assert models.jump(1.3 * usual, usual, each) is None


@pytest.mark.parametrize(("accepted", "today", "alarms"), [(1, 3, 1), (3, 3, 0), (3, 12, 1)])
def test_poor_fit_passes_if_the_latest_accepted_records_fit_as_poorly(accepted, today, alarms):
    losses = [amounts(600), accepted * amounts(30, 1), today * amounts(60, 2)]
    then, now = cells(*losses[:2]), cells(*losses)
    response = PairedColumn("response", "y", now, then)
    found = models.unpredictable(response, then.values, now.values.iloc[630:])
    assert [concern.place.file for concern in found] == ["2.csv"] * alarms


def test_level_that_few_rows_have_is_kept_from_alerts():
    earlier = ["North", "South"] * 100
    names = ["Person 1"] * 9
    [concern] = values.unlike_values("x", cells(earlier), cells(earlier, names), CHANCE)
    assert "Person" in str(concern)
    assert "Person" not in concern.without_values


def test_accepted_wild_cell_may_grow_with_the_days():
    days = np.append(amounts(600), 1e9)
    assert list(values.wild_values("x", cells(days), cells(days + 1), "id")) == []


def test_day_without_origins_does_not_look_fully_filled():
    now = cells(np.where(np.arange(500) % 5 < 3, np.nan, amounts(500)))
    table = now.values[:400].to_frame("x")
    none = table.iloc[:, :0]
    trusted = BaselineDay(None, table, none, none, frozenset(), has_response=True, model=None)
    assert told(ColumnValues(trusted.observed("x"), trusted.files("lab")), now) == []


def test_a_few_values_in_another_unit_are_seen_in_a_snapshot():
    then = cells(amounts(600))
    now = ColumnValues(then.values * np.repeat([3, 1], [9, 591]), then.files)
    [sentence] = told(then, now)
    assert "the values of 9 records are about 3 times larger than before" in sentence


def test_rare_class_is_judged_by_its_ratio():
    def outcomes(count, defaults):
        return ["yes"] * defaults + ["no"] * (count - defaults)

    then, now = cells(outcomes(6000, 400)), cells(outcomes(6000, 400), outcomes(400, 5))
    for is_response, severity in ((True, "attention"), (False, "warning")):
        [concern] = values.unlike_values("x", then, now, CHANCE, is_response)
        assert (concern.severity, concern.figures) == (severity, "1.2% are 'yes', down from 6.7%")


def test_presence_can_leak_but_a_case_cohort_design_does_not():
    rows = np.arange(1000)
    default = pd.Series(np.where(rows < 150, "yes", "no"), dtype="category")

    def is_leak(is_present, response=default):
        return leaks.presence_leak(Place("a.csv"), pd.Series(is_present), response) is not None

    assert all(map(is_leak, (rows < 147, rows < 60, rows >= 150)))
    assert not any(map(is_leak, ((rows < 150) | (rows % 5 == 0), rows % 2 == 0, rows > 900)))
    assert is_leak(rows > 800, pd.Series(rows * 1.0))
    assert not is_leak(rows % 2 == 0, pd.Series(rows * 1.0))


@pytest.mark.parametrize(("gain", "is_warned"), [(-0.14, True), (0.0, False)])
def test_model_that_ranks_well_with_poor_probabilities_is_warned_of(gain, is_warned):
    figures = {"gain": Estimate(gain, 0.2, -0.5, 0.2), "auc": Estimate(0.7, 0.09, 0.52, 0.88)}
    findings = SimpleNamespace(
        assessment=SimpleNamespace(quality=SimpleNamespace(figures=figures)),
        imputation=SimpleNamespace(score=SimpleNamespace(error=None), mean=None),
    )
    found = against_the_average(SimpleNamespace(baseline=None), SimpleNamespace(findings=findings))
    assert [one == one.as_warning() for one in found] == [True] * is_warned

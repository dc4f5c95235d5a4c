from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
from pydantic import TypeAdapter
from scipy import stats
from scipy.special import expit
from sklearn import metrics as sklearn

from tasks.modelling import metrics
from tasks.modelling.findings import Findings

ROWS = 450


def two_sources(rng, rows=ROWS):
    pay, debt = rng.normal(size=(2, rows))
    blocks = {
        "app": {"pay": pay},
        "bureau": {"debt": np.where(rng.random(rows) < 0.6, debt, np.nan)},
    }
    return blocks, pay - debt


@pytest.fixture(scope="module")
def loans(make_records, assessed):
    """Defaults that are untidy: some unknown, and in the last fifth unrelated to the columns."""
    rng = np.random.default_rng(0)
    blocks, health = two_sources(rng)
    risk = np.where(np.arange(ROWS) < 0.8 * ROWS, expit(-1.5 - 1.5 * health), 0.3)
    default = pd.Series(np.where(rng.random(ROWS) < risk, "bad", "good")).mask(
        blocks["app"]["pay"] > 2
    )
    monitors = pd.DataFrame(
        {
            "sex": pd.Categorical(rng.choice(["f", "m", None], ROWS, p=[0.5, 0.47, 0.03])),
            "age": pd.array(rng.integers(20, 70, ROWS), dtype="Int64"),
        }
    )
    decided = pd.Series(pd.Timestamp("2025-01-01") + pd.to_timedelta(np.arange(ROWS) // 9, "D"))
    config, records = make_records(
        blocks, default, positive="bad", monitors=monitors, decided=decided
    )
    return records, assessed(config, records)


@pytest.fixture(scope="module")
def incomes(make_records, assessed):
    rng = np.random.default_rng(1)
    blocks, health = two_sources(rng)
    income = np.exp(8 + 0.3 * health + 0.1 * rng.normal(size=ROWS))
    config, records = make_records(blocks, income, "high", {"response": {"transform": "log"}})
    return records, assessed(config, records)


def values(quality):
    return {name: found.value for name, found in quality.figures.items()}


def test_the_figures_of_two_classes_follow_from_the_held_out_table(loans):
    records, fit = loans
    table, found = fit.held_out, fit.findings.assessment
    assert list(table["id"]) == list(records.keys[records.held_out])
    is_bad, score = table["y"] == "bad", table["probability_bad"]
    auc, loss = sklearn.roc_auc_score(is_bad, score), sklearn.log_loss(is_bad, score)
    assert values(found.quality) == pytest.approx(
        {
            "base_rate": is_bad.mean(),
            "mean_predicted": score.mean(),
            "auc": auc,
            "gini": 2 * auc - 1,
            "ks": stats.ks_2samp(score[is_bad], score[~is_bad]).statistic,
            "brier": ((score - is_bad) ** 2).mean(),
            "log_loss": loss,
            "gain": 1 - fit.findings.prediction_score.relative,
        }
    )
    assert loss == pytest.approx(fit.findings.prediction_score.error)
    for band in found.quality.bands:
        inside = score.between(band.low, band.high)
        assert (band.rows, band.observed.value) == (inside.sum(), is_bad[inside].mean())
    assert sum(band.rows for band in found.quality.bands) == len(table)


def test_the_days_table_is_scored_apart_as_in_sample(loans):
    records, fit = loans
    table = fit.table[records.held_out]
    in_sample = sklearn.log_loss(table["y"] == "bad", table["probability_bad"])
    assert fit.findings.assessment.in_sample_error == pytest.approx(in_sample)
    assert in_sample < fit.findings.prediction_score.error


def test_a_numbers_errors_are_in_its_own_units_though_it_is_modelled_as_a_log(incomes):
    records, fit = incomes
    truth, predicted = fit.held_out["high"], fit.held_out["prediction"]
    assert list(truth) == list(records.response[records.held_out])
    found = values(fit.findings.assessment.quality)
    assert found["r2"] == pytest.approx(sklearn.r2_score(truth, predicted))
    assert found["r2_log"] == pytest.approx(sklearn.r2_score(np.log(truth), np.log(predicted)))
    assert found["mae"] == pytest.approx((truth - predicted).abs().mean())
    assert found["mae_gain"] == pytest.approx(
        1 - found["mae"] / (truth - truth.mean()).abs().mean()
    )
    assert found["rmse"] == pytest.approx(((truth - predicted) ** 2).mean() ** 0.5)
    assert found["interval_coverage"] == fit.findings.prediction_score.interval_coverage
    for band in fit.findings.assessment.quality.bands:
        assert band.observed.value == pytest.approx(band.predicted, rel=0.25)


def test_the_out_of_time_test_sees_a_change_that_random_records_hide(loans):
    records, fit = loans
    later, held_out = fit.findings.assessment.out_of_time, fit.findings.assessment.quality
    assert (later.first_day, later.last_day) == (date(2025, 2, 10), date(2025, 2, 19))
    known = records.target.notna()
    assert later.quality.rows == known[360:].sum()
    assert later.learned_from == known.sum() - held_out.rows < known[:360].sum()
    assert later.quality.figures["auc"].low < 0.5 < held_out.figures["auc"].low


def test_each_level_of_a_monitor_has_the_figures_of_its_own_records(loans):
    _, fit = loans
    sex, age = fit.findings.assessment.monitors
    women = fit.held_out[fit.held_out["sex"] == "f"]
    auc = sklearn.roc_auc_score(women["y"] == "bad", women["probability_bad"])
    assert sex.levels["f"].figures["auc"].value == pytest.approx(auc)
    assert 0 < fit.held_out["sex"].isna().sum() < 10
    assert (list(sex.levels), sex.small_levels) == (["f", "m"], 1)
    assert len(age.levels) == 5
    assert sum(level.rows for level in age.levels.values()) == len(fit.held_out)


def test_the_outcome_is_given_with_and_without_each_source_that_has_gaps(loans):
    records, fit = loans
    [bureau] = fit.findings.assessment.sensitivity
    known = records.response.notna()
    rates = (records.response[known] == "bad").groupby(records.present["bureau"]).mean()
    assert fit.findings.assessment.mean_outcome.value == (records.response[known] == "bad").mean()
    assert (bureau.outcome_without.value, bureau.outcome_with.value) == tuple(rates)
    assert list(bureau.mean_predictions) == sorted(set(bureau.mean_predictions))
    assert bureau.mean_predictions[2] == pytest.approx(fit.table["probability_bad"].mean())


def test_drivers_point_towards_the_positive_class_though_it_sorts_first(loans, incomes):
    def directions(fit):
        return {driver.column: driver.direction for driver in fit.findings.assessment.drivers}

    assert directions(loans[1]) == {"pay": -1, "debt": 1}
    assert directions(incomes[1]) == {"pay": 1, "debt": -1}


def test_the_figures_are_named_for_mlflow_and_followed_from_day_to_day(loans):
    findings = loans[1].findings
    logged, auc = metrics.of_day_in_full(findings), findings.assessment.quality.figures["auc"]
    assert (logged["held_out/auc"], logged["held_out/auc_se"]) == (auc.value, auc.std_error)
    assert metrics.of_day(findings)["auc"] == auc.value
    assert logged["monitor/sex f/rows"] > 50
    assert {"out_of_time/ks", "worth/app/saving", "not_at_random/bureau/outcome_with"} < set(logged)


def test_findings_survive_json_and_those_of_an_earlier_release_still_load(loans):
    adapter, findings = TypeAdapter(Findings), loans[1].findings
    assert adapter.validate_json(adapter.dump_json(findings)) == findings
    released = adapter.dump_json(findings, exclude={"assessment"})
    assert adapter.validate_json(released) == replace(findings, assessment=None)


def test_a_class_that_only_held_out_records_have_is_scored_but_not_named(make_records, assessed):
    blocks, health = two_sources(np.random.default_rng(2), 150)
    grade = np.where(health > 0.5, "a", np.where(health > -1, "b", "c"))
    grade[0] = "d"
    fit = assessed(*make_records(blocks, grade))
    table, quality = fit.held_out, fit.findings.assessment.quality
    assert values(quality)["accuracy"] == (table["prediction"] == table["y"].astype(str)).mean()
    assert sum(one.share.value for one in quality.classes) <= 49 / 50
    assert "d" not in [one.name for one in quality.classes]
    assert (fit.findings.assessment.classes, fit.findings.assessment.small_classes) == (
        ("a", "b", "c"),
        1,
    )
    assert values(quality)["brier"] > 0


@pytest.mark.parametrize("held_out", [0, 3])
def test_too_few_held_out_records_give_no_figures_and_no_error(make_records, assessed, held_out):
    blocks, health = two_sources(np.random.default_rng(3), 30)
    fit = assessed(*make_records(blocks, health, held_out=np.arange(30) < held_out))
    assert fit.findings.assessment.quality.figures == {}
    assert fit.findings.assessment.worth == ()
    assert list(fit.held_out) == ["id", "y", "prediction", "low", "high"]
    assert len(fit.held_out) == held_out

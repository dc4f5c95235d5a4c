"""A model is given its summaries and `rows_in_*` columns as they were built for its fit."""

import shutil
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd
import pytest

from tasks.commands.score_file import score_file
from tasks.commands.score_sources import SourceFile, score_sources
from tasks.common.errors import PipelineError
from tasks.config import Config, load_config
from tasks.modelling.definitions import definitions_of, differences
from tasks.tables.choices import NO_CHOICES
from tests import bank
from tests.lender import Lender, day
from tests.scoring import publish, quick_model

SETTINGS = """
name: lender
key: loan
decided: applied
response: {path: loans.csv, column: loss}
sources:
  form: {path: loans.csv, columns: {applied: date, amount: number}}
  cards: {path: cards.csv, absent: none, columns: {cap: number}}
  payments:
    path: payments.csv
    join: loan
    time: paid
    columns: {paid: date, value: number, fee: number}
    summaries:
      spent: {sum: value, days: 90}
      spread: {std: value, days: 90}
      n_80d: {count: value, days: 80}
      fee_spread: {std: fee, days: 80}
      n_70d: {count: value, days: 70}
      mean_fee: {mean: fee, days: 70}
"""
N = 80
N_PAYMENTS = np.arange(N) % 4


@pytest.fixture(scope="module")
def lender(tmp_path_factory):
    """Loan 1 has one payment of 0, a third of the loans have no fees, and card 0 has no cap."""
    random = np.random.default_rng(0)
    loans = pd.DataFrame({"loan": [f"L{number:02d}" for number in range(N)], "applied": day(0)})
    payer = np.arange(N).repeat(N_PAYMENTS)
    value, fee = random.uniform(1, 5, (2, len(payer))).round(2)
    value[payer == 1], fee[payer % 3 == 0] = 0, np.nan
    recent = {"loan": loans.loan[payer], "paid": day(-50), "value": value, "fee": fee}
    old = loans[["loan"]][:-8].assign(paid=day(-200), value=1, fee=1)
    lender = Lender(tmp_path_factory.mktemp("built")).configure(SETTINGS)
    lender.write("payments.csv", pd.concat([pd.DataFrame(recent), old]))
    lender.write("cards.csv", loans[:30].assign(cap=[np.nan, *random.uniform(1, 5, 29)]))
    amount, noise = random.normal(size=(2, N))
    lender.write("loans.csv", loans.assign(amount=amount, loss=amount + N_PAYMENTS**2 + noise))
    return lender


@pytest.fixture(scope="module")
def records(lender):
    return lender.records(0)


@pytest.fixture(scope="module")
def model(lender, records):
    model = quick_model(lender.project, records)
    publish(lender.project, model)
    return model


@pytest.fixture
def copy(lender, model, tmp_path):
    return Lender(shutil.copytree(lender.folder, tmp_path / "copy"))


def score_raw(lender):
    files, output = [SourceFile("form", lender.folder / "loans.csv")], lender.folder / "scores.csv"
    scored = score_sources(lender.project, files, output, None, NO_CHOICES, day=day(0))
    return pd.read_csv(output), scored


@pytest.mark.parametrize(
    ("column", "is_uncertain"),
    [
        ("rows_in_payments_90d", lambda rows: rows.spent == 0),
        ("rows_in_payments_80d", lambda rows: np.zeros(N, dtype=bool)),
        ("rows_in_payments_70d", lambda rows: np.zeros(N, dtype=bool)),
        ("rows_in_cards", lambda rows: rows.cap.isna()),
    ],
)
def test_row_without_its_rows_in_column_keeps_its_score_or_is_warned(
    model, records, column, is_uncertain
):
    rows = records.covariates
    expected, answers = model.predict(rows), model.predict(rows.drop(columns=column))
    is_warned = answers.warnings.str.contains(column)
    assert is_warned.tolist() == list(is_uncertain(rows))
    changed = ~np.isclose(answers.prediction, expected.prediction)
    assert changed.sum() == is_warned.any()
    assert is_warned[changed].all()


def test_empty_rows_in_cell_is_inferred_where_the_record_shows_rows(model, records):
    rows = records.covariates[records.covariates.spent > 0]
    answers = model.predict(rows.assign(rows_in_payments_90d=None))
    pd.testing.assert_frame_equal(answers, model.predict(rows))


def test_rejected_cell_is_no_sign_of_fewer_rows(model, records):
    rows = records.covariates[N_PAYMENTS == 3].drop(columns="rows_in_payments_90d")
    reading = model.read(rows.assign(spread="12k"))
    assert reading.covariates.rows_in_payments_90d.isna().all()
    assert "rows_in_payments_90d" in [remark.column for remark in reading.remarks]


def test_blank_count_beside_other_cells_of_its_source_is_unknown(model, records):
    rows = records.covariates[N_PAYMENTS == 3].drop(columns="rows_in_payments_70d")
    read = model.read(rows.assign(n_70d=None, mean_fee=None)).covariates
    assert read[["n_70d", "rows_in_payments_70d"]].isna().all(axis=None)


def test_empty_sum_of_no_rows_is_zero(model, records):
    rows = records.covariates[records.covariates.rows_in_payments_90d == "none"]
    pd.testing.assert_frame_equal(model.predict(rows.assign(spent=None)), model.predict(rows))


@pytest.mark.parametrize("holds_definitions", [True, False])
def test_raw_files_are_refused_once_a_summary_has_changed(copy, model, holds_definitions):
    if not holds_definitions:
        publish(copy.project, replace(model, definitions={}))
    copy.configure(SETTINGS.replace("sum: value, days: 90", "sum: value, days: 30"))
    with pytest.raises(PipelineError, match=r"spent was built with \(.*days: 90\).*days: 30\)"):
        score_raw(copy)
    assert not (copy.folder / "scores.csv").exists()


def test_joined_file_is_scored_with_a_warning_once_a_summary_has_changed(copy):
    copy.configure(SETTINGS.replace("sum: value", "sum: fee"))
    copy.write("new.csv", "loan,spent\nA,3\n")
    scored = score_file(
        copy.project, copy.folder / "new.csv", copy.folder / "scores.csv", None, NO_CHOICES
    )
    assert "spent was built with (source: payments, sum: value, days: 90" in scored.warnings[0]


def test_added_summary_changes_no_score_of_the_older_model(copy, model, records):
    copy.configure(SETTINGS + "      added: {std: value, days: 70}\n")
    scores, _ = score_raw(copy)
    expected = model.predict(records.covariates).prediction
    np.testing.assert_allclose(scores.prediction, expected)
    assert not scores.warnings.fillna("").str.contains("rows_in").any()


@pytest.fixture(scope="module")
def changed_by(tmp_path_factory):
    """Gives the bank's columns whose definition changes with one setting."""
    file = tmp_path_factory.mktemp("bank") / "ssi.yaml"
    file.write_text(bank.SETTINGS, "utf-8")
    config = load_config(file)

    def changed_by(path, value):
        settings = config.model_dump(by_alias=True)
        *sections, name = path.split(".")
        reduce(dict.__getitem__, sections, settings)[name] = value
        changed = definitions_of(Config.model_validate(settings))
        return set(differences(definitions_of(config), changed))

    return changed_by


@pytest.mark.parametrize(
    ("path", "value", "changed", "unchanged"),
    [
        ("sources.payments.summaries.n_90d", {"distinct": "value", "days": 90}, "n_90d", "income"),
        ("sources.payments.summaries.paid_in_90d.where", {"kind": "debit"}, "paid_in_90d", "n_90d"),
        ("sources.payments.columns.value", {"type": "number", "max": 9}, "spent_30d", "income"),
        ("sources.payments.where", {"kind": "debit"}, "last_value", "income"),
        ("sources.payments.join", "client", "n_90d", "score"),
        ("sources.payments.row_id", None, "n_90d", "score"),
        ("sources.payments.grace_days", 3, "n_90d", "score"),
        ("sources.owner.where", {"role": "partner"}, "score", "n_90d"),
        ("sources.card.time", None, "card_limit", "score"),
        ("sources.card.absent", "unknown", "card_limit", "score"),
        ("sources.bureau.static", False, "score", "card_limit"),
        ("sources.card.columns.issued.from", "sent", "issued", "score"),
        ("sources.form.columns.applied.from", "signed", "born", "income"),
        ("sources.form.columns.income.from", "Yearly income", "income", "housing"),
        ("sources.form.columns.mortgage_left.applies_if", {}, "mortgage_left", "income"),
        ("timezone", "Asia/Tokyo", "n_90d", "income"),
    ],
)
def test_definition_follows_each_setting_that_a_column_depends_on(
    changed_by, path, value, changed, unchanged
):
    assert changed_by(path, value) & {changed, unchanged} == {changed}


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("sources.payments.path", "moved/{date}.parquet"),
        ("sources.bureau.encoding", "utf-8"),
        ("sources.form.columns.applied.format", "%Y%m%d"),
        ("sources.form.columns.income.max", 1e6),
        ("sources.form.columns.extra", "number"),
    ],
)
def test_definition_ignores_where_files_are_and_how_they_are_written(changed_by, path, value):
    assert not changed_by(path, value)

"""A project's scorecard, directions, decisions and reasons, from ssi.yaml to the day's files."""

import duckdb
import numpy as np
import pandas as pd
import pytest
import yaml

from ssi import load, save
from ssi.serving import MOSTLY_UNTRIED, NO_VALUE, UNTRIED
from ssi_pipeline import Project
from tasks.common.errors import PipelineError
from tasks.config import Config
from tasks.modelling.definitions import redefinitions
from tasks.modelling.evaluation import fit_model
from tasks.modelling.findings import Findings
from tasks.modelling.metrics import of_day_in_full
from tasks.modelling.scorecard import scorecard_sql
from tests.lender import Lender

SETTINGS = """
name: lender
key: id
decided: applied
imputation: {method: adaptive}
prediction:
  points: {at: 500, odds: 20, double: 40}
  decisions: {approve: {max: 0.2}, refer: {max: 0.4}, decline: {}}
  undecided: refer
  out_of_time: {from: 2025-05-01, to: 2025-05-31}
response: {path: people.csv, column: status, type: category, positive: bad}
sources:
  form:
    path: people.csv
    columns:
      applied: date
      payment: {type: number, min: 0}
      income: {type: number, direction: down, reason: Income is too low}
      home: {type: category, label: Home}
      debt: {type: number, applies_if: {home: "owner's"}}
      noise: number
      sex: {type: category, role: monitor}
  bureau:
    path: bureau.csv
    columns:
      late: {type: integer, direction: up, reason: Late payments}
      very_late: {type: integer, direction: up, reason: Late payments}
      age: {type: number, direction: up}
      months: {type: number, blank: never late, label: Months since late}
derived:
  burden: {value: "payment / max(income, 1)", reason: The payment is too high}
"""
DAY = "2026-03-01"
SIGNS = {"income": -1, "late": 1, "very_late": 1, "age": 1}


def settings(**changes):
    """The settings, with those at places such as prediction__model replaced."""
    document = yaml.safe_load(SETTINGS)
    for place, value in changes.items():
        *parents, field = place.split("__")
        section = document
        for parent in parents:
            section = section[parent]
        section[field] = value
    return document


@pytest.fixture(scope="module")
def people():
    """The risk falls with age, against its declared direction."""
    random, n = np.random.default_rng(0), 3000
    table = pd.DataFrame({"id": [f"P{number:04d}" for number in range(n)]})
    table["applied"] = pd.Timestamp(2025, 1, 1) + pd.to_timedelta(np.arange(n) % 181, "D")
    table["income"], table["payment"] = random.lognormal([8, 6], 0.4, (n, 2)).round(2).T
    table["late"], table["very_late"] = random.poisson(1, (2, n))
    table["age"], table["noise"] = random.uniform(20, 70, (2, n)).round(1)
    table["sex"] = random.choice(["F", "M"], n)
    table["home"] = random.choice(["owner's", "=rent"], n)
    table.loc[:2, "home"] = "castle"
    table["debt"] = random.uniform(1, 9, n).round(2) * np.where(table.home == "owner's", 1, np.nan)
    table["months"] = np.where(random.random(n) < 0.5, np.nan, random.integers(1, 40, n))
    table["in_bureau"] = random.random(n) < 0.7
    risk = 1.5 * np.log(table.payment / table.income) - 1.2 * np.log(table.income / 3000) + 1.8
    risk += 0.4 * (table.late + table.very_late) - 0.05 * (table.age - 45) - table.months.isna()
    risk += (table.home == "=rent") + 0.3 * (table.debt.fillna(5) - 5) - table.in_bureau
    table["status"] = np.where(risk + random.logistic(size=n) > 0, "bad", "good")
    table["loss"] = (risk + random.normal(size=n)).round(3)
    table.loc[::9, "income"], table.loc[5::11, "home"] = np.nan, np.nan
    return table


def lender_with(folder, people, document):
    lender = Lender(folder).configure(document)
    lender.write("people.csv", people)
    lender.write("bureau.csv", people[people.in_bureau])
    return lender


@pytest.fixture(scope="module")
def lender(tmp_path_factory, people):
    return lender_with(tmp_path_factory.mktemp("lender"), people, SETTINGS)


@pytest.fixture(scope="module")
def summary(lender):
    return Project(lender.folder).run(DAY, draft=True)


@pytest.fixture(scope="module")
def folder(lender, summary):
    assert (summary.error, summary.attention) == (None, ())
    return lender.project.draft_folder


@pytest.fixture(scope="module")
def table(folder):
    return pd.read_parquet(folder / "imputed.parquet")


@pytest.fixture(scope="module")
def findings(folder):
    return Findings.from_json((folder / "findings.json").read_bytes())


@pytest.fixture(scope="module")
def records(lender):
    return Project(lender.folder).records(DAY)


@pytest.fixture(scope="module")
def model(lender, tmp_path_factory):
    fitted = fit_model(lender.project.config, lender.records(0), None, "scorecard")
    save(fitted, folder := tmp_path_factory.mktemp("model"))
    return load(folder)


def test_points_and_decision_come_last_and_follow_the_settings(table):
    assert list(table)[-2:] == ["points", "decision"]
    odds = (1 - table.probability_bad) / table.probability_bad
    np.testing.assert_allclose(table.points, 500 + 40 * np.log2(odds / 20))
    expected = pd.cut(
        table.probability_bad, [0, 0.2, 0.4, 1], labels=["approve", "refer", "decline"]
    )
    assert table.decision.tolist() == expected.tolist()


def test_sql_gives_the_tables_points(folder, records, table):
    sql = (folder / "scorecard.sql").read_text("utf-8")
    assert duckdb.sql(f"SELECT {sql} AS points FROM records").df().points.tolist() == list(
        table.points
    )


def test_sql_and_model_agree_on_a_level_that_is_new(model, records):
    rows = records[:50].assign(home="boat", debt=np.nan)
    points = duckdb.sql(f"SELECT {scorecard_sql(model)} AS points FROM rows").df().points
    assert points.tolist() == model.predict(rows).points.tolist()


def test_sql_computes_every_kind_of_derived_column(tmp_path, people):
    derived = {
        "a": "log(payment - 300) - sqrt(income - 2000) ** 0.5 + exp(late) % 7 - -2",
        "b": {"value": "round(abs(age - 45) / late) // 2", "type": "integer"},
        "c": "'x' if home in ('OWNER\\'S', 'hut') and not late > 1 or age == 30 else None",
        "d": "min(a, 0.5) if c == 'x' else max(b, 3)",
        "e": "'no' if late <= very_late else 'it\\'s'",
    }
    plain = {"late": "integer", "very_late": "integer", "age": "number"}
    document = settings(
        derived=derived, sources__bureau__columns=plain, prediction={"model": "scorecard"}
    )
    document["sources"]["form"]["columns"]["income"] = "number"
    lender = lender_with(tmp_path, people, document)
    model = fit_model(lender.project.config, records := lender.records(0), None, "scorecard")
    model.predictor.sql = lambda cells: ", ".join(f"{cells[name]} AS {name}" for name in derived)
    rows = records.covariates
    computed = duckdb.sql(f"SELECT {scorecard_sql(model)} FROM rows").df()
    expected = model.with_derived(model.read(rows).covariates)[list(derived)]
    assert (expected.count() > 100).all()
    types = {name: "str" if name in "ce" else float for name in derived}
    pd.testing.assert_frame_equal(computed.astype(types), expected.astype(types))


def test_card_adds_up_by_hand(folder, records, table):
    card = pd.read_csv(folder / "scorecard.csv")
    assert "noise" not in set(card["column"])
    assert card["observed"][card["count"] < 10].isna().all()
    row = records.dropna(subset=["income", "debt", "months"]).query('home == "owner\'s"').iloc[0]
    cells = {**row, "burden": row.payment / row.income}
    total = card.points[0] + sum(
        line.points
        for line in card[1:].itertuples()
        if (line.kind == "range" and line.low <= cells[line.column] < line.high)
        or (line.kind == "levels" and cells[line.column] in line.bin)
    )
    assert total == table.points[row.name]


@pytest.mark.parametrize("name", SIGNS)
def test_directions_hold_with_any_gaps_and_beyond_the_range(model, records, name):
    random, rows = np.random.default_rng(1), records[:400].astype(object)
    rows = rows.mask(random.random(rows.shape) < 0.25)
    values = [-1e9, -1, 0, 1, 2, 3, 30, 60, 1500, 3000, 6000, 1e9]
    chances = [model.predict(rows.assign(**{name: value})).probability_bad for value in values]
    moves = SIGNS[name] * np.diff(chances, axis=0)
    assert moves.min() >= 0
    assert moves.max() > 0 or name == "age"


def test_reasons_are_points_lost_in_the_users_words(model, records):
    scores = model.predict(records, {"reasons": True})
    assert list(scores)[-7:] == [
        "warnings",
        "points",
        "decision",
        *(f"reason_text_{n}" for n in "1234"),
    ]
    texts, effects = scores.filter(like="reason_text"), scores.filter(like="effect_")
    assert effects.min(axis=None) > 0.05
    assert (texts.nunique(axis=1) == effects.count(axis=1)).all()

    def cited(text):
        rows = records[texts.eq(text).any(axis=1).to_numpy(bool)]
        assert len(rows) > 20, text
        return rows

    assert cited("Income is too low").income.max() < records.income.median()
    assert cited("Late payments")[["late", "very_late"]].max(axis=1).min() > 1
    assert cited("bureau is absent").age.isna().all()
    assert (cited("Home: =rent").home == "=rent").all()


def test_row_without_a_usable_value_is_undecided_with_any_predictor(lender, model):
    flexible = fit_model(lender.project.config, lender.records(0).take(np.arange(3000) < 300), None)
    rows = pd.DataFrame({"income": [None, "lots", "9000"], "payment": [None, None, "100"]})
    for one in (model, flexible):
        scores = one.predict(rows)
        assert scores.decision.tolist() == ["refer", "refer", "approve"]
        assert scores.warnings.str.contains(NO_VALUE).tolist() == [True, True, False]


def test_gap_that_the_card_never_saw_is_warned_of_and_most_of_them_are_undecided(tmp_path):
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.normal(size=(1500, 4)).round(2), columns=[*"abc", "noise"])
    table["y"] = np.where(table.a + table.b + table.c + random.logistic(size=1500) > 3, "bad", "ok")
    table.loc[::10, "c"] = np.nan
    lender = Lender(tmp_path).configure(
        "{name: a, key: id, response: {path: t.csv, column: y, type: category, positive: bad},"
        " prediction: {model: scorecard, decisions: {approve: {max: 0.5}, decline: {}}}, sources:"
        " {form: {path: t.csv, columns: {a: number, b: number, c: number, noise: number}}}}"
    )
    lender.write("t.csv", table.reset_index(names="id"))
    model = fit_model(lender.project.config, lender.records(0), None, "scorecard")
    assert sorted(model.predictor.columns_) == [*"abc"]
    rows = pd.DataFrame(
        [[0, 0, None, None], [None, 0, 0, 0], [None, None, 0, 0], [None, None, None, 0]],
        columns=[*"abc", "noise"],
    )
    scores, most = model.predict(rows), f"the card's columns: {MOSTLY_UNTRIED}"
    assert scores.warnings.tolist() == ["", f"a: {UNTRIED}", most, most]
    assert scores.decision.tolist() == ["approve", "approve", "undecided", "undecided"]
    assert model.scores(model.read(rows).covariates).decision.equals(scores.decision)
    assert UNTRIED not in model.predict(rows.drop(columns="a")).warnings[1]


@pytest.mark.filterwarnings("error")
def test_new_level_is_quietly_the_gap_that_the_card_knows(model, records):
    inputs = model.inputs(records[:50]).assign(home="boat")
    assert not model.predictor.untried_gaps(inputs).home.any()


def test_validators_figures_are_those_of_the_held_out_records(folder, findings):
    held_out, assessment = pd.read_parquet(folder / "held_out.parquet"), findings.assessment
    assert [one.score for one in assessment.cut_offs if one.is_declared] == [0.2, 0.4]
    for one in assessment.cut_offs:
        accepted = held_out[held_out.probability_bad <= one.score]
        assert one.rows == len(accepted) == (held_out.points >= one.points).sum()
        assert one.points == np.ceil(500 + 40 * np.log2((1 / one.score - 1) / 20))
        assert one.observed.value == pytest.approx((accepted.status == "bad").mean())
    rates = (held_out.decision == "approve").groupby(held_out.sex).mean()
    logged = of_day_in_full(findings)
    assert logged["monitor/sex F/accepted"] == pytest.approx(rates["F"])
    assert logged["monitor/sex F/acceptance_ratio"] == pytest.approx(rates["F"] / rates.max())
    errors = [findings.prediction.scores[name].error for name in ("scorecard", "flexible")]
    assert logged["gain_over_flexible"] == pytest.approx(1 - errors[0] / errors[1])
    assert logged["information_value/burden"] > 10 * logged["information_value/noise"]
    later = assessment.out_of_time
    assert (str(later.first_day), str(later.last_day)) == ("2025-05-01", "2025-05-31")


def test_report_has_the_card_and_says_what_the_data_contradict(folder, summary):
    page = (folder / "report.html").read_text("utf-8")
    assert list(summary.warnings) == [
        "The data plainly contradict 'direction: up' of age in some of its range, when the other "
        "columns are held equal. The scorecard leaves that column out, at a cost in accuracy."
    ]
    assert "age" not in set(pd.read_csv(folder / "scorecard.csv")["column"])
    for text in ("contradict the direction of age", "never late", "Cut-offs", "1 rare level"):
        assert text in page
    assert "castle" not in page + (folder / "findings.json").read_text("utf-8")


def test_rate_that_is_far_off_out_of_time_is_warned_of(tmp_path, people):
    people = people[:1500].copy()
    people.loc[(people.applied.dt.month == 5) & (people.index % 5 > 0), "status"] = "good"
    lender_with(tmp_path, people, SETTINGS)
    rate = (people.status[people.applied.dt.month == 5] == "bad").mean()
    warnings = Project(tmp_path).run(DAY, draft=True).warnings
    [warning] = [text for text in warnings if text.startswith("Out of time")]
    assert f"and {rate:.1%} was observed" in warning


def test_number_gets_a_card_in_its_own_units(tmp_path, people):
    response = {"path": "people.csv", "column": "loss"}
    prediction = {"adverse": "high", "decisions": {"stop": {"min": 0}, "go": None}}
    lender = lender_with(tmp_path, people[:900], settings(response=response, prediction=prediction))
    assert Project(tmp_path).run(DAY, draft=True).error is None
    table = pd.read_parquet(lender.project.draft_folder / "imputed.parquet")
    np.testing.assert_allclose(table.points, table.prediction)
    assert (table.decision == np.where(table.prediction >= 0, "stop", "go")).all()
    assert lender.project.config.accepting == "go"


def test_without_directions_the_report_lists_where_the_model_moves_both_ways(tmp_path):
    x, z = np.random.default_rng(0).normal(size=(2, 600)).round(3)
    lender = Lender(tmp_path).configure(
        "{name: a, key: id, imputation: {method: adaptive}, response: {path: t.csv, column: y},"
        " sources: {form: {path: t.csv, columns: {x: number, z: number}}}}"
    )
    lender.write("t.csv", pd.DataFrame({"id": range(600), "x": x, "z": z, "y": x**2 + 2 * z}))
    Project(tmp_path).run(DAY, draft=True)
    findings = Findings.from_json((lender.project.draft_folder / "findings.json").read_bytes())
    assert findings.assessment.both_ways == ("x",)


def test_earlier_model_cannot_stand_in_for_a_new_direction():
    now = Config.model_validate(settings())
    then = Config.model_validate(settings(sources__form__columns__income="number"))
    assert now.directions["burden"] == "up"
    assert redefinitions(then, now) == ("the direction of income", "the direction of burden")
    assert redefinitions(now, then) == ()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"prediction__model": "flexible"}, "only a scorecard can keep the direction of 'income'"),
        ({"derived__burden": "payment / income"}, "derived.burden: 'income' has a direction"),
        ({"derived__band": "'a' if income > 9 else 'b'"}, "a category has no order"),
        ({"derived__net": "income + late"}, "this needs direction: up. But it has direction: down"),
        ({"sources__form__columns__debt__applies_if": {"age": {"min": 65}}}, "only in a range"),
        ({"sources__form__columns__home__direction": "up"}, "only a number has this"),
        ({"prediction__decisions": {"approve": {"max": 0.1}}}, "some scores fit no decision"),
        ({"prediction__decisions": {"a": {"min": 600}, "b": {}}}, "a cut-off is a probability"),
        ({"prediction__decisions": {"a": {}, "b": {"max": 0.1}}}, "decisions.b: no score gets"),
        ({"response__type": "number", "response__positive": None}, "points: this goes with"),
        ({"derived__points": "payment * 2"}, "'points' is an output column"),
    ],
)
def test_what_cannot_be_kept_is_refused(tmp_path, changes, message):
    with pytest.raises(PipelineError, match=message):
        Lender(tmp_path).configure(settings(**changes)).project  # noqa: B018

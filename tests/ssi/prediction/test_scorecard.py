from unittest.mock import patch

import duckdb
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit
from sklearn.base import clone, is_classifier
from sklearn.metrics import log_loss
from sklearn.utils.estimator_checks import parametrize_with_checks

from ssi import DataWarning, ScorecardClassifier, ScorecardRegressor, load, save
from ssi.applicability.conditions import HAS_A_VALUE, Applicability, Condition
from ssi.forgetting import FittedRows, forget
from ssi.prediction.scorecard.bins import roundest

HOME = 'the "home"; --'
RULES = Applicability.of(
    [
        Condition("late", "late_code", (HAS_A_VALUE,)),
        Condition("loan_age", "loans", low=1, high=4),
        Condition("rent", HOME, ("rent",)),
    ],
    codes={"late": {-1: "never late", -2: "withheld"}},
)
DECLARED = {
    # The data go against the last two: `wave` moves both ways, and `loans` through `loan_age`.
    "directions": {"income": "down", "debt": "up", "wave": "up", "loans": "up"},
    "sources": {"bureau": ["debt", "late"]},
    "applicability": RULES,
}

pytestmark = pytest.mark.filterwarnings("ignore:.*not seen at fit")


def borrowers(n, seed=0):
    """Rows with every kind of gap, and their log odds of default."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, 4)), columns=["debt", "wave", "noise", "rent"]).assign(
        income=rng.lognormal(8, 0.5, n),
        loans=rng.integers(6, size=n),
        loan_age=rng.uniform(0, 10, n),
        late=np.where(rng.random(n) < 0.4, -1, rng.integers(30, size=n)),
        late_code=pd.Categorical([None] * n, [HAS_A_VALUE, "never late", "withheld"]),
    )
    X[HOME] = pd.Categorical(rng.choice(["rent", "mum's", "own, outright"], n))
    absent = rng.random(n) < 0.25
    risk = np.where(absent, 1, X["debt"] - (X["late"] < 0)) - 2 * np.log(X["income"] / 3000)
    risk += np.sin(2 * X["wave"]) + (X[HOME] == "rent") * (1 + X["rent"] / 2) - 1
    risk += (X[HOME] == "mum's") - 0.3
    risk += X["loans"].between(1, 4) * (X["loan_age"] / 4 - 1.5)
    X.loc[absent, ["debt", "late"]] = np.nan
    return RULES.normalise(X.mask(rng.random(X.shape) < 0.05)), risk


def outcomes(model, risk, seed=1):
    noisy = risk + np.random.default_rng(seed).logistic(size=len(risk))
    return noisy.gt(0).map({True: "bad", False: "good"}) if is_classifier(model) else noisy


def risk_of(model, X):
    return logit(model.predict_proba(X)[:, 0]) if is_classifier(model) else model.predict(X)


@pytest.fixture(scope="module")
def classifier():
    X, risk = borrowers(2000)
    model = ScorecardClassifier(positive="bad", **DECLARED)
    return model.fit(X, outcomes(model, risk))


@pytest.fixture(scope="module")
def regressor():
    X, risk = borrowers(2000)
    model = ScorecardRegressor(**DECLARED)
    return model.fit(X, outcomes(model, risk))


@pytest.fixture(params=["classifier", "regressor"])
def model(request):
    return request.getfixturevalue(request.param)


def awkward_rows(model):
    """New rows with values on the cuts, far values, many gaps, and levels that no fit saw."""
    X, rng = borrowers(600, seed=2)[0], np.random.default_rng(3)
    for name, cuts in model.card_.query("kind == 'range'").groupby("column")["high"]:
        cuts = cuts.to_numpy()[:-1]
        odd = rng.choice([*cuts, *np.nextafter(cuts, -np.inf), -1e12, 1e12], len(X))
        X[name] = X[name].mask(rng.random(len(X)) < 0.4, odd)
    X[HOME] = X[HOME].cat.add_categories("boat").mask(rng.random(len(X)) < 0.1, "boat")
    X["late"] = X["late"].mask(rng.random(len(X)) < 0.1, -2)
    return RULES.normalise(X.mask(rng.random(X.shape) < 0.2))


def bins_of(model, column):
    return model.card_[model.card_["column"] == column].set_index("bin")


@parametrize_with_checks([ScorecardClassifier(), ScorecardRegressor()])
def test_follows_scikit_learn_conventions(estimator, check):
    # The checks fit hundreds of cards, so each gets one fold and a few rounds.
    with (
        patch("ssi.prediction.folds._MOST_ROWS_FOR_ALL_FOLDS", 0),
        patch("ssi.prediction.scorecard.curves._ROUNDS", 3),
    ):
        check(estimator)


def test_points_can_be_added_up_by_hand(model):
    X = borrowers(200, seed=4)[0].dropna(subset=["loans", HOME])

    def by_hand(row, name, bins):
        if pd.notna(cell := row[name]):
            if name == HOME:
                return bins["points"][bins.index.str.contains(cell)].item()
            return bins["points"][(bins["low"] <= cell) & (cell < bins["high"])].item()
        gaps = {
            "never late": row["late_code"] == "never late",
            "not applicable: loans is below 1": row["loans"] < 1,
            "not applicable: loans is above 4": row["loans"] > 4,
            f"not applicable: {HOME} is not rent": row[HOME] != "rent",
            "bureau is absent": row[["debt", "late", "late_code"]].isna().all(),
            "unknown": True,
        }
        return next(points for gap, points in bins["points"].items() if gaps.get(gap))

    lines = {name: bins_of(model, name) for name in model.card_["column"][1:]}
    sums = [sum(by_hand(row, *line) for line in lines.items()) for _, row in X.iterrows()]
    np.testing.assert_allclose(model.predict_points(X), model.card_["points"][0] + sums, atol=1e-9)


def test_prediction_follows_exactly_from_the_points(classifier, regressor):
    X = awkward_rows(classifier)
    odds = 50 * 2 ** ((classifier.predict_points(X) - 600) / 20)
    np.testing.assert_allclose(classifier.predict_proba(X)[:, 0], 1 / (1 + odds))
    assert classifier.card_["points"].dtype.kind == "i"
    np.testing.assert_array_equal(regressor.predict(X), regressor.predict_points(X))


def test_sum_is_not_clipped_to_the_range_of_the_response():
    X = pd.DataFrame(np.random.default_rng(0).integers(2, size=(300, 2)))
    model = ScorecardRegressor().fit(X, X[0] * X[1] * 10.0)
    predicted, low, high = model.predict_with_interval(X).T
    np.testing.assert_array_equal(predicted, model.predict_points(X))
    assert predicted.min() < 0 and (low <= predicted).all() and (predicted <= high).all()


def test_other_class_and_scale_change_the_points_and_not_the_probabilities():
    X, risk = borrowers(400)
    X, y = X[["income", "debt"]], outcomes(ScorecardClassifier(), risk)
    bad = ScorecardClassifier({"debt": "up"}, positive="bad").fit(X, y)
    good = ScorecardClassifier({"debt": "down"}, points={"at": 0, "odds": 1, "double": 1}).fit(X, y)
    np.testing.assert_allclose(good.predict_proba(X), bad.predict_proba(X), atol=0.03)
    np.testing.assert_allclose(good.predict_proba(X)[:, 1], 1 / (1 + 2 ** good.predict_points(X)))
    assert bad.card_["observed"][0] == pytest.approx((y == "bad").mean())
    assert good.card_["observed"][0] == pytest.approx((y == "good").mean())


def test_card_is_short_and_counts_every_row(model):
    card = model.card_
    assert card["kind"][0] == "base"
    assert model.columns_ == card["column"][1:].unique().tolist()
    assert set(model.columns_) >= {"income", "debt", "late", HOME}
    assert not {"noise", "late_code"} & set(card["column"])
    for _, bins in card.groupby("column"):
        ranges = bins[bins["kind"] == "range"]
        assert len(ranges) <= 12 and (ranges["points"].diff() != 0).all()
        assert bins["count"].sum() == bins["weight"].sum() == 2000
        mean = (bins["observed"] * bins["weight"]).sum() / 2000
        assert mean == pytest.approx(card["observed"][0])
    assert (bins_of(model, "income")["high"].dropna()[:-1] % 10 == 0).all()


def test_idle_columns_are_left_out_and_only_a_real_turn_is_kept():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(1000, 24)))
    y = X[0] ** 2 + X[[1, 2, 3]].sum(axis=1) / 4 + rng.normal(size=1000)
    model = ScorecardRegressor().fit(X.mask(rng.random(X.shape) < 0.1), y)
    assert {0, 1, 2, 3} <= set(model.columns_) and len(model.columns_) <= 6
    ranges = model.card_.query("kind == 'range'").groupby("column")["points"]
    assert [name for name, points in ranges if np.ptp(np.sign(np.diff(points)))] == [0]


def test_absent_source_is_carried_once_and_unseen_cases_are_neutral(model):
    absent = model.card_.query("kind == 'absent'")["points"]
    assert len(absent) == 2 and np.count_nonzero(absent) == 1
    late, home = bins_of(model, "late")["points"], bins_of(model, HOME)["points"]
    assert late["withheld"] == 0 != late["never late"]
    assert home.min() < 0 < home.max() and "a rare level" not in home


def test_rare_level_is_neutral_and_an_unseen_one_is_a_gap():
    X = pd.DataFrame({"kind": ["a", "b", None] * 40 + ["rare"] * 3})
    model = ScorecardRegressor().fit(X, [0.0, 2, 9] * 40 + [-5] * 3)
    with pytest.warns(DataWarning, match="'new'. They count as gaps"):
        predicted = model.predict(pd.DataFrame({"kind": ["new", "rare", None]}))
    np.testing.assert_allclose(predicted, [9, 1, 9], atol=0.3)


def assert_keeps_directions(model):
    X, rng = awkward_rows(model), np.random.default_rng(5)
    for name, direction in model.directions.items():
        X_low = RULES.normalise(
            X.assign(**{name: X[name].dropna().sample(len(X), replace=True, random_state=0).array})
        )
        for lower in (X, X_low):
            steps = rng.choice([1e-9, 0.3, 1, 2, 5, 1e3, 1e13], len(X))
            higher = RULES.normalise(lower.assign(**{name: lower[name] + steps}))
            moves = risk_of(model, higher) - risk_of(model, lower)
            assert (moves * (1 if direction == "up" else -1) >= 0).all(), name
        # Lowering a reason empties other cells than raising it does.
        lowered = RULES.normalise(X.assign(**{name: X[name] - steps}))
        moves = risk_of(model, X) - risk_of(model, lowered)
        assert (moves * (1 if direction == "up" else -1) >= 0).all(), name


def test_no_row_moves_against_a_direction(model):
    assert_keeps_directions(model)


@pytest.mark.parametrize("seed", range(4))
def test_any_directions_hold_on_any_table(seed):
    rng, (X, risk) = np.random.default_rng(seed), borrowers(150, seed)
    directions = {name: rng.choice(["up", "down"]) for name in DECLARED["directions"]}
    sources = {"bureau": ["debt", "loan_age"]}
    model = ScorecardRegressor(directions, sources, RULES)
    y = 5 * risk + 9 * X["debt"].isna() * X["loan_age"].isna()
    assert_keeps_directions(model.fit(X, y, sample_weight=rng.uniform(1, 3, len(X))))


def test_contradicted_lists_the_wrong_directions_only(model):
    assert model.contradicted_ == ["wave"]


def test_direction_is_judged_given_the_other_columns():
    a, b, noise = np.random.default_rng(0).normal(size=(3, 500))
    X = pd.DataFrame({"a": a, "b": a + b / 2})
    y = 3 * a - X["b"] + noise
    assert ScorecardRegressor({"a": "up", "b": "down"}).fit(X, y).contradicted_ == []
    assert ScorecardRegressor({"a": "up", "b": "up"}).fit(X, y).contradicted_ == ["b"]


def test_contributions_are_relative_to_the_typical_value(model):
    X, fitted = awkward_rows(model), borrowers(2000)[0]
    effects = model.contributions(X) * (-1 if is_classifier(model) else 1)  # 'good' is the second
    np.testing.assert_allclose(effects.sum(axis=1), risk_of(model, X), atol=1e-6)
    assert list(effects) == [*X, "baseline"]
    assert effects["income"][X["income"] >= fitted["income"].median()].max() == 0
    assert effects["income"].max() > 0
    assert (effects[HOME][X[HOME] == fitted[HOME].mode()[0]] == 0).all()


def test_information_values_follow_their_definitions():
    X = pd.DataFrame({"kind": np.repeat(["a", "b", None], 1000), "same": 1.0})
    y = np.arange(3000) % 10 < np.repeat([1, 3, 6], 1000)
    events, others = np.array([1, 3, 6]) / 10, np.array([9, 7, 4]) / 20
    value = (events - others) @ np.log(events / others)
    found = ScorecardClassifier().fit(X, y).information_values_
    assert found.to_dict() == pytest.approx({"kind": value, "same": 0}, abs=0.01)
    found = ScorecardRegressor().fit(X, y * 1.0).information_values_
    assert found["kind"] == pytest.approx(np.var([0.1, 0.3, 0.6]) / y.var())


@pytest.mark.parametrize("as_nan", [False, True])
def test_sql_gives_the_same_points_in_duckdb(model, as_nan):
    X = awkward_rows(model)
    table = X.astype({HOME: object, "late_code": object}).rename(columns={"income": "pay"})
    gap = "'nan'" if as_nan else "NULL"
    expression = model.sql({"income": f"coalesce(pay, {gap})"})
    with duckdb.connect() as connection:
        found = connection.from_df(table).project(f"{expression} AS points").df()["points"]
    np.testing.assert_array_equal(found, model.predict_points(X))


def sql_points(model, table):
    with duckdb.connect() as connection:
        connection.register("rows", table)
        return connection.sql(f"SELECT {model.sql()} FROM rows").fetchnumpy().popitem()[1]


def test_names_and_labels_stay_text_in_sql():
    labels = ["') OR true --", 'say "no"', "back\\", "two\nlines", "NULL", "", "$1 ?", "名"]
    name = "a\" + 1 /* '; select"
    X = pd.DataFrame({name: [*labels, None] * 20})
    model = ScorecardRegressor().fit(X, np.arange(180) % 9 * 10.0)
    assert len(set(model.predict_points(X))) == 9
    np.testing.assert_array_equal(sql_points(model, X), model.predict_points(X))


@pytest.mark.parametrize(
    ("levels", "stored_as"),
    [([1.0, 2.0], "Int64"), ([1, 2], float), ([1, 2], "str"), ([False, True], "boolean")],
)
def test_sql_matches_a_coded_level_in_any_type(levels, stored_as):
    X = pd.DataFrame({"code": pd.Categorical([*levels, None] * 20)})
    model = ScorecardRegressor().fit(X, [0.0, 5, 9] * 20)
    table = X.astype(object).astype(stored_as)
    np.testing.assert_array_equal(sql_points(model, table), model.predict_points(X))


def test_absent_column_is_scored_as_gaps(model):
    X = borrowers(50)[0]
    with pytest.warns(DataWarning, match="income"):
        points = model.predict_points(X.drop(columns="income"))
    np.testing.assert_array_equal(points, model.predict_points(X.assign(income=np.nan)))


@pytest.mark.parametrize(("cell", "message"), [("a lot", "not a number"), (np.inf, "infinite")])
def test_unreadable_cell_is_named(model, cell, message):
    with pytest.raises(ValueError, match=f"Column 'income', row 0: .* {message}"):
        model.predict(borrowers(1)[0].assign(income=cell))


@pytest.mark.filterwarnings("ignore::ssi.data.wild.WildCellWarning")
@pytest.mark.parametrize("column", ["debt", "y"])
def test_wild_cell_barely_moves_the_card(column):
    X, risk = borrowers(600)
    table = X[["income", "debt"]].assign(y=risk)
    plain = ScorecardRegressor().fit(table.iloc[:, :2], table["y"])
    table.loc[table["debt"].first_valid_index(), column] = 1e9
    wild = ScorecardRegressor().fit(table.iloc[:, :2], table["y"])
    assert np.abs(wild.predict(X) - plain.predict(X)).mean() < 0.1 * risk.std()


def test_card_without_a_useful_column_gives_its_base_points():
    X = pd.DataFrame({"same": np.ones(40)})
    model = ScorecardClassifier().fit(X, [0, 0, 0, 1] * 10)
    assert model.columns_ == []
    np.testing.assert_allclose(model.predict_proba(X)[:, 1], 0.25, atol=0.01)
    np.testing.assert_array_equal(sql_points(model, X), model.card_["points"][0])


def test_cross_validated_error_and_intervals_hold_on_new_rows(classifier, regressor):
    X, risk = borrowers(4000, seed=6)
    loss = log_loss(outcomes(classifier, risk, 7), classifier.predict_proba(X))
    assert classifier.cv_error_ == pytest.approx(loss, rel=0.06)
    assert loss < 1.25 * log_loss(outcomes(classifier, risk, 7), expit(-risk))
    y = outcomes(regressor, risk, 7)
    assert regressor.cv_error_ == pytest.approx(np.mean((y - regressor.predict(X)) ** 2), rel=0.1)
    assert y.between(*regressor.predict_interval(X).T).mean() == pytest.approx(0.9, abs=0.03)


@pytest.mark.parametrize("columns", [["income", "debt"], [HOME]])
def test_whole_weights_act_as_repeated_rows(columns):
    X, risk = borrowers(400)
    X, model = X[columns].dropna(), ScorecardClassifier()
    y, weights = outcomes(model, risk)[X.index], np.arange(len(X)) % 4
    weighted = clone(model).fit(X, y, sample_weight=weights).card_
    repeated = model.fit(X.loc[X.index.repeat(weights)], y.repeat(weights)).card_
    pd.testing.assert_frame_equal(weighted.drop(columns="count"), repeated.drop(columns="count"))


def test_large_weights_and_repeated_clients_do_not_turn_noise_into_points():
    rng = np.random.default_rng(0)
    X, y = pd.DataFrame(rng.normal(size=(150, 6))), rng.random(150) < 0.5
    plain = ScorecardClassifier().fit(X, y)
    weighted = ScorecardClassifier().fit(X, y, sample_weight=rng.uniform(500, 2000, 150))
    clients = np.arange(150).repeat(8)
    visits = X.iloc[clients] + rng.normal(0, 0.01, (1200, 6))
    grouped = ScorecardClassifier().fit(visits, y[clients], groups=clients)
    assert max(weighted.cv_error_, grouped.cv_error_) < 1.04 * plain.cv_error_


def test_wide_table_keeps_the_columns_that_matter():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 20)))
    with patch("ssi.prediction.scorecard.fitting._MOST_COLUMNS", 4):
        model = ScorecardRegressor().fit(X, 2 * X[17] - X[5])
    assert model.card_["column"][1:].unique()[:2].tolist() == [17, 5]
    assert len(model.information_values_) == 20


def test_saved_card_gives_the_same_answers(model, tmp_path):
    save(model, tmp_path)
    loaded, X = load(tmp_path), awkward_rows(model)
    pd.testing.assert_frame_equal(loaded.card_, model.card_)
    pd.testing.assert_frame_equal(loaded.contributions(X), model.contributions(X))
    assert (loaded.sql(), loaded.contradicted_) == (model.sql(), model.contradicted_)


def test_erasure_moves_a_cut_off_the_erased_value_and_keeps_the_others_points(model):
    X, risk = borrowers(2000)
    cuts = bins_of(model, "income")["high"].dropna().to_numpy()[:-1]
    X.loc[: len(cuts) - 1, "income"] = cuts
    leaving = (X.index < len(cuts)) | (X["income"] == X["income"].max()).to_numpy()
    cleaned = forget(model, FittedRows(X, outcomes(model, risk), leaving))
    assert not bins_of(cleaned, "income")["high"].isin(cuts).any()
    assert cleaned.schema_.columns[4].high == X["income"][~leaving].max()
    np.testing.assert_array_equal(*(m.predict_points(X[~leaving]) for m in (cleaned, model)))
    assert_keeps_directions(cleaned)


def test_erasure_hides_the_mean_of_a_bin_of_few_rows():
    X, y = pd.DataFrame({"a": [*range(60), np.nan]}), pd.Series([*range(60), 31.4159])
    model = ScorecardRegressor().fit(X, y)
    cleaned = forget(model, FittedRows(X, y, X["a"].isna().to_numpy()))
    assert 31.4159 in model.card_["observed"].array
    assert 31.4159 not in cleaned.card_["observed"].array


@pytest.mark.parametrize(
    ("low", "high", "cut"),
    [
        (2871, 3105, 3000),
        (2, 3, 3),
        (-1, 1, 0),
        (0.31, 0.39, 0.35),
        (-13, -10, -10),
        (1, 1 + 3e-16, 1 + 3e-16),
    ],
)
def test_cut_is_the_roundest_number_between_two_values(low, high, cut):
    assert roundest(low, high) == cut


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"directions": {"salary": "up"}}, "`directions` names the column 'salary'"),
        ({"directions": {HOME: "up"}}, "is a category"),
        ({"directions": {"debt": "higher"}}, "Use 'up' or 'down'"),
        ({"sources": {"bank": ["balance"]}}, "`sources` names the column 'balance'"),
        ({"positive": "late"}, "the classes are"),
        ({"points": {"double": 0}}, "above 0"),
        ({"points": {"base": 500}}, "It takes"),
    ],
)
def test_wrong_setting_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        ScorecardClassifier(**settings).fit(borrowers(30)[0], [0, 1] * 15)


def test_more_than_two_classes_are_refused():
    with pytest.raises(ValueError, match="y has 3 classes"):
        ScorecardClassifier().fit(borrowers(30)[0], [0, 1, 2] * 10)

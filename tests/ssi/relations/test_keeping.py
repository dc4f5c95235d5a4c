import numpy as np
import pandas as pd
import pytest

from ssi import AdaptiveSSIImputer, SSIImputer, load, long_table, save
from ssi.data.wild import WildCellWarning
from ssi.evaluation.selection import choose_imputer
from ssi.evaluation.trials import hidden_block_trial
from ssi.relations import NotApplicableWarning
from tests.ssi.relations.households import breaches, households, with_gaps

pytestmark = [
    pytest.mark.filterwarnings("error", "ignore::ssi.relations.NotApplicableWarning"),
    pytest.mark.usefixtures("brief_training"),
]

TRUTH = households()
X = with_gaps(TRUTH)


@pytest.fixture(scope="module")
def imputer():
    return AdaptiveSSIImputer().fit(X)


def ruled():
    return SSIImputer(tau=1.0, rules=True)


def test_best_guesses_draws_and_new_rows_keep_every_relation(imputer):
    new = with_gaps(households(seed=5), share=0.5)
    for given, filled in [
        (X, imputer.transform(X)),
        (X, ruled().fit_transform(X)),
        (new, imputer.transform(new)),
        *((X, drawn) for drawn in imputer.sample(X, m=3)),
    ]:
        assert breaches(filled) == {}
        assert filled.notna().all(axis=None)
        pd.testing.assert_frame_equal(filled.mask(given.isna()), given)


def test_without_rules_none_is_listed_or_kept():
    for plain in (AdaptiveSSIImputer(rules=False), SSIImputer(tau=1.0)):
        assert {"sum", "ratio", "zero"} <= set(breaches(plain.fit_transform(X)))
        assert plain.rules_ == []


def test_determined_gap_gets_its_value_even_beyond_the_observed_range(imputer):
    row = pd.DataFrame([{"rent": 2_500, "food": 800, "other": 250, "invested": 40}])
    row = row.reindex(columns=X.columns)
    filled = imputer.transform(row)
    assert filled.at[0, "spending"] == 3_550 > X["spending"].max()
    assert filled.at[0, "invests"] == "yes"


def test_row_that_contradicts_a_rule_keeps_its_cells_and_gets_no_negative_part(imputer):
    cells = {"rent": 900, "other": 50, "spending": 500, "balance": 3_000, "limit": 1_000}
    filled = imputer.transform(pd.DataFrame([cells]).reindex(columns=X.columns))
    assert filled.loc[0, [*cells, "food"]].tolist() == [*cells.values(), 0]


def test_row_is_settled_the_same_alone_as_among_others(imputer):
    new = with_gaps(households(30, seed=6), share=0.6)
    alone = pd.concat([imputer.transform(new.loc[[row]]) for row in new.index])
    pd.testing.assert_frame_equal(alone, imputer.transform(new), check_dtype=False, rtol=1e-4)


def test_draws_do_not_pile_up_on_a_limit(imputer):
    gaps = X["balance"].isna()
    assert np.mean([(t["balance"] == t["limit"])[gaps] for t in imputer.sample(X, m=5)]) < 0.05


def test_explanation_shows_the_filled_values_and_no_spread_in_a_determined_one(imputer):
    explained, filled = imputer.explain(X[:60]), imputer.transform(X[:60])
    assert len(explained) == X[:60].isna().sum().sum()
    expected = [filled.at[cell.row, cell.column] for cell in explained.itertuples()]
    assert explained["value"].tolist() == pytest.approx(expected)
    row = X.index[X["cm"].isna() & X["inches"].notna()][0]
    cell = explained.set_index(["row", "column"]).loc[row, "cm"]
    assert (cell["spread"], cell["donors"]) == (0, [])


def test_transformer_fills_what_does_not_apply_and_names_it(imputer):
    with pytest.warns(NotApplicableWarning) as caught:
        filled = imputer.transform(X)
    assert [str(warning.message).split("'")[1] for warning in caught] == ["newsletter", "mortgage"]
    flags = imputer.not_applicable(X, filled)
    assert flags["mortgage"].equals(filled["tenure"] == "tenant")
    assert flags["newsletter"].equals(X["newsletter"].isna())
    assert not flags.drop(columns=["mortgage", "newsletter"]).any(axis=None)
    assert (filled["tenure"][X["mortgage"].notna()] == "owner").all()


def test_saved_imputer_keeps_its_rules(imputer, tmp_path):
    save(imputer, tmp_path)
    assert load(tmp_path).rules_ == imputer.rules_
    pd.testing.assert_frame_equal(load(tmp_path).transform(X), imputer.transform(X))


def test_product_with_zeros_is_kept_and_no_price_becomes_zero():
    rng = np.random.default_rng(0)
    count, price = rng.poisson(1.5, 300) * 1.0, rng.uniform(5, 50, 300).round(2)
    truth = pd.DataFrame({"count": count, "price": price, "cost": (count * price).round(2)})
    gappy, imputer = with_gaps(truth, share=0.35), AdaptiveSSIImputer()
    for filled in [imputer.fit_transform(gappy), *imputer.sample(gappy, m=3)]:
        assert np.allclose(filled["count"] * filled["price"], filled["cost"], atol=0.05)
        assert filled["price"].min() > 0


@pytest.mark.parametrize("divisor", [1, 3])
def test_ratings_stay_on_their_scale_when_their_total_or_mean_is_shared_out(divisor):
    ratings = pd.DataFrame(np.random.default_rng(0).integers(1, 6, (400, 3)), columns=list("abc"))
    truth = ratings.assign(score=(ratings.sum(axis=1) / divisor).round(2)).astype(float)
    gappy, imputer = with_gaps(truth, share=0.3), AdaptiveSSIImputer()
    is_determined = gappy.isna().sum(axis=1) == 1
    for filled in [imputer.fit_transform(gappy), *imputer.sample(gappy, m=3)]:
        assert filled[list("abc")].stack().between(1, 5).all()
        assert np.allclose(filled[list("abc")].sum(axis=1) / divisor, filled["score"], atol=0.02)
        assert filled[is_determined].equals(truth[is_determined])


def test_unticked_box_leaves_its_question_empty_and_its_amount_zero():
    rng = np.random.default_rng(0)
    ticked, (age, cost) = rng.random(200) < 0.5, rng.gamma(5, size=(2, 200))
    truth = pd.DataFrame({"car": np.where(ticked, "x", None), "cost": cost * ticked})
    truth["age"] = np.where(ticked, age, np.nan)
    gappy, imputer = truth.assign(cost=truth["cost"].mask(rng.random(200) < 0.3)), ruled()
    filled = imputer.fit_transform(gappy)
    assert imputer.not_applicable(gappy, filled).equals(truth.isna())
    assert (filled["cost"][~ticked] == 0).all()


def test_level_is_chosen_among_those_that_the_other_column_allows():
    rng = np.random.default_rng(0)
    city = rng.integers(6, size=600)
    truth = pd.DataFrame({"city": city.astype(str), "land": np.array(list("abcabc"))[city]})
    gappy = with_gaps(truth.assign(noise=rng.normal(size=600)), share=0.3)
    filled = SSIImputer(tau=0.0, rules=True).fit_transform(gappy)
    assert len(filled[["city", "land"]].drop_duplicates()) == 6


def test_level_that_leads_to_a_contradiction_two_rules_later_is_avoided():
    rng = np.random.default_rng(0)
    first, second, third = rng.choice(list("abc"), (3, 900), p=[0.2, 0.6, 0.2])
    second = np.where(first == "b", "b", second)
    truth = pd.DataFrame(
        {"one": first, "two": second, "three": np.where(second == "b", "b", third)}
    )
    # No row has the first and the last column, so no rule links them directly.
    truth.loc[:449, "one"] = truth.loc[450:, "three"] = None
    imputer = SSIImputer(tau=0.0, rules=True).fit(truth)
    filled = imputer.transform(pd.DataFrame({"one": [None], "two": [None], "three": ["a"]}))
    assert "b" not in filled.loc[0].tolist()


def test_question_that_was_skipped_does_not_decide_whether_later_ones_apply():
    rng = np.random.default_rng(0)
    now, ever, binges = rng.random((3, 400)) < [[0.5], [0.3], [0.7]]
    drinks = now | ever
    table = pd.DataFrame(
        {
            "now": np.where(now, "yes", "no"),
            "ever": np.where(now, None, np.where(ever, "yes", "no")),
            "binges": np.where(drinks, np.where(binges, "yes", "no"), None),
            "glasses": np.where(drinks & binges, rng.gamma(5, size=400), np.nan),
        }
    )
    gappy = table.copy()
    gappy.loc[np.flatnonzero(now & binges)[:20], ["binges", "glasses"]] = np.nan
    imputer = SSIImputer(tau=0.0, rules=True)
    assert imputer.not_applicable(gappy, imputer.fit_transform(gappy)).equals(table.isna())


def test_trait_agrees_within_a_key_in_best_guesses_and_draws():
    rng, key = np.random.default_rng(0), np.repeat(np.arange(80), 3)
    truth = pd.DataFrame({"group": rng.choice(list("ABO"), 80), "born": rng.normal(size=80)})
    truth = truth.loc[key].reset_index(drop=True).assign(pulse=rng.normal(size=240))
    gappy, imputer = with_gaps(truth, share=0.5), AdaptiveSSIImputer()
    known = gappy["group"].notna().groupby(key).transform("any")
    assert not known.all()
    for filled in [imputer.fit_transform(gappy, key=key), *imputer.sample(gappy, m=2, key=key)]:
        assert (filled.groupby(key)[["group", "born"]].nunique() == 1).all(axis=None)
        assert filled["group"][known].equals(truth["group"][known])


def test_auto_keeps_the_rules_whichever_method_wins():
    rng = np.random.default_rng(0)
    amounts = with_gaps(pd.DataFrame(np.sort(rng.normal(size=(80, 2)), axis=1)))
    choices = [choose_imputer(amounts, tau=0.5, random_state=seed) for seed in range(6)]
    assert {choice.method for choice in choices} == {"ssi", "adaptive"}
    assert all(choice.imputer.rules for choice in choices)
    assert not choose_imputer(amounts, method="ssi", tau=1.0).imputer.rules
    assert not choose_imputer(amounts, method="adaptive", rules=False).imputer.rules


@pytest.mark.parametrize("make", [AdaptiveSSIImputer, ruled])
def test_wild_cell_is_named_kept_and_fills_as_a_gap_would(make):
    table, y = X[["income", "debt", "cm"]].copy(), TRUTH["inches"].copy()
    table.loc[3, "income"] = y[4] = np.nan
    expected = make().fit_transform(table, y)
    table.loc[3, "income"] = expected.loc[3, "income"] = y[4] = 1e9
    with pytest.warns(WildCellWarning) as caught:
        pd.testing.assert_frame_equal(make().fit_transform(table, y), expected)
    places = [str(warning.message).partition(":")[0] for warning in caught]
    assert places == ["Column 'income', row 3", "Column 'inches', row 4"]


def test_published_method_names_a_wild_cell_and_still_uses_it():
    table = X[["income", "cm"]].copy()
    table.loc[3, "income"] = 1e9
    with pytest.warns(WildCellWarning, match="'income', row 3"):
        filled = SSIImputer(tau=0.0).fit_transform(table)
    assert filled["income"].mean() == pytest.approx(table["income"].mean())


def test_wild_cell_of_a_new_row_is_named_and_ignored(imputer):
    with pytest.warns(WildCellWarning, match="'cm', row 0"):
        filled = imputer.transform(X[:1].assign(cm=1e7, inches=np.nan))
    assert 55 < filled.at[0, "inches"] < 80


def test_wild_cell_does_not_flatter_a_trial():
    table = X[["income", "cm"]].copy()
    table.loc[3, "income"] = 1e9
    error = hidden_block_trial(table, None, "report", 0).score(ruled())
    assert 0.5 < error.by_column["income"] < 2


def test_long_table_stacks_the_gaps_and_the_draws(imputer):
    table = X.assign(name=[f"P{row}" for row in X.index]).set_axis(X.index + 50)
    long = long_table(imputer, table, m=2)
    assert list(long) == [".imp", ".id", *table]
    first, one, two = (part.set_axis(table.index) for _, part in long.groupby(".imp"))
    pd.testing.assert_frame_equal(first[table.columns], table)
    assert one[".id"].tolist() == list(range(1, 301))
    assert one["mortgage"].isna().equals(one["tenure"] == "tenant")
    assert one["income"].notna().all() and not one["income"].equals(two["income"])
    with pytest.raises(ValueError, match=r"column '\.id'"):
        long_table(imputer, table.assign(**{".id": 1}))

import numpy as np
import pandas as pd
import pytest

from ssi.data.schema import Schema
from ssi.data.table import Table
from ssi.relations import find_relations
from tests.ssi.relations.households import households, with_gaps

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def rules(table, key=None):
    table = pd.DataFrame(table)
    schema = Schema.infer(table)
    relations = find_relations(
        schema.columns, Table(schema.encode(table), schema.n_levels, key=key)
    )
    return [text.replace("'", "") for text in relations.texts]


def test_each_kind_is_found_among_scattered_gaps():
    assert set(rules(with_gaps(households()))) == {
        "spending = rent + food + other",
        "cm = 2.54 × inches",
        "debt = income × burden",
        "balance ≤ limit",
        "invested is 0 where invests is no",
        "invests is no where invested is 0",
        "mortgage does not apply where tenure is tenant",
        "newsletter is a checkbox: it is x or blank",
    }


def test_order_of_the_rows_plays_no_part():
    table = with_gaps(households())
    assert rules(table.sample(frac=1, random_state=0)) == rules(table)


@pytest.mark.parametrize(
    ("column", "value", "lost"),
    [
        ("balance", 10_001, "balance ≤"),
        ("spending", 1_001, "= rent"),
        ("burden", 0.9, "burden"),
        ("invested", 77, "invested is 0 where"),
    ],
)
def test_one_exception_in_a_long_table_is_enough_to_drop_a_rule(column, value, lost):
    table = households(30_000)
    table.loc[table.query("invests == 'no' and tenure == 'tenant'").index[7], column] = value
    texts = rules(table)
    assert "cm = 2.54 × inches" in texts
    assert not [text for text in texts if lost in text]


def test_sum_that_is_off_by_one_in_a_single_row_is_no_rule():
    table = households()[["rent", "food", "other", "spending"]]
    table.loc[5, "spending"] += 1
    assert not [text for text in rules(table) if "=" in text]


@pytest.mark.parametrize(("n_rows", "n_columns"), [(25, 40), (200, 40), (3_000, 20)])
def test_correlated_columns_with_no_exact_relation_give_no_rule(rng, n_rows, n_columns):
    normal = rng.normal(size=(n_rows, n_columns)) + rng.normal(size=(n_rows, 1))
    kinds = [np.exp, np.round, lambda x: np.where(x > 0, "a", "b"), lambda x: x.clip(0).round(1)]
    table = pd.DataFrame({j: kinds[j % 4](cells) for j, cells in enumerate(normal.T)})
    assert rules(with_gaps(table)) == []


def test_other_forms_of_equations(rng):
    gross, weight = rng.lognormal(8, 0.5, 400).round(2), rng.normal(75, 12, 400).round(1)
    tax, celsius = (gross * rng.uniform(0.29, 0.31, 400)).round(2), rng.normal(5, 9, 400).round(1)
    cm, count = rng.normal(170, 9, 400).round(), rng.integers(0, 6, 400)
    price = rng.uniform(1, 50, 400).round(2)
    fee = (rng.random(400) < 0.03) * rng.integers(1, 9, 400)
    forms = {
        "gross = tax + net": {"gross": gross, "tax": tax, "net": gross - tax},
        "f = 1.8 × c + 32": {"c": celsius, "f": (celsius * 1.8 + 32).round(1)},
        "kg = 0.0001 × cm² × bmi": {"kg": weight, "cm": cm, "bmi": (weight / cm**2 * 1e4).round(1)},
        "cost = count × price": {"count": count, "price": price, "cost": count * price},
        "paid = gross + fee": {"gross": gross, "fee": fee, "paid": gross + fee},
        "mean = 0.333333 × a + 0.333333 × b + 0.333333 × c": pd.DataFrame(
            rng.integers(1, 6, (400, 3)), columns=list("abc")
        ).assign(mean=lambda ratings: ratings.mean(axis=1).round(2)),
        "c = 1 − a − b": pd.get_dummies(rng.choice(list("abc"), 400), dtype=int),
    }
    for text, table in forms.items():
        assert text in rules(table)


def test_chain_of_orders_is_listed_link_by_link(rng):
    a, b, c = np.sort(rng.normal(size=(3, 300)), axis=0)
    assert rules({"a": a, "b": b, "c": c, "far above": rng.random(300) + 100}) == ["a ≤ b", "b ≤ c"]


def test_source_that_one_site_lacks_is_unknown_and_not_skipped(rng):
    table = pd.DataFrame(rng.normal(size=(300, 3))).assign(site=rng.choice(list("ABC"), 300))
    table["unit"] = "mg"
    table.loc[table["site"] == "C", [0, 1, 2, "unit"]] = np.nan
    assert rules(table) == []


@pytest.mark.parametrize(
    ("yes", "no"), [(1, 2), ("1. Yes", "2. No"), ("Yes", "No, never"), ("Smoker", "Non-smoker")]
)
def test_block_of_questions_is_skipped_after_any_form_of_no(rng, yes, no):
    table = pd.DataFrame(rng.normal(size=(200, 3))).assign(smokes=rng.choice([yes, no], 200))
    table.loc[table["smokes"] == no, [0, 1, 2]] = np.nan
    assert rules(table) == [f"{j} does not apply where smokes is {no}" for j in range(3)]


@pytest.mark.parametrize("lacking", [0, 2])
def test_numbered_site_is_no_answer(rng, lacking):
    table = pd.DataFrame(rng.normal(size=(200, 3))).assign(site_id=rng.choice([1, lacking], 200))
    table.loc[table["site_id"] == lacking, [0, 1, 2]] = np.nan
    assert rules(table) == []


def test_amount_that_is_lost_along_with_its_box_is_not_zero(rng):
    ticked = rng.random(200) < 0.5
    table = pd.DataFrame({"car": np.where(ticked, "x", None), "cost": rng.random(200) * ticked})
    table.loc[:40] = np.nan
    assert rules(table) == ["car is a checkbox: it is x or blank"]


def test_rare_answer_skips_a_question_too_unless_chance_explains_its_gaps(rng):
    tenure = np.repeat(["loan", "rent", "other", "boat"], [100, 100, 8, 1])
    debt = np.where((tenure == "loan") & (rng.random(209) < 0.9), rng.random(209), np.nan)
    texts = rules({"tenure": tenure, "debt": debt})
    assert texts == ["debt does not apply where tenure is other or rent"]


def test_box_may_hold_its_own_name_and_the_flag_of_a_source_skips_nothing(rng):
    table = pd.DataFrame(rng.normal(size=(200, 2))).assign(found=1, Email="Email")
    table.loc[:80, [0, 1, "found"]] = table.loc[190:, "Email"] = np.nan
    assert rules(table) == [
        "found is a checkbox: it is 1 or blank",
        "Email is a checkbox: it is Email or blank",
    ]


def test_only_what_never_changes_within_a_key_is_a_trait(rng):
    key = np.repeat(np.arange(50), 3)
    table = {"group": rng.choice(list("ABO"), 50)[key], "pulse": rng.normal(size=150), "one": 1}
    assert rules(table, key) == ["group is the same in all rows of a key"]
    assert rules(table, np.arange(150)) == []

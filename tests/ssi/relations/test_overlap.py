"""Which receivers have no comparable donor, and what the imputers say and do about it."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from ssi import AdaptiveSSIImputer, SSIImputer, SSIRegressor, load, long_table, save
from ssi.relations import NotApplicableWarning, conditions_without_donors

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("brief_training")]

N = 400


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def people(rng):
    return pd.DataFrame(
        {
            "age": rng.integers(18, 90, N),
            "income": rng.lognormal(8, 0.4, N).round(2),
            "fee": rng.normal(50, 9, N).round(1),
        }
    )


def blank(table, where, *columns):
    return table.assign(**{name: table[name].mask(where) for name in columns or ["fee"]})


@pytest.mark.parametrize(
    ("where", "text", "bounds"),
    [
        ("age < 65", "'age' is below 65", {"age": {"min": 65}}),
        ("age <= 40", "'age' is at most 40", {"age": {"min": 41}}),
        ("age >= 70", "'age' is at least 70", {"age": {"max": 69}}),
        ("income > 3000", "'income' is above 3000", {"income": {"max": 3000}}),
    ],
)
def test_threshold_is_named_by_its_roundest_number_and_is_no_skip(people, where, text, bounds):
    rows = people.eval(where)
    [found] = conditions_without_donors(blank(people, rows))
    assert found.finding() == f"'fee' is blank where {text} ({rows.sum()} rows)."
    assert (found.applies_if, found.is_skip) == (bounds, False)
    assert found.cells(blank(people, rows))["fee"].equals(rows)


def test_columns_under_one_condition_are_named_together_despite_other_gaps(people, rng):
    table = blank(people, people.age < 65, "fee", "income")
    [found] = conditions_without_donors(blank(table, rng.random(N) < 0.2))
    assert found.columns == ("income", "fee")


def test_both_ends_of_a_range_are_found(people):
    found = conditions_without_donors(blank(people, ~people.age.between(35, 64)))
    assert [one.applies_if for one in found] == [{"age": {"max": 64}}, {"age": {"min": 35}}]


def test_skip_survives_two_slips_and_names_them(people, rng):
    loan = np.append(["no", "no"], rng.choice(["no", "yes"], N - 2))
    table = blank(people.assign(loan=loan), (loan == "no") & (people.index > 1))
    [found] = conditions_without_donors(table)
    assert (found.is_skip, found.exceptions) == (True, (0, 1))
    assert found.setting == "applies_if: {loan: ['yes']}"


@pytest.mark.parametrize("donors", [0.035, 0.07])
def test_setting_that_would_discard_many_values_is_not_suggested(rng, donors):
    table = pd.DataFrame({"clean": rng.integers(2, size=3000), "fee": rng.random(3000)})
    [found] = conditions_without_donors(blank(table, table.clean & (rng.random(3000) > donors) > 0))
    assert (found.is_skip, found.applies_if) == (False, None)
    assert found.setting == "blank: does not apply"


@pytest.mark.parametrize(
    ("name", "values", "is_skip"),
    [
        ("tenure", ["tenant", "owner"], True),
        ("children", list(range(16)), True),
        ("has_store", [0, 1], True),
        ("job", ["Not working", *"abcd"], True),
        ("job", ["Not available", *"abcd"], False),
        ("branch", ["elm", "ash"], False),
        ("clinic_id", [2, 1], False),
        ("unit", list("abcde"), False),
        ("phase2", ["no", "yes"], False),
        ("asked", [2019, 2020], False),
        ("asked", ["2019-05-01", "2020-05-01"], False),
        ("weight", [0, *np.linspace(900, 9000, 40)], False),
    ],
)
def test_only_an_answer_skips_a_question(people, rng, name, values, is_skip):
    lacks = rng.random(N) < 0.3
    table = people.assign(**{name: np.where(lacks, values[0], rng.choice(values[1:], N))})
    [found] = conditions_without_donors(blank(table, lacks))
    assert (found.region.by.column.name, found.count) == (name, lacks.sum())
    assert found.is_skip == is_skip


def test_two_columns_that_exclude_each_other_are_a_skip_and_two_sources_are_not(rng):
    table, first = pd.DataFrame(rng.random((N, 6)), columns=list("abcdef")), rng.random(N) < 0.4
    table = blank(blank(table, first, *"abc"), ~first, *"def")
    [pair], [sources] = (conditions_without_donors(X) for X in (table[["a", "d"]], table))
    assert (pair.names, pair.count, pair.is_skip) == (["a", "d"], N, True)
    assert (sources.names, sources.is_skip) == (list("abcdef"), False)


@pytest.mark.parametrize("slope", [0, 1, 2])
def test_gaps_that_are_only_uneven_or_nested_are_not_named(rng, slope):
    for _ in range(10):
        table = pd.DataFrame(rng.normal(size=(1000, 4)), columns=list("abcd"))
        lacks = rng.random(1000) < expit(slope * table.a)
        table = blank(blank(table, lacks, "b"), lacks | (rng.random(1000) < 0.3), "c")
        assert conditions_without_donors(table.assign(kind=rng.choice(40, 1000).astype(str))) == []


@pytest.mark.parametrize("imputer", [SSIImputer(tau=1), AdaptiveSSIImputer()])
def test_imputer_warns_once_and_obeys_either_answer(people, imputer, tmp_path):
    X = blank(people, people.age < 65)
    with pytest.warns(NotApplicableWarning, match="below 65.*blank={'fee': 'unknown'}") as caught:
        filled = imputer.set_params(blank=None).fit_transform(X)
    assert (len(caught), filled.fee.isna().sum()) == (1, 0)
    assert imputer.set_params(blank={"fee": "unknown"}).fit_transform(X).equals(filled)
    assert imputer.set_params(blank={"fee": "too young"}).fit_transform(X).equals(X)
    save(imputer, tmp_path)
    assert load(tmp_path).transform(X).equals(X)
    assert imputer.explain(X).empty
    assert imputer.not_applicable(X, X).equals(X.isna())
    with pytest.raises(ValueError, match=r"`blank` names \['fees'\]"):
        imputer.set_params(blank={"fees": "unknown"}).fit(X)


def test_predictor_sees_the_gaps_and_needs_no_warning(people):
    SSIRegressor().fit(blank(people, people.age < 65), people.income)


def test_holes_in_draws_are_warned_of_until_the_blanks_are_declared(people, rng):
    measured = rng.choice(["no", "yes"], N)
    X = blank(people.assign(measured=measured), measured == "no")
    with pytest.warns(NotApplicableWarning, match=f"drops {X.fee.isna().sum()} of 400 rows"):
        long_table(AdaptiveSSIImputer().fit(X), X, m=1)
    for meaning, holes in {"unknown": 0, "not asked": X.fee.isna().sum()}.items():
        imputer = AdaptiveSSIImputer(blank={"fee": meaning}).fit(X)
        assert long_table(imputer, X, m=1).query("`.imp` == 1").fee.isna().sum() == holes
        assert imputer.rules_ == []


def test_rule_gives_way_only_in_rows_that_contradict_it(rng, tmp_path):
    region = rng.choice(["west", "east", "south"], N)
    agent = np.where(region == "west", "a", rng.choice(list("abc"), N))
    fee = pd.Series(agent).map({"a": 15, "b": 50, "c": 80}) + rng.normal(0, 2, N)
    imputer = AdaptiveSSIImputer().fit(pd.DataFrame({"region": region, "agent": agent, "fee": fee}))
    assert imputer.rules_ == ["'agent' is 'a' where 'region' is 'west'"]
    save(imputer, tmp_path)
    new = pd.DataFrame({"region": "west", "agent": None, "fee": [80, 15, np.nan]})
    assert load(tmp_path).transform(new).agent.tolist() == list("caa")
    certain = [max(shares.values()) == 1 for shares in imputer.explain(new).probabilities.dropna()]
    assert certain[1:3] == [True, True]

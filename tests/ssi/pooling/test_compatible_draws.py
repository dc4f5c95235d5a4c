"""With gaps, `pooled` finds what the full table would give, and its draws keep what is known."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from ssi import DataWarning, pooled, pooled_logit, pooled_ols
from ssi.pooling.analysis import Analysis
from ssi.pooling.cells import Known
from ssi.pooling.combination import joint_test, pool


def hidden(table, log_odds, *names):
    rows = np.random.default_rng(1).random(len(table)) < expit(log_odds)
    return table.assign(**{name: table[name].mask(rows) for name in names})


@pytest.mark.parametrize(
    ("outcome", "family", "cause"),
    [
        ("y", "linear", "y"),
        ("event", "logistic", "event"),
        ("count", "poisson", "count"),
        ("Surv(time, died)", "cox", "died"),
    ],
)
def test_interaction_survives_gaps_that_follow_the_outcome(people, outcome, family, cause):
    table, formula = people(8000), f"{outcome} ~ a * b + kind"
    gaps = hidden(table, table[cause] - table[cause].mean(), "b", "kind")
    found, full = (
        Analysis(formula, gaps, family, m=4, random_state=0),
        pooled(formula, table, family),
    )
    np.testing.assert_allclose(found.estimates.estimate, full.estimate, atol=0.07, rtol=0.05)
    assert found.estimates.estimate["a:b"] == pytest.approx(full.estimate["a:b"], rel=0.08)
    assert (found.estimates.std_error > 0.95 * full.std_error).all()
    pd.testing.assert_frame_equal(found.complete_cases, pooled(formula, gaps.dropna(), family))


@pytest.mark.parametrize("two_classes", [True, False])
def test_rare_category_of_a_second_phase_keeps_its_effect(two_classes):
    rng, n = np.random.default_rng(0), 40_000
    proxy, age = rng.random(n) < 0.1, rng.normal(size=n)
    X = pd.DataFrame(
        {"x": 1.0 * (rng.random(n) < expit(4 * proxy - 3)), "proxy": proxy, "age": age}
    )
    y = 1.6 * X.x + 0.3 * age + rng.logistic(size=n) - 2.5
    gaps = X.assign(x=X.x.mask((y < 0) & (rng.random(n) > 0.2)))
    fit, y = (pooled_logit, y > 0) if two_classes else (pooled_ols, y)
    assert fit(gaps, y, 5, 0).estimate["x"] == pytest.approx(fit(X, y).estimate["x"], rel=0.05)


def test_auxiliary_column_informs_covariates_and_outcomes(people):
    table = people(4000)
    table["proxy"] = table.y + table.b + np.random.default_rng(2).normal(0, 0.5, 4000)
    full = pooled(formula := "y ~ a * b + kind", table).estimate
    gaps = hidden(table, table.proxy - 1, "y")
    found = pooled(formula, gaps, auxiliary=["proxy"], random_state=0).estimate
    np.testing.assert_allclose(found, full, atol=0.06)
    assert abs(pooled(formula, gaps).estimate - full).max() > 0.15


def test_weights_count_in_the_draws(people):
    table = people(30_000)
    table["w"] = np.where(table.y > 1, 1, 6)
    sample = table[np.random.default_rng(3).random(len(table)) < 1 / table.w]
    gaps = hidden(sample, np.zeros(len(sample)), "b")
    found = Analysis("y ~ a * b + kind", gaps, weights="w", m=4, random_state=0).estimates
    np.testing.assert_allclose(found.estimate, [0, 0.5, -0.5, 0, 1, 0.5], atol=0.08)


def test_draws_follow_their_cluster():
    rng, site = np.random.default_rng(0), np.arange(1200) // 30
    x = rng.normal(0, 2, 40)[site] + rng.normal(size=1200)
    table = pd.DataFrame({"x": x, "y": rng.normal(size=1200), "site": site})
    gaps = hidden(table, np.zeros(1200), "x")
    drawn = next(Analysis("y ~ x", gaps, clusters="site", m=2, random_state=0).draws()).x
    assert np.corrcoef(drawn[gaps.x.isna()], x[gaps.x.isna()])[0, 1] > 0.6


def test_draws_keep_types_zeros_rules_and_bounds(people):
    table, rng = people(600), np.random.default_rng(4)
    table["visits"] = pd.array(rng.poisson(np.exp(table.a / 2)), "Int64")
    table["spent"] = rng.gamma(2, 50, 600) * (rng.random(600) < 0.5)
    table["limit"] = table.spent + rng.gamma(1, 20, 600)
    table["lead"] = np.exp(table.y / 2 + rng.normal(size=600)).clip(lower=0.5)
    known = Known(bounds=pd.DataFrame({"lead": -1 * (table.lead == 0.5)}))
    gaps = hidden(table, np.zeros(600), "visits", "spent", "kind")
    formula = "y ~ visits + I(spent > 0) + limit + kind + np.log(lead)"
    long = Analysis(formula, gaps, m=3, random_state=0, known=known).long_table()
    pd.testing.assert_frame_equal(long[long[".imp"] == 0].iloc[:, 2:], gaps)
    for _, drawn in long[long[".imp"] > 0].groupby(".imp"):
        drawn = drawn.reset_index(drop=True)
        assert drawn.notna().all(axis=None) and drawn.visits.dtype == "Int64"
        assert set(drawn.kind) == set(table.kind) and drawn.visits.min() == 0
        assert drawn.spent.between(0, drawn.limit).all()
        assert 0.4 < (drawn.spent[gaps.spent.isna()] == 0).mean() < 0.6
        below = drawn.lead[table.lead == 0.5]
        assert below.between(0, 0.5).all() and below.nunique() > 50
        assert drawn.lead[table.lead > 0.5].equals(table.lead[table.lead > 0.5])


@pytest.fixture
def loans(people):
    table = people().assign(has_loan=lambda rows: np.where(rows.a > 0, "yes", "no"))
    table["debt"] = table.b.where(table.has_loan == "yes").mask(table.index % 20 == 0)
    return table[["y", "has_loan", "debt", "w"]]


def test_skipped_question_is_not_drawn(loans):
    alone = Analysis("y ~ debt", loans, m=3, random_state=0)
    assert "seem not to apply, so those rows are left out" in alone.warnings[0]
    assert alone.selection.rows.sum() == (loans.has_loan == "yes").sum()
    both = Analysis("y ~ debt + has_loan", loans, m=3, random_state=0)
    assert "carries their effect" in both.warnings[0] and both.selection.rows.all()
    assert next(both.draws()).debt.isna().equals(loans.has_loan == "no")


@pytest.mark.parametrize(("meaning", "rows"), [("unknown", 400), ("does not apply", None)])
def test_declared_blanks_are_obeyed_in_silence(loans, meaning, rows):
    found = Analysis("y ~ debt", loans, m=40, random_state=0, known=Known({"debt": meaning}))
    assert found.selection.rows.sum() == (rows or loans.debt.count()) and not found.warnings


def test_columns_that_no_row_has_together_are_named(people):
    table = people()
    gaps = table.assign(a=table.a[::2], b=table.b[1::2])
    with pytest.warns(DataWarning) as caught:
        found = pooled("y ~ a * b", gaps, m=4, random_state=0, blank=dict.fromkeys("ab", "unknown"))
    texts = " ".join(str(one.message) for one in caught)
    assert "No row has both 'a' and 'b'" in texts and "no estimate for 'a:b'" in texts
    assert found.loc["a:b"].isna().all()


def test_few_donors_give_unsettled_chains_and_ask_for_more_draws(people):
    table = people(3000)
    found = Analysis("y ~ b", table.assign(b=table.b[::150]), m=8, random_state=0)
    assert "had not settled for 'b'" in found.warnings[0] and "Use an m of" in found.warnings[1]


def test_seed_repeats_a_result_and_the_table_is_left_alone(people):
    gaps = hidden(people(), np.full(400, -2), "b").set_axis(["same"] * 400)
    before, results = gaps.copy(), [pooled("y ~ b", gaps, random_state=s) for s in (0, 0, 1)]
    assert results[0].equals(results[1]) and not results[0].equals(results[2])
    pd.testing.assert_frame_equal(gaps, before)


def test_rubins_rules_on_a_worked_case():
    # The between variance is 1, so the total is 2 + 4 / 3, of which the gaps cause 0.4.
    [row] = pool(np.array([[1.0], [2], [3]]), np.full((3, 1), 2.0), np.inf)
    np.testing.assert_allclose(row[[0, 1, 4, 6]], [2, (10 / 3) ** 0.5, 12.5, 0.4 + 1.2 / 15.5])


def test_joint_test_rejects_one_true_null_in_twenty():
    rng, covariances = np.random.default_rng(0), np.tile(np.eye(3), (10, 1, 1))
    fits = rng.normal(0, 1.5**0.5, (2000, 1, 3)) + rng.normal(0, 0.5**0.5, (2000, 10, 3))
    rejected = [joint_test(one, covariances, np.inf)["p_value"] < 0.05 for one in fits]
    assert 0.035 < np.mean(rejected) < 0.065


def test_served_model_does_not_load_formulaic():
    code = "import sys, ssi.serving, ssi.pooling; sys.exit('formulaic' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_drawn_outcomes_keep_the_differences_between_clusters():
    rng, person, time = np.random.default_rng(0), np.arange(300).repeat(8), np.tile(range(8), 300)
    y = rng.normal(size=300)[person] + rng.normal(size=300)[person] * time + rng.normal(size=2400)
    table = pd.DataFrame({"id": person, "t": time, "y": y, "noise": rng.normal(size=2400)})
    full = pooled("y ~ t", table, clusters="id").std_error["t"]
    gaps = hidden(table, 0, "y")
    found = pooled("y ~ t", gaps, clusters="id", auxiliary=["noise"], m=8, random_state=0)
    assert found.std_error["t"] == pytest.approx(full, rel=0.08)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_rare_answer_that_runs_in_clusters_is_drawn_at_its_rate():
    rng, person = np.random.default_rng(0), np.arange(300).repeat(7)
    x = 1.0 * (rng.random(2100) < expit(rng.normal(-5, 3, 300)[person]))
    table = pd.DataFrame({"id": person, "x": x, "y": x + rng.normal(size=2100)})
    gaps = hidden(table, -1, "x")
    analysis = Analysis("y ~ x", gaps, clusters="id", m=10, random_state=0)
    drawn = np.mean([draw.x[gaps.x.isna()] for draw in analysis.draws()])
    assert drawn == pytest.approx(x[gaps.x.isna()].mean(), rel=0.2)
    full = pooled("y ~ x", table, clusters="id")
    assert analysis.estimates.estimate["x"] == pytest.approx(full.estimate["x"], rel=0.08)


def test_question_that_follows_either_of_two_answers_keeps_its_values():
    rng, n = np.random.default_rng(0), 3000
    kind, drinks = rng.choice(4, n, p=[0.5, 0.15, 0.15, 0.2]), rng.integers(1, 9, n)
    has_drinks = kind < 2  # the others never drank, or have stopped
    table = pd.DataFrame(
        {
            "y": np.where(has_drinks, drinks, 4) + rng.normal(size=n),
            "lately": np.where(np.isin(kind, [0, 3]), "yes", "no"),
            "ever": pd.Series(kind).map({1: "yes", 2: "no"}),
            "days": pd.Series(rng.integers(1, 30, n) * has_drinks).mask(kind == 2),
            "drinks": pd.Series(drinks).where(has_drinks),
        }
    )
    analysis = Analysis("y ~ lately + ever + drinks", table, m=3, random_state=0)
    assert analysis.estimates.estimate["drinks"] == pytest.approx(1, abs=0.03)
    assert analysis.selection.cells.applies[:, -1].sum() == has_drinks.sum()
    assert next(analysis.draws()).drinks.count() == has_drinks.sum()


def test_event_is_named_and_a_choice_by_the_alphabet_is_warned_of(people):
    table = people()
    assert pooled("Surv(time, died) ~ a", table).attrs["event"] == "1"
    table["status"] = np.where(table.died, "died", "survived")
    with pytest.warns(DataWarning, match="The event is 'survived'"):
        pooled("Surv(time, status) ~ a", table)


def test_numbers_with_some_text_are_not_silently_classes(people):
    table = people()
    table["a"] = table.a.round(1).astype(str).mask(table.a < -1, "<-1")
    with pytest.warns(DataWarning, match="has text among its numbers, such as '<-1'"):
        pooled("y ~ a", table)

"""Without gaps, `pooled` gives what statsmodels and R give."""

import io
import subprocess

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from ssi import DataWarning, pooled
from tests.programs import rscript

pytestmark = pytest.mark.filterwarnings("error::ssi.DataWarning")


@pytest.mark.parametrize(
    ("family", "outcome", "model"),
    [("linear", "y", smf.ols), ("logistic", "event", smf.logit), ("poisson", "count", smf.poisson)],
)
def test_results_are_those_of_statsmodels(people, family, outcome, model):
    table, formula = people(), f"{outcome} ~ a * b + kind + np.log(w) + I(a ** 2)"
    ours, theirs = pooled(formula, table, family), model(formula, table).fit()
    expected = pd.concat([theirs.params, theirs.bse, theirs.conf_int(), theirs.pvalues], axis=1)
    found = ours.loc[expected.index, ["estimate", "std_error", "low", "high", "p_value"]]
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-7)
    assert not ours.missing_information.any()
    test = theirs.wald_test("kind[T.mid] = 0, kind[T.top] = 0", scalar=True)
    assert ours.attrs["joint_tests"]["kind"]["p_value"] == pytest.approx(test.pvalue, rel=1e-3)


def test_offset_and_tied_times_are_those_of_statsmodels(people):
    table = people()
    theirs = smf.poisson("count ~ a", table, exposure=table.w).fit()
    ours = pooled("count ~ a + offset(np.log(w))", table, "poisson")
    np.testing.assert_allclose(ours[["estimate", "std_error"]].T, [theirs.params, theirs.bse], 1e-4)
    theirs = smf.phreg("time ~ a + b", table, status=table.died, ties="efron").fit()
    ours = pooled("Surv(time, died) ~ a + b", table)
    np.testing.assert_allclose(ours[["estimate", "std_error"]].T, [theirs.params, theirs.bse], 1e-4)


R = """
suppressMessages(library(survey))
table <- read.csv(file("stdin"))
for (design in list(
  svydesign(~psu, strata = ~stratum, weights = ~w, data = table, nest = TRUE),
  svydesign(~1, weights = ~w, data = table)
)) {
  design <- subset(design, w > 0)
  for (fit in list(
    svyglm(y ~ a * b, design),
    svyglm(event ~ a * b, design, family = quasibinomial(), epsilon = 1e-12),
    svyglm(count ~ a * b, design, family = quasipoisson(), epsilon = 1e-12),
    svycoxph(Surv(time, died) ~ a * b, design)
  )) write.table(cbind(coef(fit), SE(fit)), row.names = FALSE, col.names = FALSE)
}
"""


def test_survey_is_that_of_r_also_for_a_part_of_it(people):
    table = people()
    table.loc[(table.psu == 0) & (table.stratum < 2), "w"] = 0
    command = [rscript(), "-e", R]
    done = subprocess.run(command, input=table.to_csv(), capture_output=True, text=True, check=True)
    outcomes = {"y": "linear", "event": "logistic", "count": "poisson", "Surv(time, died)": "cox"}
    ours = [
        pooled(f"{outcome} ~ a * b", table, family, "w", *design)
        for design in (("psu", "stratum"), ())
        for outcome, family in outcomes.items()
    ]
    expected = np.loadtxt(io.StringIO(done.stdout))
    np.testing.assert_allclose(pd.concat(ours)[["estimate", "std_error"]], expected, rtol=1e-4)
    assert set(ours[0].df) == {22 - 6}


def test_scale_of_a_column_does_not_matter(people):
    table = people()
    plain = pooled("event ~ a + I(a ** 2)", table, "logistic")
    far = pooled("event ~ a + I(a ** 2)", table.assign(a=1e6 * table.a + 2e9), "logistic")
    assert far.p_value.iloc[-1] == pytest.approx(plain.p_value.iloc[-1], rel=1e-4)


@pytest.mark.parametrize("outcome", ["words", "flag", "I(words == 'yes')", "I(event > 0)", "two"])
def test_event_is_the_later_class(people, outcome):
    table = people()
    table = table.assign(words=np.where(table.event, "yes", "no"), flag=table.event > 0)
    found = pooled(f"{outcome} ~ a", table.assign(two=table.event + 1), "logistic")
    np.testing.assert_allclose(found, pooled("event ~ a", table, "logistic"))


def test_odd_names_a_dot_and_a_reference_level(people):
    table = people().rename(columns={"a": "blood pressure", "b": "in.study", "y": "y (kg)"})
    found = pooled("np.exp(`y (kg)`) ~ np.abs(`blood pressure`) + in.study", table)
    assert list(found.index) == ["Intercept", "np.abs(`blood pressure`)", "in.study"]
    assert list(pooled("y ~ .", people()[["a", "y", "w"]], weights="w").index) == ["Intercept", "a"]
    assert "[T.low]" in pooled("y ~ C(kind, Treatment('top'))", people()).index[1]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ a + Kind", "'Kind', which is not a column. Did you mean 'kind'"),
        ("y ~ a +* b", "cannot be read"),
        ("y ~ (a + b", "cannot be read"),
        ("y ~ 0", "no term"),
        ("y ~ a + a^2", r"write I\(a \*\* 2\)"),
        ("y ~ np.log(w) ** 2", r"write I\(np.log\(w\) \*\* 2\)"),
        ("I(0 * y) ~ a", "never varies in the 400 rows"),
        ("a + b", "must have the form"),
        ("y + a ~ b", "one outcome"),
        ("y ~ a + y", "both sides"),
        ("kind ~ a", "must hold numbers"),
        ("Surv(time) ~ a", "a time and an event"),
        ("Surv(time, count) ~ a", "needs two values"),
        ("Surv(time, died) ~ a + strata(kind)", "cannot call strata"),
        ("y ~ np.log(kind)", "does not suit the table"),
        ("y ~ I(a - np.mean(a))", "cannot call np.mean"),
        ("y ~ print(a)", "cannot call print"),
        ("y ~ I(a.values)", "cannot hold a.values"),
        ("y ~ I([x for x in a])", "cannot hold"),
        ("y ~ C(kind, levels=len(a))", "cannot call len"),
        ("print(y) ~ a", "cannot call print"),
    ],
)
def test_bad_formula_gets_a_plain_message(people, formula, message, capsys):
    with pytest.raises(ValueError, match=message):
        pooled(formula, people())
    assert not capsys.readouterr().out


def test_bad_design_is_refused(people):
    table = people()
    for options, message in [
        ({"weights": "weight"}, "weights names 'weight'"),
        ({"weights": "a"}, "negative"),
        ({"clusters": "some"}, "'some' are blank in 400 rows"),
        ({"family": "gamma"}, "Use one of"),
        ({"family": "cox"}, "Surv"),
        ({"family": "poisson"}, "negative"),
    ]:
        with pytest.raises(ValueError, match=message):
            pooled("y ~ b", table.assign(some=None), **options)


@pytest.mark.parametrize(
    ("formula", "options", "message", "empty"),
    [
        ("y ~ a + I(2 * a)", {}, "follows from the terms before it", ["I(2 * a)"]),
        ("event ~ a + rare", {"family": "logistic"}, "'rare'. Such separation.*Firth", []),
        ("Surv(time, event) ~ a + rare", {}, "'rare'. Such separation", ["rare"]),
        ("event ~ a + rare", {"family": "poisson"}, "'rare'. Such separation", ["rare"]),
        ("I(count * 5) ~ a", {"family": "poisson"}, "times as much as Poisson", []),
        ("y ~ np.log(count)", {}, r"Left out \d+ rows with no finite value", []),
        ("y ~ (a + b) ** 2 + C(w > 0)", {}, r"no estimate for 'C\(w > 0\)'", []),
        ("y ~ a", {"clusters": "psu"}, "only 4 clusters", []),
        ("y ~ a", {"strata": "alone"}, "In 1 of the strata there is only one", []),
    ],
)
def test_what_the_data_cannot_answer_is_said(people, formula, options, message, empty):
    table = people()
    table = table.assign(rare=1 * ((table.event == 0) & (table.index < 30)), alone=table.index == 0)
    with pytest.warns(DataWarning, match=message):
        found = pooled(formula, table, **options)
    assert list(found.index[found.estimate.isna()]) == empty
    assert found.estimate.abs().max() < 10


def test_names_may_be_numbers_and_other_columns_may_hold_anything(people):
    table = people()[["y", "a"]]
    table = table.assign(a=table.a.mask(table.index % 9 == 0))
    expected = pooled("y ~ a", table, random_state=0)
    odd = table.assign(tags=[["x"]] * 400, day=pd.Timestamp(0), root=1j)
    np.testing.assert_allclose(pooled("y ~ a", odd, random_state=0), expected)
    for formula in ("`5` ~ .", "`5` ~ `0`"):
        found = pooled(formula, table.set_axis([5, 0], axis=1), random_state=0)
        np.testing.assert_allclose(found, expected)
    for formula in ("`0` ~ .", "`0` ~ `1`"):
        with pytest.raises(ValueError, match="column '1' for the intercept"):
            pooled(formula, table.to_numpy())


def test_ordered_category_is_compared_in_its_order(people):
    table = people()
    table["grade"] = pd.Categorical(table.kind, ["top", "low", "mid"], ordered=True)
    expected = pooled("y ~ I(kind != 'top')", table)
    np.testing.assert_allclose(pooled("y ~ I(grade > 'top')", table), expected)


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [("died ~ a", "logistic", "never varies"), ("Surv(time, died) ~ a", "cox", "has no event")],
)
def test_part_of_a_survey_without_events_is_refused(people, formula, family, message):
    table = people()
    with pytest.raises(ValueError, match=message):
        pooled(formula, table.assign(w=1 - table.died), family, weights="w")


def test_empty_auxiliary_column_is_left_out(people):
    table = people().assign(lab=np.nan)
    with pytest.warns(DataWarning, match="do not use 'lab'"):
        found = pooled("y ~ a", table, auxiliary=["lab"])
    np.testing.assert_allclose(found, pooled("y ~ a", table))


def test_whole_codes_name_their_terms_alike_as_floats(people):
    table = people()
    found = pooled("y ~ a * C(psu)", table.astype({"psu": float}))
    pd.testing.assert_frame_equal(found, pooled("y ~ a * C(psu)", table))

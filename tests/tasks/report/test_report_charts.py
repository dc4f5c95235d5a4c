import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tasks.modelling.findings import Coefficient, Selection
from tasks.report import render_report
from tasks.report.axis import Axis
from tasks.report.coefficients import coefficient_chart
from tasks.report.curve import tau_chart
from tasks.report.distributions import distributions
from tasks.report.formats import figure, percent
from tests.tasks.report.pages import words


def drawn(contents, column):
    return next(chart for chart in distributions(contents).columns.shown if chart.column == column)


def with_cells(contents, column, observed, imputed):
    flags = [False] * len(observed) + [True] * len(imputed)
    table = contents.table.sample(len(flags), replace=True, random_state=0)
    cells = {column: [*observed, *imputed], f"{column}_imputed": flags}
    return replace(contents, table=table.assign(**cells))


def heights(outline: str) -> np.ndarray:
    return 100 - np.array(re.findall(r"V([\d.]+)H", outline), float)


@pytest.mark.parametrize(
    ("value", "shown"),
    [(0.09996, "0.100"), (-2.5, "−2.50"), (12345.6, "12,346"), (3.2e-7, "3.20×10⁻⁷"), (None, "–")],
)
def test_figures_keep_three_digits(value, shown):
    assert figure(value) == shown


def test_a_share_is_not_rounded_to_nothing_or_everything():
    assert [percent(it) for it in (0, 1e-5, 0.99999, 1)] == ["0%", "<0.1%", ">99.9%", "100%"]


@pytest.mark.parametrize(
    ("low", "high", "labels"),
    [(0, 0.3, "0 0.1 0.2 0.3"), (1985, 2012, "1,990 2,000 2,010"), (-2e4, 5e4, "−20k 0 20k 40k")],
)
def test_ticks_are_round_and_distinct(low, high, labels):
    assert [label for _, label in Axis(low, high).ticks(4)] == labels.split()


def test_the_chosen_tau_is_marked_at_the_curves_lowest_point():
    chart = tau_chart(Selection("ssi", 0.5, "cv", ((0.0, 9.0), (0.5, 5.0), (2.0, 6.0))))
    assert chart.chosen == max(chart.points, key=lambda point: point[1])
    assert chart.chosen[0] == 25


def test_histograms_show_shares_on_one_scale(make_contents):
    contents = with_cells(make_contents(), "limit_max", [0, 1, 1, 2] * 50, [2.0] * 10)
    histogram = drawn(contents, "limit_max").histogram
    seen, filled = heights(histogram.observed), heights(histogram.imputed)
    assert seen / filled.max() == pytest.approx([0.25, 0.5, 0.25], abs=0.001)
    assert list(filled > 0) == [False, False, True]
    assert (histogram.observed_median, histogram.imputed_median) == (1, 2)


def test_one_outlier_does_not_set_the_scale(make_contents):
    contents = with_cells(make_contents(), "limit_max", [*range(50), 1e12], [20.0] * 5)
    assert drawn(contents, "limit_max").histogram.axis.high < 60


def test_a_rare_source_is_drawn_from_all_of_its_few_cells(make_contents):
    contents = with_cells(make_contents(), "limit_max", [1.0] * 8 + [2.0, 9.0], [5.0] * 100_000)
    assert np.count_nonzero(heights(drawn(contents, "limit_max").histogram.observed)) == 3


@pytest.mark.parametrize(
    "values", [[0.0], [7.3], [0.1 + 0.2, 0.3], [1e17], [-1.7e308, 1.7e308], [1e-320, 2e-320]]
)
def test_constant_and_extreme_columns_are_drawn_with_finite_numbers(make_contents, values):
    page = render_report(with_cells(make_contents(), "limit_max", values * 10, values))
    assert "values of limit_max" in page
    assert not re.search(r"nan|inf\b", page)


def test_rare_levels_are_pooled_so_that_shares_add_up(make_contents):
    observed = ["common"] * 100 + [f"rare {n}" for n in range(300)]
    contents = make_contents(levels=sorted(set(observed)))
    levels = pd.DataFrame(
        drawn(with_cells(contents, "grade", observed, ["common"]), "grade").levels
    )
    assert levels.iloc[0].tolist() == ["common", 0.25, 1.0]
    assert levels["level"].iloc[-1] == "296 others"
    assert levels["observed"].sum() == pytest.approx(1)


def test_a_level_too_small_to_name_is_pooled_even_among_few(make_contents):
    contents = with_cells(make_contents(levels="ab"), "grade", [*"ab" * 20, "Nursery"], ["a"])
    assert [shares.level for shares in drawn(contents, "grade").levels] == ["a", "b", "1 other"]


def test_a_column_of_a_few_peoples_values_is_not_drawn(contents):
    text = words(
        render_report(with_cells(contents, "limit_max", [77.0], [77.0] * 99)), "distributions"
    )
    assert "limit_max" not in text
    assert "1 column with fewer than 10 observed cells" in text


def test_a_numbers_effect_is_drawn_for_one_sd_of_its_observed_cells(make_contents):
    contents = with_cells(make_contents(), "limit_max", [10.0, 20.0, 30.0], [500.0])
    names = ("intercept", "limit_max", "grade=b")
    terms = tuple(Coefficient(name, 2.0, 0.5, 1.0, 3.0, 2.0) for name in names)
    prediction = replace(contents.findings.prediction, coefficients=terms)
    chart = coefficient_chart(contents.config, contents.table, prediction)
    assert [it.effect and it.effect.estimate for it in chart.terms.shown] == [None, 20.0, 2.0]

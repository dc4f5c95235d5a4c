import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from expectations.check import Check
from tasks.modelling import findings as found
from tasks.modelling.assessment.figures import Quality
from tasks.report import render_report
from tests.tasks.report.pages import (
    faults,
    history,
    with_assessment,
    with_faults,
    with_findings,
    words,
)

LEAK = "Do not train another model on the imputed cells"


def test_headlines_compare_with_the_yardsticks(contents):
    text = words(render_report(contents))
    assert "38% less squared error than by using the mean" in text
    assert (
        "55% smaller miss than always predicting the average, which misses by 1,000, on 120" in text
    )
    assert "67% less error than the baseline" in text
    assert (
        f"{2 * contents.table['grade_imputed'].sum()} cells were imputed, in 2 of 3 columns" in text
    )


def test_losing_to_the_yardstick_is_said_as_plainly(contents):
    worse = replace(contents.findings.imputation, score=found.ImputationScore(1.2, 0.02))
    assert "25% more squared error" in words(
        render_report(with_findings(contents, imputation=worse))
    )


def test_patterns_show_their_sources_and_sizes(contents):
    patterns = (found.Pattern(("shop",), 300, 250), found.Pattern(("card", "shop"), 100, 90))
    coverage = found.Coverage(400, 340, 100, 0.55, patterns)
    text = words(render_report(with_findings(contents, coverage=coverage)), "patterns")
    assert "no yes 300 75.0% 66.7% 250 yes yes 100 25.0% 0% 90 25% 100% 400 100% 50.0% 340" in text
    assert "from 50.0% to 55.0%" in text


def test_errors_and_coefficients_stand_beside_their_names(contents):
    page = render_report(contents)
    assert "limit_max 0.600 0.700 0.960" in words(page, "imputation")
    assert "grade 60.0% 70.0% 96.0%" in words(page, "imputation")
    assert "Flexible model chosen 0.100 0.0100 20.0% 0.110" in words(page, "prediction")
    assert re.search(r"card \+ shop \d+ 0.100 0.300", words(page, "prediction"))
    assert "orders 2.00 1.00 to 3.00 2.50" in words(page, "coefficients")
    assert "limit_max per 1,000 2,000 1,000 to 3,000 2,500" in words(page, "coefficients")


def test_the_typical_miss_is_in_the_responses_units_or_a_factor(contents, make_contents):
    assert "Average miss 450 between the predicted and the true income" in words(
        render_report(contents)
    )
    on_log_scale = make_contents(response={"transform": "log"})
    assert "off by a factor of 1.37" in words(render_report(on_log_scale))


def test_the_leak_warning_shows_only_when_the_response_was_used(contents, make_contents):
    assert LEAK in render_report(contents)
    assert LEAK not in render_report(make_contents(imputation={"use_response": False}))


def test_auto_shows_both_trials_and_the_losers_tau(contents):
    trials = {"ssi": 0.8, "adaptive": 0.6}
    selection = replace(contents.findings.selection, method="adaptive", trials=trials)
    text = words(render_report(with_findings(contents, selection=selection)), "method")
    assert "SSI as published 0.800 Adaptive SSI chosen 0.600" in text
    assert "The published method was tried with τ = 1" in text


def test_a_tau_at_the_edge_is_pointed_out(contents):
    at_edge = replace(contents.findings.selection, tau=2.0, tau_at_edge=True)
    assert "largest value tried" in render_report(with_findings(contents, selection=at_edge))
    assert "largest value tried" not in render_report(contents)


def test_figures_that_do_not_apply_leave_no_trace_of_python(contents):
    blank = found.ImputationScore()
    bare = with_findings(
        contents,
        selection=found.Selection("adaptive"),
        imputation=found.ImputationFindings("exact", {}, blank, blank, blank),
        prediction=found.PredictionFindings(
            "linear",
            {},
            dict.fromkeys(["linear", "flexible", "mean"], found.PredictionScore()),
            (found.Coefficient("orders", None, None, None, None, None),),
        ),
    )
    bare = with_assessment(bare, quality=Quality(0), gain_over_mean=None, in_sample_error=None)
    page = render_report(replace(bare, checks=(), sources=()))
    assert not re.search(r"\b(None|nan|inf)\b", page)
    assert words(page).count("Not measured") == 3


def test_a_categorical_response_is_scored_by_log_loss(make_contents):
    text = words(render_report(make_contents(response={"type": "category"})), "prediction")
    assert "The log loss of income" in text
    assert "then logistic regression" in text


def test_a_table_without_gaps_has_nothing_to_warn_of(make_contents):
    text = words(render_report(make_contents({"shop": {"orders": "integer"}})))
    assert "Nothing was imputed" in text
    assert "No column has both observed and imputed cells" in text
    assert LEAK not in text


@pytest.mark.parametrize("flag", [False, True])
def test_an_empty_column_is_not_drawn(contents, flag):
    table = contents.table.assign(limit_max=np.nan, limit_max_imputed=flag)
    text = words(render_report(replace(contents, table=table)), "distributions")
    assert "grade" in text
    assert "limit_max" not in text


def test_quarantine_shows_every_column_with_faults_but_no_key_or_value(contents):
    row_fault = faults(1, column="", value="secret-key,3,4", reason="has 3 fields")
    page = render_report(with_faults(contents, pd.concat([row_fault, faults(5000)])))
    text = words(page, "quarantine")
    assert "card limit_max 5,000 5,000 card whole row 1 1" in text
    assert "card.csv 5001 limit_max is not a number" in text
    assert "card.csv 2 whole row has 3 fields" in text
    assert "4,971 more faults" in text
    assert "secret-key" not in page
    assert "12k" not in text


def test_a_failed_check_is_never_cut_from_a_long_suite(contents):
    failed = Check("records", "few gaps", passed=False, fatal=False, found="97% are gaps")
    text = words(render_report(replace(contents, checks=(*contents.checks * 500, failed))))
    assert "1 of 501 checks failed" in text
    assert "Warning: few gaps (97% are gaps)" in text


def test_invisible_characters_are_spelled_out(contents):
    page = render_report(replace(contents, new_warnings=("a\x00b\u202ec\udcff",)))
    assert rb"a\x00b\u202ec\udcff" in page.encode()


def test_a_large_project_gives_a_small_page_that_says_what_it_left_out(make_contents):
    kinds = ["number", "integer", "category", "number"] * 5
    sources = {f"s{s}": {f"c{s}_{c}": it for c, it in enumerate(kinds)} for s in range(10)}
    year = [history(name, [f"{name}/{day}.csv" for day in range(365)]) for name in sources]
    large = make_contents(sources, rows=21_000, levels=[f"level {n}" for n in range(500)])
    page = render_report(with_faults(replace(large, sources=tuple(year)), faults(5_000)))
    assert len(page.encode()) < 250_000
    assert f"{len(large.findings.coverage.patterns) - 16} rarer patterns" in words(page, "patterns")
    assert "140 terms" in words(page, "coefficients")
    assert "s9/364.csv" in page
    assert "355 earlier deliveries" in page

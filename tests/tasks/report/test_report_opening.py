import re
from dataclasses import replace
from datetime import date

import pytest

from tasks.modelling.assessment.figures import Estimate
from tasks.modelling.findings import ImputationScore
from tasks.report import render_report
from tasks.report.trend import sparkline
from tests.tasks.report.pages import (
    earlier,
    faults,
    first_screen,
    with_assessment,
    with_faults,
    with_findings,
    words,
)

CHAMPION = {"champion_version": 7, "champion_day": date(2026, 1, 29)}
CONCERN = "y.csv, column income: the median is 36,000, against 3,000."


def test_a_good_day_says_which_model_it_replaces(contents):
    text = first_screen(replace(contents, **CHAMPION))
    assert "A good day" in text
    assert "now in use, in place of version 7, of 29 January 2026" in text


def test_a_bad_day_opens_with_its_reason_and_claims_nothing(contents):
    bad = replace(
        contents,
        attention=(CONCERN,),
        promoted=False,
        **CHAMPION,
        earlier=(earlier(error=0.0125),),
    )
    text = first_screen(bad)
    assert f"This day needs attention {CONCERN} The model in use is still version 7" in text
    assert "The prediction error is 8.00 times what it was" in text
    assert "passed" not in text
    assert "than always" not in text


def test_a_fault_that_lasts_is_compared_with_the_last_good_day(contents):
    days = (earlier(29, 0.0125), earlier(30, 0.1, verdict="attention"))
    text = first_screen(replace(contents, earlier=days))
    assert "is unchanged. On the last good day, 29 January 2026, it was 0.0125" in text


def test_a_first_day_that_is_held_leaves_no_model_in_use(contents):
    text = first_screen(replace(contents, attention=(CONCERN,), promoted=False))
    assert "No model is in use" in text
    assert "Since" not in text


@pytest.mark.parametrize(
    ("before", "said"), [(0.11, "shows no clear change"), (0.14, "fell"), (0.07, "rose")]
)
def test_a_change_is_named_only_beyond_its_standard_error(contents, before, said):
    text = first_screen(replace(contents, earlier=(earlier(error=before),)))
    assert f"The prediction error {said}" in text
    assert "50 more records" in text


def test_no_gain_is_claimed_within_its_uncertainty(contents):
    unclear, found = Estimate(0.16, 0.2, -0.24, 0.56), contents.findings
    quality = replace(found.assessment.quality, figures={"gain": unclear})
    contents = with_assessment(contents, quality=quality, gain_over_mean=unclear)
    imputation = replace(found.imputation, score=ImputationScore(0.9, 0.1))
    text = words(render_report(with_findings(contents, imputation=imputation)))
    assert len(re.findall("[Nn]o clear gain", text)) == 3
    assert "less error" not in text


def test_old_faults_and_warnings_are_told_from_new_ones(contents):
    contents = replace(contents, earlier=(earlier(),))
    old = replace(contents, quarantine=faults(200), old_warnings=("Old news.",))
    assert "No new bad cell or row. Still in quarantine: 200 older faults" in first_screen(old)
    assert "1 warning already given on 30 January 2026 Old news." in first_screen(old)
    assert "new warning" not in first_screen(old)

    new = with_faults(old, faults(1, file="today.csv"), old.quarantine)
    new = replace(new, new_warnings=("Fresh news.",))
    assert "1 new fault quarantined, beside 200 older ones" in first_screen(new)
    assert "1 new warning Fresh news." in first_screen(new)
    assert "Reason today.csv new 2" in words(render_report(new), "quarantine")


def test_having_a_label_does_not_read_as_having_defaulted(make_contents):
    contents = make_contents(response={"type": "category", "column": "default"})
    assert "The outcome is known for all of them" in first_screen(contents)
    assert "In 12.0% of known cases, default is “yes”" in first_screen(contents)
    assert "With default" not in render_report(contents)


def test_a_trend_keeps_the_days_distances_and_skips_those_without_the_figure():
    days = [earlier(1, 0.1), replace(earlier(2), metrics={}), earlier(3, 0.3), earlier(11, 0.2)]
    points = sparkline(days, "prediction_error")
    assert [(point.across, point.down) for point in points] == [(0, 100), (20, 0), (100, 50)]
    assert sparkline(days[:2], "prediction_error") == []


def test_a_trend_of_tiny_changes_looks_flat():
    first, second = sparkline([earlier(1, 0.1), earlier(2, 0.1001)], "prediction_error")
    assert 0 < first.down - second.down < 1


def verdict_box(contents):
    return words(render_report(contents).partition('<div class="headlines"')[0])


def test_the_verdicts_box_has_every_finding_the_changes_and_the_warnings(contents):
    findings = tuple(f"Finding {number}." for number in range(5))
    bad = replace(
        contents,
        attention=findings,
        promoted=False,
        model_version=8,
        earlier=(earlier(),),
        new_warnings=("First.", "Second.", "Third."),
    )
    text = verdict_box(bad)
    assert f"This day needs attention {' '.join(findings)} No model is in use" in text
    assert "accept it with ssi promote 8" in text
    assert "50 more records" in text
    assert "3 new warnings First. Second. 1 more warning Third." in text


def test_a_good_day_counts_its_warnings_and_leaves_the_technical_reason_for_later(contents):
    warned = replace(contents, new_warnings=("First.",), model_version=8)
    assert "A good day, with 1 warning Version 8 is now in use." in verdict_box(warned)
    assert not re.search("champion|held-out|standard error", first_screen(warned))
    assert words(render_report(warned), "decision") == f"Choice of model {contents.reason}"


def test_an_accepted_day_is_marked_in_the_trend(contents):
    page = render_report(replace(contents, earlier=(earlier(verdict="accepted"),)))
    assert '<circle class="accepted"' in page
    assert "marks a day that was accepted" in words(page)
    assert "needed attention" not in words(page)

"""What `ssi init` drafts, or asks, where blanks may not apply."""

import re

import numpy as np
import pandas as pd
import pytest

from ssi import SSIImputer
from tasks.commands.init import init_project
from tasks.modelling.blanks import blank_warnings
from tests.lender import Lender

N = 400
RANDOM = np.random.default_rng(0)
KEYS = np.array([f"P{number:03d}" for number in range(N)])
AGE, AMOUNT = RANDOM.integers(0, 80, N), RANDOM.normal(50, 9, N).round(1)
IS_NO = RANDOM.random(N) < 0.4
ANSWER = np.where(IS_NO, "no", "yes")


def unless(rows):
    return np.where(rows, np.nan, AMOUNT)


@pytest.fixture
def init(tmp_path):
    def init(people, **others):
        people = {"id": KEYS, "y": np.arange(N) * 37 % 11 + 0.5, "age": AGE, **people}
        for name, columns in {"people": people, **others}.items():
            pd.DataFrame(columns).to_csv(tmp_path / f"{name}.csv", index=False)
        made = init_project([tmp_path], key="id", response="y", folder=tmp_path)
        cases = [line.strip() for line in made.lines if re.match(r"  \d+\. ", line)]
        return cases, (tmp_path / "ssi.yaml").read_text()

    return init


@pytest.fixture
def answered(tmp_path):
    def answered(text, lines="$^"):
        """The records and the day's warnings, once the # is off the matching lines."""
        text = re.sub(rf"# ((?:{lines}).*  # case)", r"\1", text)
        lender = Lender(tmp_path).configure(text)
        records = lender.records(0)
        return records, list(blank_warnings(lender.project.config, records, SSIImputer()))

    return answered


def test_clear_skip_is_drafted_and_named(init, answered):
    [case], text = init({"has loan: now": ANSWER, "debt": unless(IS_NO)})
    assert case.endswith("Drafted as a skipped question.")
    records, warnings = answered(text)
    assert (warnings, records.unknown().debt.sum()) == ([], 0)


@pytest.mark.parametrize(("line", "is_unknown"), [("applies_if", False), ("blank: unknown", True)])
def test_range_across_sources_is_a_question_that_one_line_settles(init, answered, line, is_unknown):
    is_outside = (AGE < 20) | (AGE > 44)
    cases, text = init({}, exam={"id": KEYS, "test": unless(is_outside)})
    assert [case.endswith("Unknown, or none?") for case in cases] == [True, True]
    assert "# applies_if: {age: {min: 20, max: 44}}  # case 1, 2" in text
    assert len(answered(text)[1]) == 2
    records, warnings = answered(text, line)
    assert (warnings, records.unknown().test.sum()) == ([], is_unknown * is_outside.sum())


def test_conditions_on_one_column_are_settled_apart(init, answered):
    _, text = init({"works": ANSWER, "pay": unless(IS_NO | (AGE < 30))})
    assert answered(text)[0].unknown().pay.sum() == (~IS_NO & (AGE < 30)).sum()
    assert answered(text, "age")[0].unknown().pay.sum() == 0


def test_skip_with_slips_discards_no_value_unasked(init, answered):
    debt = unless(IS_NO & (IS_NO.cumsum() > 2))
    [case], text = init({"loan": ANSWER, "debt": debt})
    assert case.endswith("except in 2 other rows. Unknown, or none?")
    assert answered(text)[0].covariates.debt.count() == np.isfinite(debt).sum()


def test_lines_on_offer_discard_no_value_down_a_chain(init, answered):
    ever = np.where(IS_NO, np.where(np.arange(N) % 2, "no", "yes"), "")
    drinks = unless(ever == "no")
    cases, text = init({"lately": ANSWER, "ever": ever, "drinks": drinks})
    assert len(cases) == 2
    records, _ = answered(text, "applies_if|lately|ever|blank: does")
    assert records.covariates.drinks.count() == np.isfinite(drinks).sum()


def test_columns_that_exclude_each_other_or_are_mostly_blank_can_take_a_reason(init, answered):
    late = unless(np.arange(N) % 3 > 0)
    cases, text = init({"debit": unless(IS_NO), "credit": unless(~IS_NO), "late": late})
    assert len(cases) == 2 and "no other column says why" in cases[1]
    records, warnings = answered(text, "blank: does")
    assert (warnings, records.unknown().sum().sum()) == ([], 0)


def test_sources_that_exclude_each_other_are_offered_absent(init, answered):
    card, shop = (
        {"id": KEYS[rows], name: AMOUNT[rows]} for name, rows in (("a", IS_NO), ("b", ~IS_NO))
    )
    [_], text = init({}, card=card, shop=shop)
    assert answered(text, "absent")[0].unknown().sum().sum() == 0


def test_gaps_at_random_get_no_question(init):
    cases, text = init({"pay": unless(IS_NO)}, card={"id": KEYS[::4], "limit": AMOUNT[::4]})
    assert cases == [] and "blank" not in text


def test_blanks_of_listed_records_are_not_blamed_on_their_source(init, answered):
    """Whoever drinks now skips "ever?", and whoever says no to that skips "how much?"."""
    is_listed, never = np.arange(N) % 5 < 2, IS_NO & (np.arange(N) % 2 == 0)
    drinks = {
        "id": KEYS,
        "now": 1 + IS_NO,
        "ever": np.where(IS_NO, 1 + never, np.nan),
        "glasses": unless(never),
    }
    _, text = init({}, drinks=pd.DataFrame(drinks)[is_listed])
    [warning] = answered(text)[1]
    assert "is blank where" in warning.text
    assert "absent: none" not in warning.text + text

"""What `ssi init` drafts, or asks, where a column may not be what it seems."""

import numpy as np
import pandas as pd
import pytest

from tasks.commands.init import init_project
from tasks.common.errors import DataError, UsageError
from tasks.config import load_config
from tests.lender import Lender

RANDOM = np.random.default_rng(0)
KEYS = [f"L{number:03d}" for number in range(120)]
DAYS = pd.Timestamp("2025-01-01") + pd.to_timedelta(RANDOM.permutation(120) * 2, "D")
SHUFFLED = np.random.default_rng(1).permutation(120)
IS_BAD = np.arange(120) % 3 == 0
LOANS = {
    "loan": KEYS,
    "applied": DAYS,
    "amount": RANDOM.lognormal(7, 1, 120).round(2),
    "status": np.where(IS_BAD, "Charged Off", "Paid"),
}


@pytest.fixture
def init(tmp_path):
    def init(loans=None, other=None, **options):
        pd.DataFrame(LOANS | (loans or {})).to_csv(tmp_path / "loans.csv", index=False)
        if other:
            pd.DataFrame(other).to_csv(tmp_path / "other.csv", index=False)
        made = init_project(
            [tmp_path], key="loan", response="status", folder=tmp_path, decided="applied", **options
        )
        return made, load_config(tmp_path / "ssi.yaml"), (tmp_path / "ssi.yaml").read_text()

    return init


def shifted(*days):
    return np.concatenate([DAYS + pd.Timedelta(days=count) for count in days])


def two_rows_each(**dates):
    return {"loan": KEYS * 2, **dates, "value": np.repeat([1.5, 9.5], 120)}


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("setting", "dates"),
    [
        ("known_on", {"event_date": shifted(-20, -10), "created_at": shifted(-19, 60)}),
        ("known_on", {"day": shifted(-20, -10), "LoadDate": shifted(-19, 0)}),
        ("until", {"valid_from": shifted(-20, -10), "valid_to": shifted(9, -3)}),
        ("until", {"start_date": shifted(-20, -10), "end_date": shifted(9, -3)}),
    ],
)
def test_second_date_keeps_out_the_rows_that_did_not_count(init, tmp_path, setting, dates, order):
    made, config, _ = init(other=two_rows_each(**dict([*dates.items()][::order])))
    first, second = dates
    assert config.sources["other"].timing == {"time": first, setting: second}
    [warning] = made.warnings
    assert f"in 120 rows. The draft has '{setting}: {second}'" in warning
    assert set(Lender(tmp_path).records(0).covariates["other_value_last"]) == {1.5}


@pytest.mark.parametrize(("first", "second"), [("booked", "settled"), ("created", "closed")])
def test_second_date_of_unknown_meaning_is_asked_about(init, first, second):
    made, config, _ = init(other=two_rows_each(**{first: shifted(-20, -9), second: shifted(-8, 5)}))
    assert config.sources["other"].timing == {"time": first}
    [warning] = made.warnings
    assert "in 120 rows, which the draft counts" in warning and f"known_on: {second}" in warning


def test_single_row_counts_only_while_it_is_valid(init, tmp_path):
    expires = np.where(IS_BAD, shifted(-1), shifted(100))
    _, config, _ = init(other={"loan": KEYS, "expires": expires, "rating": LOANS["amount"]})
    assert config.sources["other"].timing == {"until": "expires"}
    assert Lender(tmp_path).records(0).covariates["rating"].isna().tolist() == IS_BAD.tolist()


@pytest.mark.parametrize("form", ["%b-%Y", "%B %Y", "%Y-%m", "%m/%Y", "%Y%m", "%b-%y"])
def test_month_is_taken_as_its_first_day(init, tmp_path, form):
    given = form if "%y" in form else None
    _, _, text = init({"applied": DAYS.strftime(form)}, date_format=given)
    assert "each month counts as its first day" in text
    assert Lender(tmp_path).records(0).decided.tolist() == [day.replace(day=1) for day in DAYS]


def test_format_that_is_none_or_does_not_fit_gets_a_plain_message(init):
    with pytest.raises(UsageError, match="--date-format: 'MM/YYYY' is not a format"):
        init(date_format="MM/YYYY")
    with pytest.raises(DataError, match="not dates in the format %b-%Y"):
        init({"applied": DAYS.strftime("week %U")}, date_format="%b-%Y")


def test_serial_numbers_are_left_out_or_asked_about(init):
    ranks = DAYS.argsort().argsort()
    _, config, text = init({"LoanNumber": 7 * SHUFFLED, "seq": 13 * ranks})
    assert list(config.covariates) == ["amount", "seq"]
    assert "Left out 'LoanNumber': serial numbers" in text
    assert "seq: integer  # it may be a serial number" in text


def test_columns_from_after_the_decision_are_named(init):
    later = {
        "closed": shifted(300),
        "lost": IS_BAD * LOANS["amount"],
        "cycle": np.where(IS_BAD, LOANS["amount"], np.nan),
        "desk": np.where(IS_BAD, "collections", "none yet"),
    }
    made, _, text = init(later)
    assert "dates from after the decision ('closed')" in made.warnings[0]
    assert "told from 'lost' or 'cycle' or 'desk' alone" in made.warnings[1]
    assert text.count("alone it nearly gives the response") == 3


def test_sound_table_gets_no_warning_and_a_hint_with_its_own_statuses(init, tmp_path):
    made, _, text = init()
    assert made.warnings == ()
    hint = '# recode: {"Charged Off": "Charged Off", Paid: Paid}'
    assert hint in text
    lender = Lender(tmp_path).configure(text.replace(hint, hint[2:]))
    assert lender.records(0).response.tolist() == LOANS["status"].tolist()


def test_codes_are_categories_and_flags_are_declared(init, tmp_path):
    marital = np.tile([1, 1, 1, 2, 3, 5, 5, 6, 6, 6], 12)
    marital[:2] = 99
    income = [f"{900 + 7 * n}.5" + " e" * (n % 9 == 0) for n in SHUFFLED.tolist()]
    made, config, _ = init({"q1": marital, "cards": np.arange(120) % 4, "income": income})
    types = {name: column.type for name, column in config.covariates.items()}
    assert types == {"amount": "number", "q1": "category", "cards": "integer", "income": "number"}
    assert any("Check 'q1': drafted as a category" in line for line in made.lines)
    assert any("took 'e' after a number" in warning for warning in made.warnings)
    table = Lender(tmp_path).records(0).covariates
    assert (list(table.q1.cat.categories), table.income.count()) == (list("12356"), 120)


def test_columns_with_the_prefix_of_a_telling_one_are_asked_about(init):
    paid = LOANS["amount"][SHUFFLED]
    made, _, _ = init({"LP_lost": IS_BAD * LOANS["amount"], "LP_paid": paid, "LPG": paid})
    [line] = [line for line in made.lines if "with its prefix" in line]
    assert line.startswith("  Check 'LP_paid':")


def test_weights_and_few_numbers_are_asked_about_and_left_as_they_are(init):
    scale = np.repeat([1, 2, 3, 4, 5], [6, 24, 60, 24, 6])[SHUFFLED]
    weights = dict.fromkeys(["WTMEC2YR", "pweight", "weight_kg", "growth"], LOANS["amount"])
    made, config, text = init({"educ": scale, "cards": scale - 1, "visits": scale, **weights})
    asked = [line.partition(":")[0].strip() for line in made.lines if "Check" in line]
    assert asked == ["Check 'educ'", "Check 'WTMEC2YR', 'pweight'"]
    assert (text.count("role: weight"), config.covariates["educ"].type) == (2, "integer")
    assert config.covariates["pweight"].role == "covariate"

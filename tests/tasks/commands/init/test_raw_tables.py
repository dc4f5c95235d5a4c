"""Links, dates and events, as `ssi init` drafts them."""

import re

import numpy as np
import pandas as pd
import pytest

from tasks.commands.init import init_project
from tasks.common.errors import DataError
from tasks.config import load_config
from tests.clinic import Clinic

ROWS = np.arange(1, 121)
AMOUNTS = np.random.default_rng(0).lognormal(7, 1, 120).round(2)
DAYS = pd.Timestamp("1995-01-01") + pd.to_timedelta(ROWS * 5, "D")
LOANS = {
    "loan_id": ROWS + 5000,
    "account_id": ROWS,
    "date": DAYS.strftime("%y%m%d"),
    "amount": AMOUNTS,
    "bad": ROWS % 2,
}


@pytest.fixture
def init(tmp_path):
    def init(files, key="loan_id", **options):
        for name, columns in {"loan": LOANS, **files}.items():
            pd.DataFrame(columns).to_csv(tmp_path / f"{name}.csv", index=False)
        made = init_project([tmp_path], key=key, response="bad", folder=tmp_path, **options)
        return made, load_config(tmp_path / "ssi.yaml")

    return init


def test_chain_of_links_and_events_is_drafted_and_gives_the_right_records(init, tmp_path):
    week = pd.Timedelta(days=7)
    roles = {
        "role_id": np.arange(150),
        "account_id": [*ROWS, *ROWS[:30]],
        "client_id": [*ROWS[::-1], *ROWS[:30] + 200],
        "type": ["OWNER"] * 120 + ["USER"] * 30,
    }
    moves = {
        "move_id": np.arange(360),
        "account_id": np.tile(ROWS, 3),
        "booked": [*DAYS - 2 * week, *DAYS - week, *DAYS + week],
        "value": np.repeat([10.5, 20.5, 999.5], 120),
    }
    cards = {
        "client_id": ROWS[::-1][:40],
        "issued": (DAYS[:30] - week).append(DAYS[30:40] + week).strftime("%y%m%d 00:00:00"),
        "fee": 1.5,
    }
    clients = {"ID": ROWS, "height": 150.5 + ROWS}
    made, config = init(
        {"role": roles, "move": moves, "card": cards, "clients": clients}, decided="date"
    )

    assert config.sources["role"].where == {"type": ("OWNER",)}
    assert (config.sources["clients"].join, config.sources["clients"].key) == ("client_id", "ID")
    assert (config.sources["move"].time, config.sources["move"].row_id) == ("booked", "move_id")
    assert made.warnings == (
        "card.csv: 'issued' is after the decision in 10 records. "
        "The draft has 'time: issued', so those rows are left out.",
    )
    table = Clinic(tmp_path).records(1).covariates
    assert list(table.height) == list(150.5 + ROWS[::-1])
    assert (set(table.move_rows), set(table.move_value_mean)) == ({2}, {15.5})
    assert list(table.fee.notna()) == [True] * 30 + [False] * 90


@pytest.mark.parametrize("width", [0, 4])
def test_numberings_that_only_overlap_are_asked_about_and_not_joined(init, tmp_path, width):
    numbers = [str(number).zfill(width) for number in ROWS]
    files = {
        "loan": LOANS | {"account_id": numbers},
        "card": {"card_id": numbers[:90], "fee": AMOUNTS[:90]},
    }
    made, config = init(files, key="account_id")
    assert list(config.sources) == ["loan"]
    assert made.warnings[0].startswith("Is 'card_id' in card.csv the 'account_id'?")

    text = (tmp_path / "ssi.yaml").read_text()
    (tmp_path / "ssi.yaml").write_text(re.sub(r"(?m)^  # (?=card:|  |#)", "  ", text))
    assert load_config(tmp_path / "ssi.yaml").sources["card"].key == "card_id"


@pytest.mark.parametrize(
    "keys",
    [np.random.default_rng(1).choice(10**6, 120, replace=False), [f"L-{row}" for row in ROWS]],
)
def test_overlap_that_chance_cannot_explain_is_joined(init, keys):
    _, config = init(
        {"loan": LOANS | {"loan_id": keys}, "score": {"contract": keys[:80], "x": AMOUNTS[:80]}}
    )
    assert config.sources["score"].key == "contract"


def test_id_that_many_records_share_gives_them_no_events(init):
    files = {
        "loan": LOANS | {"district_id": ROWS % 6},
        "client": {"client_id": ROWS, "district_id": ROWS % 6, "age": ROWS + 0.5},
        "district": {"district_id": np.arange(6), "wage": AMOUNTS[:6]},
    }
    _, config = init(files)
    assert {name: source.join for name, source in config.sources.items()} == {
        "district": "loan_district_id",
        "loan": None,
    }


def test_tables_own_id_is_not_taken_for_the_key(init):
    loans = {"id": ROWS, "amount": AMOUNTS, "bad": ROWS % 2}
    _, config = init(
        {"loan": loans, "pledge": {"id": ROWS, "loan_id": ROWS[::-1], "worth": AMOUNTS}}, key="id"
    )
    assert config.sources["pledge"].key == "loan_id"


@pytest.mark.parametrize(
    ("cells", "form"),
    [
        (DAYS.strftime("%Y-%m-%d"), None),
        (DAYS.strftime("%y%m%d 00:00:00"), "%y%m%d"),
        (DAYS.strftime("%Y%m%d"), "%Y%m%d"),
        (DAYS.strftime("%d.%m.%Y"), "%d.%m.%Y"),
        (DAYS.strftime("%m/%d/%Y"), "%m/%d/%Y"),
        (DAYS.strftime("%d-%b-%y"), "%d-%b-%y"),
        ((DAYS - pd.Timestamp("1899-12-30")).days, "spreadsheet"),
    ],
)
def test_format_of_dates_is_found(init, tmp_path, cells, form):
    _, config = init({"loan": LOANS | {"date": cells}}, decided="date")
    assert config.sources["loan"].columns["date"].format == form
    assert list(Clinic(tmp_path).records(1).decided) == list(DAYS)


def test_day_and_month_that_could_be_swapped_are_asked_about(init):
    files = {"loan": LOANS | {"date": ["01/02/2020", "03/04/2020"] * 60}}
    with pytest.raises(DataError, match=r"could be %d/%m/%Y or %m/%d/%Y\. Say which"):
        init(files, decided="date")
    _, config = init(files, decided="date", date_format="%m/%d/%Y")
    assert config.sources["loan"].columns["date"].format == "%m/%d/%Y"


def test_amounts_are_not_taken_for_dates_and_a_later_date_is_left_out(init):
    extra = {
        "salary": 30_000 + 97 * ROWS,
        "price": 100_000 + 7919 * ROWS,
        "closed": DAYS + pd.Timedelta(days=99),
    }
    made, config = init({"loan": LOANS | extra}, decided="date")
    assert list(config.covariates) == ["amount", "salary", "price"]
    assert "  Left out 'closed': it is after the decision in 120 records." in made.lines

import copy
from datetime import date

import pytest
import yaml

from tasks.common.errors import UsageError
from tasks.config import Config, load_config

SETTINGS = yaml.safe_load("""
name: loans
key: loan_id
decided: applied_on
group: client_id
response:
  path: loan.csv
  column: default
  from: status
  type: category
  recode: {A: "no", C: "no", B: "yes", D: "yes"}
  positive: "yes"
  matures_days: 365
sources:
  application:
    path: loan.csv
    columns:
      applied_on: {type: date, from: date, format: "%y%m%d"}
      account_id: id
      amount: number
      has_mortgage: {type: category, levels: ["yes", "no"]}
      mortgage: {type: number, applies_if: {has_mortgage: "yes"}}
      months_late: {type: integer, min: 0, codes: {-7: never late, -8: no usable trade}}
  owner:
    path: disposition.csv
    join: account_id
    where: {type: OWNER}
    columns: {client_id: id}
  client:
    path: client/{date}.csv
    delivery: snapshot
    join: client_id
    absent: none
    columns: {born: date, sex: {type: category, role: monitor}}
  moves:
    path: moves/{date}.csv
    join: account_id
    row_id: trans_id
    time: booked
    columns: {booked: date, amount: number, kind: category}
    summaries:
      n_90d: {count: amount, days: 90}
      spent: {mean: amount, days: 90, where: {kind: withdrawal}}
      lowest: {min: amount}
""")


@pytest.fixture
def load(tmp_path):
    def load(changes=()):
        settings = copy.deepcopy(SETTINGS)
        for place, value in dict(changes).items():
            *parents, field = place.split(".")
            section = settings
            for parent in parents:
                section = section[parent]
            section[field] = value
        (tmp_path / "ssi.yaml").write_text(yaml.safe_dump(settings, sort_keys=False), "utf-8")
        return load_config(tmp_path / "ssi.yaml")

    return load


def test_covariates_are_what_the_models_see(load):
    assert {name: column.type for name, column in load().covariates.items()} == {
        "amount": "number",
        "has_mortgage": "category",
        "mortgage": "number",
        "months_late": "integer",
        "months_late_code": "category",
        "born": "integer",
        "rows_in_client": "category",
        "n_90d": "integer",
        "spent": "number",
        "lowest": "number",
        "rows_in_moves_kind_withdrawal_90d": "category",
    }


def test_settings_survive_being_stored(load):
    stored = load().model_dump(mode="json", by_alias=True, exclude_defaults=True)
    assert Config.model_validate(stored) == load()


def test_earlier_snapshots_count_only_for_a_source_that_is_read_at_the_decision(load):
    assert load().needs_every_delivery("client")
    assert not load({"sources.client.static": True}).needs_every_delivery("client")


def test_summary_begins_with_its_column(load):
    config = load({"sources.moves.columns.kind": {"type": "category", "since": "2026-02-01"}})
    assert "spent" in config.as_of(date(2026, 2, 1)).covariates
    assert list(config.as_of(date(2026, 1, 31)).covariates_of("moves")) == ["n_90d", "lowest"]


def test_name_of_a_code_column_is_free_while_the_number_has_no_codes(load):
    assert "amount_code" in load({"sources.application.columns.amount_code": "number"}).covariates
    with pytest.raises(UsageError, match="'months_late_code' is both"):
        load({"sources.application.columns.months_late_code": "number"})


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ("decided", "amount", "decided: 'amount' is not a column of type date"),
        ("decided", "born", r"sources\.client\.join: the source that holds"),
        ("decided", None, r"response\.matures_days: this needs 'decided'"),
        ("group", "client", "group: .*Did you mean 'client_id'"),
        ("sources.owner.join", "acount_id", r"line \d+, sources\.owner\.join: .*'account_id'"),
        ("sources.application.join", "client_id", r"\.join: the joins form a cycle"),
        ("sources.owner.since", "2026-01-01", r"client\.join: 'client_id' is only there since"),
        ("sources.owner.columns.account_id", "id", "joined by this id"),
        ("sources.application.row_id", "id", r"application\.row_id: the source that holds"),
        ("sources.owner.where", {"type": []}, r"where\.type: expected a value"),
        ("sources.moves.time", "amount", r"moves\.time: 'amount' is not a column of type date"),
        ("sources.moves.time", None, r"summaries\.n_90d\.days: this needs"),
        ("sources.moves.summaries.x", {"sum": "kind"}, r"x\.sum: 'kind' has type category"),
        ("sources.moves.summaries.x", {"sum": "value"}, r"x\.sum: 'value' is not among"),
        ("sources.moves.summaries.x", {"sum": "amount", "min": "amount"}, "x: give one of"),
        ("sources.moves.summaries.amount", {"sum": "amount"}, "and a summary of moves"),
        ("sources.moves.summaries.spent.where", {"knd": "a"}, r"where\.knd: .*'kind'"),
        ("sources.moves.columns.amount", {"type": "number", "codes": {1: "a"}}, "only a covariate"),
        ("sources.moves.columns.booked", {"type": "date", "format": "%Y-%m"}, "dates with a day"),
        ("sources.client.columns.born", {"type": "date", "format": "DD.MM.YY"}, r"born\.format"),
        ("sources.client.columns.born", {"type": "date", "min": 0}, r"born\.min: only a number"),
        ("sources.application.columns.mortgage.applies_if", {"amount": 1}, "type category"),
        ("sources.application.columns.mortgage.applies_if", {"sex": "f"}, "not a covariate"),
        ("sources.application.columns.mortgage.applies_if", {"has_mortgage": "y"}, "its levels"),
        ("sources.application.columns.has_mortgage.applies_if", {"has_mortgage": "no"}, "depend"),
        ("sources.application.columns.months_late.missing", ["-7"], "also under missing"),
        ("response.positive", "bad", r"response\.positive: 'bad' is not one of its levels"),
        ("response.type", "number", r"recode\.A: 'no' is not a number"),
    ],
)
def test_mistake_is_refused_by_its_field(load, place, value, message):
    with pytest.raises(UsageError, match=message):
        load({place: value})

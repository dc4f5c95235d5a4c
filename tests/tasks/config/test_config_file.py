import datetime as dt

import pytest

from tasks.common.errors import UsageError
from tasks.config import Config, load_config
from tasks.history.inputs import Inputs

BASE = """\
name: credit
key: id
response: {path: y.csv, column: income}
sources:
  card:
    path: card.csv
    columns:
      low: number
"""


def settings_of(config):
    return Inputs.of(config, dt.date(2026, 1, 1), []).settings


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "ssi.yaml").write_text(text, "utf-8")
        return load_config(tmp_path / "ssi.yaml")

    return load


def test_defaults(load):
    config = load(BASE)
    assert (config.imputation.method, config.seed, config.timezone) == ("auto", 0, "UTC")


def test_tau_alone_means_the_published_method(load):
    imputation = load(BASE + "imputation: {tau: 0.5}").imputation
    assert (imputation.method, imputation.tau) == ("ssi", 0.5)


def test_yaml_guesses_no_types(load):
    config = load(BASE + "      no: {type: category, levels: [yes, 007]}\nschedule: {time: 18:30}")
    assert config.covariates["no"].levels == ("yes", "007")
    assert config.schedule.time == dt.time(18, 30)


def test_stored_settings_give_the_same_configuration(load):
    config = load(
        BASE + "      a: {type: number, from: A, since: 2026-01-02}\nimputation: {tau: 1}"
    )
    assert Config.model_validate(settings_of(config)) == config


def test_schedule_and_threads_do_not_bear_on_results(load):
    idle = "schedule: {time: 7:00}\nretention_days: 3\nimputation: {n_jobs: 1}"
    assert settings_of(load(BASE + idle)) == settings_of(load(BASE))
    assert settings_of(load(BASE + "seed: 1")) != settings_of(load(BASE))


@pytest.mark.parametrize(
    ("addition", "message"),
    [
        ("imputaton: {}", r"line 9, imputaton: unknown field\. Did you mean 'imputation'"),
        ("      high: numbr", r"line 9, sources\.card\.columns\.high\.type"),
        ("      LOW: number", "'LOW' is both a column of card"),
        ("      low: number", "line 9: 'low' is given twice"),
        ("      prediction: number", "an output column"),
        ("      low_imputed: number", "the flag of low"),
        ("      a: {type: number, min: 2, max: 1}", "min .* is above max"),
        ("imputation: {tau: -1}", "a number from 0 up"),
        ("imputation: {kernel: gausian}", "line 9, imputation.kernel"),
        ("imputation: {method: adaptive, tau: 1}", "has no tau"),
        ("    since: 31.01.2026", "line 9, .*since: expected a date, as YYYY-MM-DD"),
        ("timezone: Paris", "not a time zone"),
        ("checks: {pattern_shares: {bank: {min: 0.1}}}", "'bank' is not a source"),
        ("seed: " + "[" * 100 + "]" * 100, "nested more than"),
        (
            "a: &a [x, x]\n"
            + "".join(f"{'a' * n}a: &{'a' * n}a [*{'a' * n}, *{'a' * n}]\n" for n in range(1, 25)),
            "aliases expand",
        ),
    ],
)
def test_mistake_is_named_with_its_place(load, addition, message):
    with pytest.raises(UsageError, match=message):
        load(BASE + addition)


@pytest.mark.parametrize(
    "origin",
    [
        "table: t, database: 'postgresql://me:hunter2@db/x'",
        "table: t, database: 'me:hunter2@db/x'",
        "table: t, database: 'postgresql://db/x?sslpassword=hunter2'",
        "table: t, database: 'Server=db;Uid=me;Pwd=hunter2'",
        "table: t, database: 'postgresql://me@db/x', password: hunter2",
        "path: 'postgresql://me:hunter2@db/x'",
        "database: a.duckdb, query: \"FROM postgres_scan('user=me password=hunter2', 's', 't')\"",
    ],
)
def test_password_is_refused_and_not_repeated(load, origin):
    with pytest.raises(UsageError, match=r"line 9, sources\.b\.") as refusal:
        load(BASE + f"  b: {{columns: {{x: number}}, {origin}}}")
    assert "hunter2" not in str(refusal.value)

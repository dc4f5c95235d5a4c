import json

import numpy as np
import pandas as pd
import pytest

from flows.cli import main
from tasks.commands.impute_file import impute_file
from tasks.common.errors import UsageError
from tests.ssi.relations.households import breaches, households, with_gaps

X = with_gaps(households(200))
QUICK = {"tau": 1, "rules": True}


@pytest.fixture
def impute(tmp_path):
    def impute(table, out="out.csv", **options):
        table.to_csv(tmp_path / "in.csv", index=False)
        summary = impute_file(tmp_path / "in.csv", tmp_path / out, **options)
        return summary, pd.read_csv(summary.output)

    return impute


def test_filled_file_keeps_the_rules_and_says_which_cells_stay_empty(impute):
    summary, out = impute(X)
    assert breaches(out) == {}
    assert out["mortgage"].isna().equals(out["tenure"] == "tenant")
    assert out["newsletter"].isna().equals(X["newsletter"].isna())
    assert summary.not_applicable == out.isna().sum()[["mortgage", "newsletter"]].to_dict()
    assert summary.filled_cells == X.isna().sum().sum() - out.isna().sum().sum()
    assert "  'mortgage' does not apply where 'tenure' is 'tenant'" in summary.lines
    assert summary.warnings == (
        f"'mortgage' is blank where 'tenure' is 'tenant' ({(X.tenure == 'tenant').sum()} rows). "
        "They were left empty, as they seem not to apply. If the values are unknown, give "
        "--fill mortgage. If there are none, give --leave mortgage.",
    )


def test_threshold_is_filled_with_a_warning_that_either_flag_ends(impute):
    table = X[["income"]].dropna().assign(cover=lambda t: (t.income / 9).where(t.income > 3000))
    summary, out = impute(table, **QUICK)
    assert "'cover' is blank where 'income' is below 3000" in summary.warnings[0]
    assert "were filled" in summary.warnings[0]
    summary, declared = impute(table, fill=["Cover"], **QUICK)
    assert (summary.warnings, out.equals(declared), out.cover.isna().sum()) == ((), True, 0)
    summary, out = impute(table, leave=["cover"], draws=1, **QUICK)
    assert (summary.warnings, summary.not_applicable) == ((), {"cover": table.cover.isna().sum()})
    assert pd.read_csv(summary.draws_output).cover.isna().sum() == 2 * table.cover.isna().sum()
    with pytest.raises(UsageError, match="both --fill and --leave"):
        impute(table, fill=["cover"], leave=["cover"])


def test_slips_are_named_by_their_lines_and_the_skip_stays_empty(impute):
    table = households(200)[["income", "tenure", "mortgage"]]
    slips = table.index[table.tenure == "tenant"][:2]
    table.loc[slips, "mortgage"] = 500
    summary, out = impute(table, **QUICK)
    assert out.mortgage.isna().equals(table.mortgage.isna())
    assert f"except in lines {slips[0] + 2} and {slips[1] + 2}." in summary.warnings[0]


def test_columns_that_exclude_each_other_stay_empty_also_in_draws(impute):
    rng = np.random.default_rng(0)
    amount, is_debit = rng.gamma(3, 90, 120).round(2), rng.random(120) < 0.6
    table = pd.DataFrame({"debit": amount, "credit": amount, "balance": rng.random(120)})
    table.loc[is_debit, "credit"] = table.loc[~is_debit, "debit"] = np.nan
    summary, out = impute(table, draws=1, **QUICK)
    assert out.isna().equals(table.isna())
    assert pd.read_csv(summary.draws_output).debit.isna().sum() == 2 * (~is_debit).sum()
    assert "and 'credit' where 'debit' has a value (120 rows)" in summary.warnings[0]
    assert "drops 120 of 120 rows" in summary.warnings[1]
    summary, out = impute(table, fill=["debit", "credit"], **QUICK)
    assert (summary.warnings, out.isna().sum().sum()) == ((), 0)


def test_three_columns_that_exclude_each_other_all_stay_empty(impute):
    rng = np.random.default_rng(0)
    table, kind = pd.DataFrame({"age": rng.normal(size=300)}), rng.integers(0, 3, 300)
    for number, name in enumerate(["cash", "card", "transfer"]):
        table[name] = np.where(kind == number, rng.gamma(3, 30, 300), np.nan)
    summary, out = impute(table, **QUICK)
    assert out.isna().equals(table.isna())
    assert all(warning.count("--fill cash") <= 1 for warning in summary.warnings)


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%Y%m%d"])
def test_column_that_began_on_a_date_is_filled_with_a_warning(impute, form):
    rng, days = np.random.default_rng(0), pd.date_range("2025-01-01", periods=200).strftime(form)
    table = pd.DataFrame({"seen": days, "age": rng.random(200), "sugar": rng.random(200)})
    table.loc[:89, "sugar"] = np.nan
    [warning] = impute(table, **QUICK)[0].warnings
    assert f"'sugar' is blank where 'seen' is from {days[0]} to {days[89]} (90 of 200" in warning
    assert impute(table, fill=["sugar"], **QUICK)[0].warnings == ()
    scattered = table.assign(sugar=rng.permutation(table.sugar))
    assert impute(scattered, **QUICK)[0].warnings == ()


@pytest.mark.parametrize("name", ["mths_since_last_delinq", "DaysSinceFall"])
def test_blank_time_since_an_event_may_mean_never(impute, name):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"age": rng.random(200), name: rng.random(200)})
    table.loc[::2, name] = np.nan
    [warning] = impute(table, **QUICK)[0].warnings
    assert "never happened" in warning and f"--leave {name}" in warning
    assert impute(table, leave=[name], **QUICK)[0].warnings == ()


def test_cells_of_another_form_stay_empty_and_a_form_s_own_gap_is_filled(impute):
    rng, forms = np.random.default_rng(0), np.tile([None, "visit", "visit", "drug"], 15)
    table = pd.DataFrame({"record": np.arange(60) // 4, "redcap_repeat_instrument": forms})
    for form, names in {None: "ab", "visit": "cde", "drug": "f"}.items():
        table[list(names)] = np.where(forms[:, None] == form, rng.random((60, len(names))), np.nan)
    summary, out = impute(table.assign(c=table.c.mask(table.index == 1)), key="record", **QUICK)
    assert not any(text.startswith("'redcap_repeat_instrument' and") for text in summary.warnings)
    assert out.isna().equals(table.isna())


def test_flag_turns_the_rules_off(tmp_path, capsys):
    X[["tenure", "mortgage"]].to_csv(tmp_path / "in.csv")
    files = [str(tmp_path / "in.csv"), "-o", str(tmp_path / "out.csv")]
    assert main(["impute", *files, "--no-rules", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["rules"] == []
    assert pd.read_csv(tmp_path / "out.csv")["mortgage"].notna().all()


def test_trait_agrees_with_the_other_rows_of_its_key(impute):
    rng, person = np.random.default_rng(0), np.repeat(np.arange(40), 4)
    table = pd.DataFrame({"group": rng.choice(list("ABO"), 40)[person], "pulse": rng.random(160)})
    _, out = impute(with_gaps(table).assign(Patient=person), key="patient", **QUICK)
    assert (out.groupby("Patient")["group"].nunique() == 1).all()


def test_wild_cell_is_named_once_by_its_line(impute):
    table = X[["income", "cm"]].assign(name=[f"P{row}" for row in X.index])
    table.loc[3, "income"] = 1e9
    summary, out = impute(table, **QUICK)
    [warning] = summary.warnings
    assert "in.csv, line 5, column income: 1,000,000,000 is far outside" in warning
    assert out["income"].nlargest(2).tolist() == [1e9, table["income"].nlargest(2).iloc[1]]


def test_draws_go_beside_the_output_also_under_the_published_method(impute):
    table = X[["income", "debt", "cm"]].assign(name=[f"P{row}" for row in X.index])
    summary, _ = impute(table, "out.csv.gz", response="cm", draws=2, **QUICK)
    assert summary.draws_output.endswith("out.draws.csv.gz")
    long = pd.read_csv(summary.draws_output)
    assert list(long) == [".imp", ".id", *table]
    gaps = long.isna().groupby(long[".imp"]).sum()
    assert gaps["debt"].tolist() == [table["debt"].isna().sum(), 0, 0]
    assert gaps["cm"].tolist() == [table["cm"].isna().sum()] * 3


def test_draws_never_overwrite_the_input(tmp_path):
    X.to_csv(tmp_path / "a.draws.csv")
    with pytest.raises(UsageError, match="is the input"):
        impute_file(tmp_path / "a.draws.csv", tmp_path / "a.csv", draws=2)
    with pytest.raises(UsageError, match="--draws"):
        impute_file(tmp_path / "a.draws.csv", tmp_path / "b.csv", draws=-1)


def test_column_declared_a_category_gets_only_observed_codes(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"area": rng.choice(100 + 37 * np.arange(25), 200), "x": rng.random(200)})
    with_gaps(table.astype({"area": "Int64"})).to_csv(tmp_path / "in.csv", index=False)
    files = [str(tmp_path / "in.csv"), "-o", str(tmp_path / "out.csv")]
    assert main(["impute", *files, "--tau", "1", "--category", "area", "--leave", "x"]) == 0
    out = pd.read_csv(tmp_path / "out.csv")
    assert set(out.area) == set(table.area)
    assert out.x.isna().equals(with_gaps(table).x.isna())


def test_key_with_repeated_rows_lets_a_person_s_other_values_inform_a_gap(impute):
    rng, person = np.random.default_rng(0), np.repeat(np.arange(60), 4)
    truth = pd.Series(10 * rng.normal(size=60)[person] + rng.normal(size=240))
    table = with_gaps(pd.DataFrame({"pulse": truth, "x": rng.random(240)})).assign(who=person)
    summary, out = impute(table, key="who")
    assert summary.method == "adaptive"
    assert (out.pulse - truth)[table.pulse.isna()].abs().median() < 1.5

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
    assert summary.warnings == ()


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

from datetime import date
from functools import cache
from pathlib import Path

import pandas as pd
import pytest
from ssi_examples import credit

from tasks.config import load_config

SOURCES = ["card", "shopping", "phone", "bureau", "fraud"]


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("credit")
    assert credit.write(folder) == date(2026, 1, 31)
    return folder


@cache
def deliveries(folder: Path, source: str) -> list[pd.DataFrame]:
    return [pd.read_csv(path, index_col=0) for path in sorted((folder / "data" / source).iterdir())]


def records(folder: Path, days: int | None = None) -> pd.DataFrame:
    blocks = {
        source: pd.concat(deliveries(folder, source)[:days]).groupby(level=0).last()
        for source in SOURCES
    }
    return pd.concat(blocks, axis=1)


def presence(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({source: table[source].notna().all(axis=1) for source in SOURCES})


def test_last_day_has_the_papers_patterns(project):
    table = records(project)
    patterns = presence(table).astype(int).astype(str).astype(object).sum(axis=1).value_counts()
    assert patterns.to_dict() == {
        "11111": 113,
        "11110": 29,
        "11011": 231,
        "11100": 220,
        "11000": 1161,
        "01000": 636,
    }
    assert table.shape == (2390, 13)
    assert table.isna().mean(axis=None) == pytest.approx(0.494, abs=0.0005)


def test_coverage_is_steady_from_day_to_day(project):
    shares = pd.DataFrame([presence(records(project, days)).mean() for days in range(1, 8)])
    assert (shares.max() - shares.min()).max() < 0.005


@pytest.mark.parametrize("source", SOURCES)
def test_later_deliveries_change_a_few_earlier_rows(project, source):
    first, second, *_ = deliveries(project, source)
    again = first.index.intersection(second.index)
    assert 0 < len(again) < 0.02 * len(first)
    assert (first.loc[again] != second.loc[again]).any(axis=1).all()


def test_every_cell_keeps_the_configured_rules(project):
    config = load_config(project / "ssi.yaml")
    assert "Synthetic" in config.description
    for source in SOURCES:
        assert all(rows.index.is_unique for rows in deliveries(project, source))
        block = pd.concat(deliveries(project, source))
        for name, rules in config.sources[source].columns.items():
            if rules.is_category:
                assert set(block[name].astype(str)) == set(rules.levels)
            else:
                assert block[name].between(rules.min, rules.max or float("inf")).all()


def test_money_is_skewed_and_limits_are_in_order(project):
    card = records(project)["card"].dropna()
    assert card["credit_min"].le(card["credit_max"]).all()
    assert card["credit_max"].le(card["credit_union"]).all()
    assert card["credit_max"].skew() > 1


def test_writing_twice_gives_the_same_bytes(project, tmp_path):
    credit.write(tmp_path)
    for path in project.rglob("*.*"):
        assert (tmp_path / path.relative_to(project)).read_bytes() == path.read_bytes()


@pytest.mark.parametrize(("applicants", "days"), [(300, 1), (300, 7), (2390, 30)])
def test_other_sizes_deliver_every_source_every_day(tmp_path, applicants, days):
    credit.write(tmp_path, applicants, days)
    assert len(records(tmp_path)) == applicants
    for source in [*SOURCES, "income"]:
        assert [len(rows) > 0 for rows in deliveries(tmp_path, source)] == [True] * days

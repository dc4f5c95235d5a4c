"""Made-up contents for the report, so that its tests choose every figure."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from expectations.check import Check
from tasks.config import Config
from tasks.modelling import findings as found
from tasks.modelling.assessment.figures import Assessment, Band, Estimate, Quality
from tasks.report import Contents
from tests.tasks.report.pages import history

SOURCES = {"card": {"limit_max": "number", "grade": "category"}, "shop": {"orders": "integer"}}
QUARANTINE = ["source", "file", "line", "column", "value", "reason", "key"]


@pytest.fixture(scope="session")
def make_contents():
    return _contents


@pytest.fixture
def contents():
    return _contents()


def _contents(sources=SOURCES, rows=400, levels="abc", response=(), **settings) -> Contents:
    config = Config(
        **{"name": "loans", "key": "id", **settings},
        response={"path": "y.csv", "column": "income", **dict(response)},
        sources={name: {"path": "x.csv", "columns": it} for name, it in sources.items()},
    )
    rng = np.random.default_rng(0)
    knows = pd.DataFrame(rng.random((rows, len(sources))) < 0.6, columns=list(sources))
    knows.iloc[:, -1] = True
    table = {}
    for source, columns in sources.items():
        for name, kind in columns.items():
            table[name] = _values(kind, rows, list(levels), rng)
            table[f"{name}_imputed"] = ~knows[source]
    return Contents(
        config=config,
        day=date(2026, 1, 31),
        findings=_findings(config, knows),
        table=pd.DataFrame(table),
        imputed={name: int(table[f"{name}_imputed"].sum()) for name in config.covariates},
        not_applicable={},
        named_levels={name: list(levels) for name in config.covariates},
        checks=(Check("records", "each key has one row", passed=True, fatal=True),),
        quarantine=pd.DataFrame(columns=QUARANTINE),
        sources=tuple(history(name, [f"{name}.csv"]) for name in sources),
        input_hash="cd" * 32,
        version="1.2.3",
        promoted=True,
        reason="Promoted: there was no champion.",
    )


def _values(kind, rows, levels, rng):
    if kind == "category":
        return pd.Categorical.from_codes(rng.integers(len(levels), size=rows), levels)
    if kind == "integer":
        return pd.array(rng.poisson(3, rows), dtype="Int64")
    return rng.lognormal(8, 0.6, rows)


def _findings(config, knows) -> found.Findings:
    patterns = tuple(
        found.Pattern(tuple(knows.columns[list(known)]), count, count)
        for known, count in knows.value_counts().items()
    )
    missing = np.average(
        ~knows, axis=1, weights=[len(it.columns) for it in config.sources.values()]
    )

    def imputation(error):
        by_column = dict.fromkeys(config.covariates, error)
        return found.ImputationScore(error, 0.02, error / 2, by_column)

    def prediction(error):
        by_pattern = {pattern.name: error for pattern in patterns}
        return found.PredictionScore(error, 0.01, error / 0.5, 0.912, by_pattern)

    return found.Findings(
        found.Coverage(len(knows), len(knows), len(knows) * 3 // 10, missing.mean(), patterns),
        found.Selection("ssi", 1.0, "holdout", ((0.0, 9.0), (1.0, 5.0), (2.0, 6.0))),
        found.ImputationFindings(
            "exact", {"iterations": 12}, imputation(0.6), imputation(0.7), imputation(0.96)
        ),
        found.PredictionFindings(
            "flexible",
            {"linear": 0.21, "flexible": 0.11},
            {"linear": prediction(0.2), "flexible": prediction(0.1), "mean": prediction(0.3)},
            tuple(found.Coefficient(name, 2.0, 0.5, 1.0, 3.0, 2.5) for name in config.covariates),
        ),
        _assessment(config, len(knows) * 3 // 10),
    )


def _assessment(config, rows) -> Assessment:
    def about(value):
        return Estimate(value, value / 20, 0.9 * value, 1.1 * value)

    if config.response.is_category:
        figures = {"base_rate": 0.15, "auc": 0.75, "gini": 0.5, "ks": 0.4, "brier": 0.11}
        bands = [Band(60, 0.01, 0.1, 0.05, about(0.04)), Band(60, 0.1, 0.6, 0.25, about(0.26))]
    else:
        figures = {"mean_observed": 3000, "r2": 0.8, "mae": 450, "mae_gain": 0.55}
        bands = [Band(60, x - 500, x + 500, x, about(x), (x / 2, 2 * x)) for x in (2000, 4000)]
    estimates = {name: about(value) for name, value in {**figures, "gain": 0.8}.items()}
    return Assessment(
        Quality(rows, estimates, tuple(bands)),
        classes=("no", "yes") if config.response.is_category else (),
        focus="yes" if config.response.is_category else None,
        mean_outcome=about(0.12 if config.response.is_category else 3100),
        gain_over_mean=about(2 / 3),
        in_sample_error=0.06,
    )

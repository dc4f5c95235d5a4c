"""The models in `saved/format-N/`, and the answers that are kept with them.

Those files stand for models that users hold, so they are never rewritten. After raising
`FORMAT_VERSION`, add a folder with `python -m tests.ssi.saved_models`.
"""

import json
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

from ssi import (
    AdaptiveSSIImputer,
    ScorecardClassifier,
    ScorecardRegressor,
    SSIClassifier,
    SSIImputer,
    SSIRegressor,
    save,
)
from ssi.applicability.conditions import Applicability, Condition, Presence
from ssi.applicability.imputer import ApplicableImputer
from ssi.base import BaseImputer
from ssi.cells.rules import ColumnRule, Notation, RowRules
from ssi.derived.columns import Derivations, DerivedColumn
from ssi.derived.parser import parse
from ssi.prediction.decisions import Decisions
from ssi.prediction.flexible.smoothing import Detail
from ssi.prediction.reasons import Wording
from ssi.serving import Model
from ssi.storage import FORMAT_VERSION
from tests.ssi.relations.households import households, with_gaps
from tests.ssi.tables import block_table

SAVED = Path(__file__).parent / "saved"


def rows_of(folder: Path) -> pd.DataFrame:
    """The rows that the model in `folder` answered: its own, or those of its format."""
    own = folder / "rows.csv"
    return pd.read_csv(own if own.exists() else folder.parent / "rows.csv")


def answers(model, rows: pd.DataFrame) -> dict[str, list]:
    """All that `model` says of `rows` without drawing random numbers, as flat lists."""
    if isinstance(model, Model):
        return model.predict(rows).to_dict("list")
    if isinstance(model, ApplicableImputer):
        filled = model.transform(rows.astype({"kind": "category"}))
        return filled.astype(object).where(filled.notna(), None).to_dict("list")
    if isinstance(model, BaseImputer):
        cells = model.explain(rows, n_donors=1)
        return model.transform(rows).to_dict("list") | {
            "spread": cells["spread"].dropna().tolist(),
            "probability": [p for of in cells["probabilities"].dropna() for p in of.values()],
            "donor": cells["donors"].explode().dropna().tolist(),
            "weight": cells["weights"].explode().dropna().tolist(),
        }
    more = model.predict_proba if isinstance(model, SSIClassifier) else model.predict_interval
    return {
        "prediction": model.predict(rows).tolist(),
        more.__name__: more(rows).ravel().tolist(),
        "cv_error": [model.cv_error_],
        "contribution": model.contributions(rows).to_numpy().ravel().tolist(),
        "coefficient": np.ravel(getattr(model, "coef_", [])).tolist(),
    }


def _table(n: int, seed: int) -> tuple[pd.DataFrame, pd.Series]:
    """`d` is a wave in `c`, which gives the graph and the networks a share."""
    X, y = block_table(n, seed)
    X["d"] += 3 * np.sin(X["c"] / 30)
    return X[["a", "kind", "c", "d"]], y


def _fit_models() -> dict[str, object]:
    X, y = _table(160, seed=0)
    classes = pd.cut(y, [-np.inf, -0.5, 0.5, np.inf], labels=["bad", "fair", "good"])
    levels = {"a": None, "kind": ("low", "mid", "top"), "c": None, "d": None}
    linear = SSIRegressor(SSIImputer(tau=1, kernel="laplacian", sweeps=1)).fit(X, y)
    logistic = SSIClassifier(SSIImputer(tau=1, kernel="cauchy")).fit(X, classes)
    only_some = Applicability.of(
        [Condition("d", "kind", ("mid", "top"))], presences=[Presence("kind", (), ("d",), False)]
    ).with_stand_ins(X)
    applicable = ApplicableImputer(SSIImputer(tau=1), only_some)
    applicable.fit_transform(X)
    with patch("ssi.prediction.folds._MOST_ROWS_FOR_ALL_FOLDS", 0):
        large = SSIClassifier().fit(X, classes)
    with (
        patch("ssi.adaptive.learners.trees.FEWEST_ROWS", 0),
        patch("ssi.adaptive.learners.trees._FEWEST_DONORS", 20),
    ):
        with_trees = AdaptiveSSIImputer().fit(X, y)
    rules = RowRules({"a": ColumnRule("form", "A1", ("-9",), high=1, notation=Notation(","))})
    return {
        "applicable_imputer": applicable,
        "large_adaptive_imputer": with_trees,
        "large_classifier": large,
        "published_imputer": SSIImputer(tau_grid=[0.5, 1]).fit(X, y),
        "adaptive_imputer": AdaptiveSSIImputer().fit(X, y),
        "default_regressor": SSIRegressor().fit(X, y),
        "linear_regressor": linear,
        "default_classifier": SSIClassifier().fit(X, y > 0),
        "served_regressor": Model(linear, levels, True, 0.8, limit_multiple=3, limit_of="low"),
        "served_classifier": Model(logistic, levels, applicability=only_some, rules=rules),
    }


def _fit_scorecards() -> dict[str, object]:
    X, y = _table(160, seed=0)
    declared = {"directions": {"a": "up"}, "sources": {"second": ["c", "d"]}}
    ratio = DerivedColumn("ratio", parse("a / c", {"a": "number", "c": "number"}, None).expression)
    derived = Derivations((ratio,))
    levels = {"a": None, "kind": ("low", "mid", "top"), "c": None, "d": None}
    served = ScorecardRegressor().fit(derived.added_to(X), y + 100 * X["a"] / X["c"])
    return {
        "served_scorecard": Model(served, levels, derivations=derived),
        "served_decisions": Model(
            served,
            levels,
            derivations=derived,
            adverse="low",
            decisions=Decisions({"accept": (0.0, np.inf), "decline": (-np.inf, np.inf)}, "refer"),
            wording=Wording({"ratio": "The ratio is low"}, {"a": "Amount"}),
        ),
        "scorecard_regressor": ScorecardRegressor(**declared).fit(X, y),
        "scorecard_classifier": ScorecardClassifier(**declared).fit(X, y > 0),
    }


def _people(n: int, seed: int) -> pd.DataFrame:
    """Two rows a person, with every kind of relation."""
    return with_gaps(households(n, seed)).assign(born=np.arange(n) // 2 * 1.0)


def _keep(model: object, folder: Path, rows: pd.DataFrame | None = None) -> None:
    save(model, folder)
    if rows is not None:
        rows.to_csv(folder / "rows.csv", index=False)
    (folder / "answers.json").write_text(json.dumps(answers(model, rows_of(folder))) + "\n")


def _write(folder: Path) -> None:
    folder.mkdir()
    _table(8, seed=1)[0].round(3).to_csv(folder / "rows.csv", index=False)
    # Sizes are part of a model's data, so narrow networks and few landmarks keep the format.
    with (
        patch("ssi.adaptive.learners.network._WIDTH", (8, 8)),
        patch("ssi.prediction.flexible.members._USUAL", Detail(12, 400, 3)),
        patch("ssi.prediction.flexible.members._LEAN", Detail(12, 60, 2)),
    ):
        models = _fit_models() | _fit_scorecards()
    for name, model in models.items():
        _keep(model, folder / name)
    with_rules = SSIImputer(tau=1, rules=True).fit(_people(200, 0), key=np.arange(200) // 2)
    _keep(with_rules, folder / "imputer_with_rules", _people(8, seed=3))


if __name__ == "__main__":
    _write(SAVED / f"format-{FORMAT_VERSION}")

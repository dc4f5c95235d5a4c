"""A fitted model gives up rows: none is left in it, and it still works."""

import importlib
import pkgutil
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

import ssi
from ssi import (
    AdaptiveSSIImputer,
    ScorecardRegressor,
    SSIClassifier,
    SSIImputer,
    SSIRegressor,
    storage,
)
from ssi.forgetting import CannotForgetError, FittedRows, classes, forget
from ssi.prediction.protocol import LeavingRows
from tests.ssi.saved_models import SAVED, _table
from tests.ssi.tables import block_table

PLANTED = {"a": 8.123456789, "c": 57.987654321}  # the greatest of its column, and an ordinary one


@pytest.fixture(scope="module")
def rows():
    X, y = block_table(160, seed=0)
    X = X[["a", "kind", "c", "d"]].copy()
    complete = np.flatnonzero(X.notna().all(axis=1) & y.notna())
    X.loc[X.index[complete[0]], list(PLANTED)] = list(PLANTED.values())
    assert X["a"].max() == PLANTED["a"]
    gapped = np.flatnonzero(X.isna().any(axis=1) & y.notna())
    return FittedRows(X, y, np.isin(np.arange(len(X)), [complete[0], gapped[3]]))


@pytest.fixture(scope="module")
def regressor(rows):
    return SSIRegressor().fit(rows.X, rows.y)


def holds_planted(model, folder, planted=None):
    storage.save(model, folder)
    with np.load(folder / "arrays.npz") as arrays:
        floats = [array for array in arrays.values() if array.dtype.kind == "f"]
    text = (folder / "model.json").read_text()
    return any(
        str(value) in text or any((array == value).any() for array in floats)
        for value in planted or PLANTED.values()
    )


def landmarks(predictor):
    parts = getattr(predictor.model_, "smooths", predictor.model_)
    return [len(part.smooth.kernel.landmarks) for part in parts]


def test_every_stored_class_is_classified():
    for module in pkgutil.walk_packages(ssi.__path__, "ssi."):
        importlib.import_module(module.name)
    ours = {tag for tag, kind in storage._CLASSES.items() if kind.__module__.startswith("ssi.")}
    forgetful = {tag for tag in ours if hasattr(storage._CLASSES[tag], "forget")}
    unlisted = ours - forgetful - classes.CLEANED - classes.HOLD_NO_ROW
    assert not unlisted, "Say in ssi/forgetting/classes.py whether these hold fitted rows."


@pytest.mark.parametrize("imputer", [SSIImputer(tau=1, rules=True), AdaptiveSSIImputer()])
def test_imputer_names_the_same_donors_at_their_new_positions(imputer, rows, tmp_path):
    fitted = imputer.fit(rows.X, rows.y)
    cleaned, remaining = forget(fitted, rows), rows.X[~rows.leaving]
    assert holds_planted(fitted, tmp_path / "before")
    assert not holds_planted(cleaned, tmp_path / "after")

    before = fitted.explain(remaining, n_donors=5)["donors"]
    after = storage.load(tmp_path / "after").explain(remaining, n_donors=3)["donors"]
    assert any(rows.leaving[donors].any() for donors in before)
    for then, now in zip(before, after, strict=True):
        staying = [rows.X.index[at] for at in then if not rows.leaving[at]]
        assert list(remaining.index[now]) == staying[:3]


def test_rules_with_a_numeric_gate_keep_no_value_of_the_leaving_rows(tmp_path):
    random, n = np.random.default_rng(0), 300
    least, rare = 0.123456789, 7.654321
    debt = np.where(np.arange(n) % 3 == 0, 0, random.uniform(1, 9, n))
    answer = np.arange(n) % 2 + 1.0
    debt[1], answer[3:6] = least, rare
    X = pd.DataFrame(
        {
            "debt": debt,
            "interest": np.where(debt == 0, 0, random.uniform(1, 9, n)),
            "lender": np.where(debt == 0, "nobody", random.choice(["bank", "shop"], n)),
            "answer": answer,
            "detail": np.where(answer == 1, random.uniform(1, 9, n), np.nan),
        }
    )
    rows = FittedRows(X, X["debt"], np.isin(np.arange(n), [1, 3, 4, 5]))
    fitted = SSIImputer(tau=1, rules=True).fit(X)
    assert "'detail' does not apply where 'answer' is 2 or 7.654321" in fitted.rules_
    assert "'lender' is 'nobody' where 'debt' is 0" in fitted.rules_

    cleaned = forget(fitted, rows)
    assert not holds_planted(cleaned, tmp_path, [least, rare])
    assert cleaned.rules_ == [text.replace(f" or {rare}", "") for text in fitted.rules_]
    filled = cleaned.transform(X[:1].assign(debt=np.nan, interest=2.0, lender="bank", detail=1.0))
    assert filled["debt"].item() >= 1


def test_default_predictor_loses_its_landmarks_and_hardly_moves(regressor, rows, tmp_path):
    cleaned = forget(regressor, rows)
    assert not holds_planted(cleaned, tmp_path)
    lost = np.subtract(landmarks(regressor), landmarks(cleaned))
    assert lost.max() == 2
    new = block_table(200, seed=1)[0]
    moved = cleaned.predict(new) - regressor.predict(new)
    assert 0 < np.abs(moved).mean() < 0.02 * rows.y.std()
    assert np.allclose(cleaned.contributions(new).sum(axis=1), cleaned.predict(new))


def test_every_landmark_is_found_also_after_others_were_forgotten(regressor, rows):
    first = replace(rows, leaving=np.arange(len(rows.X)) % 2 == 0)
    cleaned, rest = forget(regressor, first), rows.X[~first.leaving]
    assert all(landmarks(cleaned))
    cleaned.model_ = cleaned.model_.forget(LeavingRows(cleaned._rows(rest), lambda schema: schema))
    assert not any(landmarks(cleaned))


def test_scorecard_forgets(rows, tmp_path):
    fitted = ScorecardRegressor().fit(rows.X, rows.y)
    assert holds_planted(fitted, tmp_path / "before")
    assert not holds_planted(forget(fitted, rows), tmp_path / "after")


def test_linear_classifier_forgets(rows, tmp_path):
    classed = replace(rows, y=(rows.y > 0).map({True: "yes", False: "no"}).where(rows.y.notna()))
    cleaned = forget(SSIClassifier(SSIImputer(tau=1)).fit(classed.X, classed.y), classed)
    assert not holds_planted(cleaned, tmp_path)
    assert len(cleaned.imputer_.graph_.nodes.points) == len(rows.X) - 2


@pytest.mark.parametrize("name", ["adaptive_imputer", "default_regressor", "served_regressor"])
def test_released_model_forgets(name, tmp_path):
    X, y = _table(130, seed=0)
    model = storage.load(SAVED / "format-1" / name)
    storage.save(forget(model, FittedRows(X, y, np.arange(130) % 2 == 0)), tmp_path)
    cleaned = storage.load(tmp_path)
    answer = getattr(cleaned, "transform", None) or cleaned.predict
    assert pd.DataFrame(answer(X)).notna().all(axis=None)
    if name == "default_regressor":
        assert len(cleaned.imputer_.model_.values) == 65
        assert sum(landmarks(cleaned)) < 0.8 * sum(landmarks(model))


def test_rows_in_another_order_are_refused(regressor, rows):
    with pytest.raises(CannotForgetError, match="not the rows of its table"):
        forget(regressor, replace(rows, X=rows.X[::-1]))


def test_last_donor_of_a_column_is_not_forgotten(regressor, rows):
    with pytest.raises(CannotForgetError, match="no donor left"):
        forget(regressor, replace(rows, leaving=rows.X["a"].notna().to_numpy()))


def test_unlisted_class_never_passes_as_clean(rows, monkeypatch):
    @dataclass
    class Novel:
        rows: np.ndarray

    monkeypatch.setitem(storage._TAGS, Novel, "novel")
    imputer = SSIImputer(tau=1).fit(rows.X)
    imputer.novel_ = [Novel(rows.X.to_numpy())]
    with pytest.raises(CannotForgetError, match="its novel holds rows"):
        forget(imputer, rows)

"""A day fits the adaptive imputer twice, and its errors stay honest."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

from ssi import AdaptiveSSIImputer, SSIImputer
from ssi.adaptive.model import fit_model
from ssi.evaluation.metrics import imputation_error
from ssi.evaluation.selection import choose_imputer
from ssi.evaluation.trials import hidden_block_trial
from ssi.numerics.progress import tracked
from ssi_pipeline import Project
from tasks.modelling.evaluation import fit_on_part
from tests.lender import Lender, day


def curved(n, seed=0):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(2, n))
    X = pd.DataFrame({"a": a, "b": b, "step": 2.0 * (a * b > 0.3), "noise": 0.0, "rare": a + b})
    X += rng.normal(0, 0.3, X.shape)
    shares = [0, 0, 0.3, 0.3, 0.005]
    return X, X.mask(rng.random(X.shape) < shares), X.step + b + rng.normal(size=n)


@pytest.fixture
def lender(tmp_path):
    _, X, y = curved(400)
    columns = dict.fromkeys(X, "number") | {"applied": "date"}
    settings = {
        "name": "p",
        "key": "id",
        "decided": "applied",
        "imputation": {"method": "adaptive"},
    }
    settings["response"] = {"path": "t.csv", "column": "y", "type": "number"}
    lender = Lender(tmp_path).configure(
        settings | {"sources": {"s": {"path": "t.csv", "columns": columns}}}
    )
    lender.write("t.csv", X.assign(y=y, id=range(400), applied=[day(-k - 1) for k in range(400)]))
    return lender


def test_day_fits_the_imputer_once_with_the_response_and_once_without(lender):
    with patch("ssi.adaptive.imputer.fit_model", side_effect=fit_model) as fits:
        summary = Project(lender.folder).run(day(0), draft=True)
    assert summary.status == "draft"
    assert [call.args[0].shape for call in fits.call_args_list][:2] == [(400, 6), (400, 5)]
    # A source that is worth much is refitted without, and that takes a model of its own.
    assert all(len(call.args[0]) < 400 for call in fits.call_args_list[2:])


@pytest.mark.parametrize("imputer", [None, AdaptiveSSIImputer(use_response=False)])
def test_held_out_responses_never_reach_the_scored_fit(lender, imputer):
    config, records = lender.project.config, lender.records(0)
    spoiled = records.target.mask(records.held_out, 1e6)
    one, other = (
        fit_on_part(config, given, ~records.held_out, imputer).scores(records.covariates)
        for given in (records, replace(records, target=spoiled, response=spoiled))
    )
    pd.testing.assert_frame_equal(one, other)


@pytest.mark.parametrize("n", [300, 3000])
def test_cross_validated_error_is_near_that_of_the_real_gaps(n):
    reported, real = [], []
    for seed in range(3):
        truth, X, y = curved(n, seed)
        fitted = AdaptiveSSIImputer()
        real.append(imputation_error(truth, fitted.fit_transform(X, y), X.isna()).overall)
        errors = hidden_block_trial(X, y, "report", seed).cross_validated(fitted)
        reported.append([error.overall for error in errors])
    with_response, without = np.mean(reported, axis=0)
    assert 0.9 < with_response / np.mean(real) < 1.25 and without > with_response


def test_trees_go_to_the_column_that_has_gaps_and_gains():
    _, X, y = curved(6000)
    X["step"] += 2 * (np.floor(5 * X.a) % 2)
    learners = AdaptiveSSIImputer().fit(X, y).model_.learners
    assert list(learners["trees"].columns) == list(learners["guided trees"].columns) == [2]


def test_trial_of_the_published_method_is_bounded_at_any_size():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(3000, 3)) @ rng.normal(size=(3, 200)))
    X = (X + rng.normal(size=X.shape)).mask(rng.random(X.shape) < 0.1)
    with patch.object(SSIImputer, "_fit", autospec=True, side_effect=SSIImputer._fit) as fits:
        assert choose_imputer(X, gives_up=True).method == "adaptive"
    assert max(call.args[1].values.size for call in fits.call_args_list) <= 30_000


def test_published_method_that_beats_only_the_trend_gets_no_trial_at_every_tau():
    _, X, y = curved(1000)
    choice = choose_imputer(X, y, gives_up=True)
    assert (choice.method, list(choice.trials)) == ("adaptive", ["adaptive", "ssi"])
    assert len(choice.tau_curve) == 4


def test_long_loop_says_the_time_left(caplog):
    caplog.set_level("INFO", "ssi.progress")
    with patch("ssi.numerics.progress.time") as clock:
        clock.monotonic.side_effect = [0, 60, 61, 62]
        list(tracked(range(4), "Work"))
    assert caplog.messages == ["Work: 1 of 4, about 3 min left"]

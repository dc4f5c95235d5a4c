"""Fit the default predictor: an imputer that sees no response, and then the blend."""

import warnings
from dataclasses import replace

import numpy as np

from ssi.adaptive.imputer import AdaptiveSSIImputer
from ssi.data.columns import DataWarning
from ssi.data.wild import is_wild
from ssi.prediction.contributions import Background, sample_positions
from ssi.prediction.features import PredictorRows
from ssi.prediction.flexible.blend import fit_ensemble
from ssi.prediction.flexible.sample import LabelledRows
from ssi.prediction.flexible.trend_imputer import TrendImputer
from ssi.prediction.folds import Fold, scored_rows
from ssi.prediction.training import FittedForm, Training, completed
from ssi.relations import NotApplicableWarning

_MOST_CELLS = 40_000_000


def fit_flexible_form(training: Training, folds: list[Fold]) -> FittedForm:
    X, n_levels, n_jobs = training.X, training.schema.n_levels, training.n_jobs
    if not training.n_classes:
        wild = is_wild(training.response)
        folds = [fold.without(wild) for fold in folds]
    folds = [replace(fold, train=fold.train[: _MOST_CELLS // X.shape[1]]) for fold in folds]
    used = np.union1d(folds[0].train, folds[0].scored)

    # Neither imputer sees a response, so all folds can share it.
    # The blend has trees of its own, so the imputer's would cost much and add little.
    adaptive = AdaptiveSSIImputer(
        use_response=False, n_jobs=n_jobs, random_state=training.seed, trees=False
    )
    with warnings.catch_warnings(action="ignore", category=NotApplicableWarning):  # trees see gaps
        imputer = (TrendImputer() if len(folds) == 1 else adaptive).fit(X)
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # its fit gave them
        filled = training.schema.encode(completed(imputer.transform, X.iloc[used]))
    rows = PredictorRows(training.values[used], filled).tamed(n_levels)
    sample = LabelledRows(
        rows, n_levels, training.response[used], training.n_classes, training.total_weights[used]
    )
    model, predicted = fit_ensemble(sample, [fold.among(used) for fold in folds], n_jobs)
    background = Background.learn(
        model, rows.take(sample_positions(training.weights[used])), n_levels
    )
    return FittedForm(imputer, model, background, scored_rows(folds), predicted)

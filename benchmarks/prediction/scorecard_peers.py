"""The scorecard's peers, with their libraries' defaults. Each answers a case's held-out rows."""

import time
from collections.abc import Callable
from typing import Any

import pandas as pd
from sklearn.compose import TransformedTargetRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks.accuracy.cases import Case
from benchmarks.prediction.methods import has_classes


def answer_of(model: Any, case: Case) -> pd.DataFrame:
    """Fit `model`. Return its `prediction` or second probability, and the fit's CPU `seconds`."""
    X, y = case.X, case.y.cat.codes if has_classes(case) else case.y
    start = time.process_time()
    model.fit(X[~case.held_out], y[~case.held_out])
    seconds, new = time.process_time() - start, X[case.held_out]
    predicted = model.predict_proba(new)[:, 1] if has_classes(case) else model.predict(new)
    return pd.DataFrame({"prediction": predicted, "seconds": seconds}, new.index)


def ebm(case: Case) -> pd.DataFrame:
    """InterpretML's explainable boosting machine, without interactions."""
    from interpret.glassbox import ExplainableBoostingClassifier, ExplainableBoostingRegressor

    kind = ExplainableBoostingClassifier if has_classes(case) else ExplainableBoostingRegressor
    return answer_of(kind(interactions=0, n_jobs=1, random_state=case.seed), case)


def optbinning(case: Case) -> pd.DataFrame:
    """OptBinning's bins, as weights of evidence or means, and then a regression."""
    from optbinning import BinningProcess

    X = case.X
    # By default a gap would get 0, and not the figure of its own bin.
    gaps = {name: {"metric_missing": "empirical"} for name in X}
    categories = list(X.select_dtypes("category"))
    bins = BinningProcess(list(X), categorical_variables=categories, binning_transform_params=gaps)
    if has_classes(case):
        return answer_of(make_pipeline(bins, LogisticRegression(max_iter=1000)), case)
    # It would take a response of whole numbers for classes.
    linear = make_pipeline(bins, LinearRegression())
    return answer_of(TransformedTargetRegressor(linear, transformer=StandardScaler()), case)


PEERS: dict[str, Callable[[Case], pd.DataFrame]] = {"optbinning": optbinning, "ebm": ebm}

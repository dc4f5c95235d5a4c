"""Every method in the benchmark, as a function from a case to its answer."""

from collections.abc import Callable
from functools import cache, partial

import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from benchmarks.accuracy.cases import Case
from benchmarks.accuracy.outside import MiceForestPeer, RMicePeer
from ssi import AdaptiveSSIImputer, SSIImputer, SSIRegressor
from ssi.evaluation.peers import ChainedPeer, peers

Method = Callable[[Case], pd.DataFrame]

LEVEL = 0.9


def _impute(build: Callable[[], BaseEstimator], case: Case) -> pd.DataFrame:
    return _seeded(build(), case).fit_transform(case.X, case.y)


def _predict(build: Callable[[], BaseEstimator], case: Case) -> pd.DataFrame:
    """Predictions for the held-out rows, which take no part in the fit."""
    model = _seeded(build(), case).fit(case.X[~case.held_out], case.y[~case.held_out])
    new = case.X[case.held_out]
    answer = pd.DataFrame({"prediction": model.predict(new)}, index=new.index)
    if hasattr(model, "predict_interval"):
        answer[["low", "high"]] = model.predict_interval(new, LEVEL)
    return answer


def _seeded(estimator: BaseEstimator, case: Case) -> BaseEstimator:
    seeds = [name for name in estimator.get_params() if name.endswith("random_state")]
    return estimator.set_params(**dict.fromkeys(seeds, case.seed))


def _chained_ridge(case: Case) -> pd.DataFrame:
    imputer = ChainedPeer(case.seed)
    known = imputer.fit_transform(case.X[~case.held_out])
    new = imputer.transform(case.X[case.held_out])
    ridge = RidgeCV(alphas=[10 ** (k / 2) for k in range(-4, 9)])
    model = make_pipeline(FunctionTransformer(pd.get_dummies), StandardScaler(), ridge)
    model.fit(known, case.y[~case.held_out])
    return pd.DataFrame({"prediction": model.predict(new)}, index=new.index)


def _least_squares(case: Case) -> pd.DataFrame:
    """As in the pipeline, τ is chosen once, and not again in each fold."""
    tau = SSIImputer().fit(case.X[~case.held_out], case.y[~case.held_out]).tau_
    return _predict(partial(SSIRegressor, SSIImputer(tau=tau)), case)


@cache
def peer_imputers() -> dict[str, Method]:
    outside = {"miceforest": MiceForestPeer(), "r_mice": RMicePeer()}
    found = peers() | {name: peer for name, peer in outside.items() if peer.installed()}
    return {name: partial(_impute, partial(clone, peer)) for name, peer in found.items()}


PEER_PREDICTORS: dict[str, Method] = {
    "boosting": partial(_predict, HistGradientBoostingRegressor),
    # At this size the defaults overfit, so the peer also gets a gentler setting.
    "boosting_stopped": partial(
        _predict,
        partial(
            HistGradientBoostingRegressor,
            learning_rate=0.05,
            max_iter=500,
            max_leaf_nodes=15,
            early_stopping=True,
        ),
    ),
    "chained_ridge": _chained_ridge,
}


class TrendAlone(AdaptiveSSIImputer):
    _parts = frozenset()


class TrendAndGraph(AdaptiveSSIImputer):
    _parts = frozenset({"graph"})


OUR_IMPUTERS: dict[str, Method] = {
    "ssi": partial(_impute, SSIImputer),
    "trend": partial(_impute, TrendAlone),
    "trend_graph": partial(_impute, TrendAndGraph),
    "adaptive": partial(_impute, AdaptiveSSIImputer),
}

OUR_PREDICTORS: dict[str, Method] = {
    "least_squares": _least_squares,
    "default": partial(_predict, SSIRegressor),
}

"""Every method in the benchmark, as a function from a case to its answer."""

from collections.abc import Callable
from functools import cache, partial

import pandas as pd
from sklearn.base import BaseEstimator, clone

from benchmarks.accuracy import by_pattern
from benchmarks.accuracy.cases import Case
from benchmarks.accuracy.outside import MiceForestPeer, RMicePeer, mice_draws
from ssi import AdaptiveSSIImputer, SSIImputer
from ssi.evaluation.peers import peers

Method = Callable[[Case], pd.DataFrame]

DRAWS = 5


def _impute(build: Callable[[], BaseEstimator], case: Case) -> pd.DataFrame:
    return _seeded(build(), case).fit_transform(case.X, case.y)


def _seeded(estimator: BaseEstimator, case: Case) -> BaseEstimator:
    seeds = [name for name in estimator.get_params() if name.endswith("random_state")]
    return estimator.set_params(**dict.fromkeys(seeds, case.seed))


def _sample(case: Case) -> pd.DataFrame:
    imputer = AdaptiveSSIImputer(random_state=case.seed).fit(case.X, case.y)
    return pd.concat(imputer.sample(case.X, case.y, m=DRAWS), ignore_index=True)


def _mice_cart(case: Case) -> pd.DataFrame:
    draws = mice_draws(case.X.assign(response=case.y), DRAWS, case.seed, "cart")
    # mice leaves a constant column as it is.
    return draws[case.X.columns].fillna(case.X.mode().iloc[0])


@cache
def peer_imputers() -> dict[str, Method]:
    outside = {"miceforest": MiceForestPeer(), "r_mice": RMicePeer()}
    found = peers() | {name: peer for name, peer in outside.items() if peer.installed()}
    usual: dict[str, Method] = {
        name: partial(_impute, partial(clone, peer)) for name, peer in found.items()
    }
    return usual | {"boosting": by_pattern.boosting, "extra_trees": by_pattern.extra_trees}


@cache
def peer_samplers() -> dict[str, Method]:
    """A sampler's answer is `DRAWS` completed tables, one below another."""
    return {"mice_cart": _mice_cart} if RMicePeer.installed() else {}


class TrendAlone(AdaptiveSSIImputer):
    _parts = frozenset()


class TrendAndGraph(AdaptiveSSIImputer):
    _parts = frozenset({"graph"})


class WithoutTrees(AdaptiveSSIImputer):
    _parts = frozenset({"curve", "graph"})


OUR_IMPUTERS: dict[str, Method] = {
    "ssi": partial(_impute, SSIImputer),
    "trend": partial(_impute, TrendAlone),
    "trend_graph": partial(_impute, TrendAndGraph),
    "without_trees": partial(_impute, WithoutTrees),
    "adaptive": partial(_impute, AdaptiveSSIImputer),
}

OUR_SAMPLERS: dict[str, Method] = {"sample": _sample}

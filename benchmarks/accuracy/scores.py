"""Run methods on cases and score their answers."""

import logging
import time
from collections.abc import Collection, Iterator
from functools import partial
from typing import Any

import pandas as pd

from benchmarks.accuracy.cache import cached
from benchmarks.accuracy.cases import Case, make_case
from benchmarks.accuracy.methods import (
    OUR_IMPUTERS,
    OUR_PREDICTORS,
    PEER_PREDICTORS,
    Method,
    peer_imputers,
)
from ssi.evaluation.metrics import imputation_error

logger = logging.getLogger(__name__)


def imputation_scores(cases: list[Case], chosen: Collection[str]) -> pd.DataFrame:
    """A row for each case and method: the numbers' `error` and the categories' `share_wrong`."""
    rows = []
    for case, labels, filled in _answers(cases, chosen, peer_imputers(), OUR_IMPUTERS):
        score = imputation_error(case.truth, filled, case.hidden)
        rows.append(labels | {"error": score.overall, "share_wrong": score.share_wrong})
    return pd.DataFrame(rows)


def prediction_scores(cases: list[Case], chosen: Collection[str]) -> pd.DataFrame:
    """A row for each held-out row and method: its `error` and whether it was `covered`."""
    parts = []
    for case, labels, answer in _answers(cases, chosen, PEER_PREDICTORS, OUR_PREDICTORS):
        y = case.y[case.held_out]
        part = pd.DataFrame({"error": (answer["prediction"] - y) ** 2 / y.var(ddof=0)})
        if "low" in answer:
            part["covered"] = y.between(answer["low"], answer["high"]).astype(float)
        parts.append(part.assign(pattern=case.pattern, **labels))
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def processor_seconds() -> dict[str, float]:
    """Time the adaptive imputer and missForest, one after the other, on 2,390 rows by 13."""
    case, seconds = make_case("curved", "random", 0), {}
    for name in ("adaptive", "missforest"):
        method = (peer_imputers() | OUR_IMPUTERS)[name]
        start = time.process_time()
        method(case)
        seconds[name] = time.process_time() - start
    return seconds


def _answers(
    cases: list[Case], chosen: Collection[str], peers: dict[str, Method], ours: dict[str, Method]
) -> Iterator[tuple[Case, dict[str, Any], pd.DataFrame]]:
    methods = {name: method for name, method in (peers | ours).items() if name in chosen}
    for case in cases:
        for name, method in methods.items():
            logger.info("%s, %s gaps, seed %d: %s", case.table, case.mechanism, case.seed, name)
            answer = cached(name, case, partial(method, case)) if name in peers else method(case)
            yield case, {"set": case.table, "gaps": case.mechanism, "method": name}, answer

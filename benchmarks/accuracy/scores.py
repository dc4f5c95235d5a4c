"""Run methods on cases and score their answers."""

import logging
import time
from collections.abc import Collection, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.accuracy.cache import cached
from benchmarks.accuracy.cases import Case, make_case
from benchmarks.accuracy.methods import (
    OUR_IMPUTERS,
    OUR_SAMPLERS,
    Method,
    peer_imputers,
    peer_samplers,
)
from benchmarks.accuracy.realism import detector_auc, energy_score
from ssi.evaluation.metrics import imputation_error
from ssi.study.public_sets import ROWS

logger = logging.getLogger(__name__)

# These take from minutes to hours on a table much longer than the paper's.
_SLOW = {"knn_5", "knn_20", "missforest", "miceforest", "r_mice", "mice_cart", "ssi"}


def imputation_scores(cases: Iterable[Case], chosen: Collection[str]) -> pd.DataFrame:
    """A row for each case and method: the numbers' `error` and the categories' `share_wrong`."""
    rows = []
    for case, labels, filled in _answers(cases, chosen, peer_imputers(), OUR_IMPUTERS):
        score = imputation_error(case.truth, filled, case.hidden)
        rows.append(labels | {"error": score.overall, "share_wrong": score.share_wrong})
    return pd.DataFrame(rows)


def draw_scores(cases: Iterable[Case], chosen: Collection[str]) -> pd.DataFrame:
    """A row for each case and sampler: its `energy` score and the detector's `auc`."""
    rows = []
    for case, labels, stacked in _answers(cases, chosen, peer_samplers(), OUR_SAMPLERS):
        tables = stacked.groupby(np.arange(len(stacked)) // len(case.truth))
        draws = [table.set_axis(case.truth.index) for _, table in tables]
        auc = np.mean([detector_auc(case, draw) for draw in draws[:2]])
        rows.append(labels | {"energy": energy_score(case, draws), "auc": auc})
    return pd.DataFrame(rows)


def processor_seconds(table: str, peer: str) -> tuple[float, float]:
    """Time the adaptive imputer and a `peer`, one after the other."""
    case, seconds = make_case(table, "random", 0), []
    for method in (OUR_IMPUTERS["adaptive"], peer_imputers()[peer]):
        start = time.process_time()
        method(case)
        seconds.append(time.process_time() - start)
    return seconds[0], seconds[1]


def _answers(
    cases: Iterable[Case],
    chosen: Collection[str],
    peers: dict[str, Method],
    ours: dict[str, Method],
) -> Iterator[tuple[Case, dict[str, Any], pd.DataFrame]]:
    methods = {name: method for name, method in (peers | ours).items() if name in chosen}
    for case in cases:
        for name, method in methods.items():
            if name in _SLOW and len(case.y) > 2 * ROWS:
                continue
            logger.info("%s, %s gaps, seed %d: %s", case.table, case.mechanism, case.seed, name)
            answer = cached(name, case, partial(method, case)) if name in peers else method(case)
            yield case, {"set": case.table, "gaps": case.mechanism, "method": name}, answer

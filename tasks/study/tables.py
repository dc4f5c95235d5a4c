"""The report's tables of simulated settings: ours beside the paper's, and who comes first."""

from dataclasses import dataclass
from itertools import pairwise

import pandas as pd

from ssi.study.design import METHODS, METRICS, OTHER_READINGS, SIMULATIONS, THEOREMS
from ssi.study.published import PEERS, published, published_ranking
from ssi.study.ranking import Ranking
from ssi.study.summary import averaged, cell_means, comparable
from tasks.report.formats import is_known

TABULATED = ("IA", "EA", "EA_standardised", "PA")
_RANKED = [
    name for metric in METRICS for name in (*METRICS, *OTHER_READINGS) if name.startswith(metric)
]


@dataclass(frozen=True)
class TableEntry:
    mean: float | None
    se: float | None
    published: float | None


@dataclass(frozen=True)
class FactorTable:
    """A table like the paper's 3 or 4.

    It has a row for each level and method, with an entry for each mechanism and metric.
    """

    factor: str
    sources: list[str]
    rows: dict[float, dict[str, list[TableEntry]]]


@dataclass(frozen=True)
class MethodOrder:
    """The methods by one metric, the best first, and the paper's order."""

    means: dict[str, float]
    behind: list[str]  # those that are clearly worse than the one before
    published: dict[str, float]


@dataclass(frozen=True)
class Comparison:
    """The better of SSI1 and SSI2 against the best of the paper's peers."""

    ssi: str
    ssi_mean: float
    peer: str
    peer_mean: float
    is_clear: bool


@dataclass(frozen=True)
class Part:
    """A setting at the sizes that a group of methods has reached."""

    setting: str
    sizes: list[int]
    replications: dict[str, int]
    tables: list[FactorTable]
    orders: dict[str, MethodOrder]
    comparisons: dict[str, Comparison]


def parts_of(scores: pd.DataFrame) -> dict[str, list[Part]]:
    parts = {
        setting: [_part(setting, subset) for subset in comparable(scores, setting)]
        for setting in SIMULATIONS
        if setting != THEOREMS
    }
    return {setting: parts[setting] for setting in parts if parts[setting]}


def _part(setting: str, scores: pd.DataFrame) -> Part:
    means = cell_means(scores, TABULATED)
    measured = [name for name in _RANKED if name in scores and scores[name].notna().any()]
    rankings = {metric: Ranking.of(scores, metric) for metric in measured}
    comparisons = {
        metric: _comparison(rankings[metric]) for metric in TABULATED if metric in rankings
    }
    return Part(
        setting,
        sizes=sorted(scores["n"].unique().tolist()),
        replications=means.groupby("method", sort=False)["replications"].min().to_dict(),
        tables=[_factor_table(setting, means, factor) for factor in ("r2", "rho")],
        orders={metric: _order(setting, metric, ranking) for metric, ranking in rankings.items()},
        comparisons={
            metric: comparison for metric, comparison in comparisons.items() if comparison
        },
    )


def _factor_table(setting: str, means: pd.DataFrame, factor: str) -> FactorTable:
    design = SIMULATIONS[setting]
    ours = averaged(means, [factor, "method", "mechanism", "metric"]).to_dict("index")
    quoted = published(setting).loc[lambda figures: figures["factor"] == factor]
    theirs = quoted.set_index(["level", "method", "mechanism"]).to_dict("index")

    def entry(level: float, method: str, mechanism: str, metric: str) -> TableEntry:
        measured = ours.get((level, method, mechanism, metric), {})
        printed = theirs.get((level, method, mechanism), {}).get(_printed_as(metric))
        values = measured.get("mean"), measured.get("se"), printed
        return TableEntry(*(value if is_known(value) else None for value in values))

    methods = [method for method in METHODS if (means["method"] == method).any()]
    columns = [(mechanism, metric) for mechanism in design.mechanisms for metric in TABULATED]
    rows = {
        level: {method: [entry(level, method, *column) for column in columns] for method in methods}
        for level in (design.r2s if factor == "r2" else design.rhos)
    }
    sources = quoted.loc[quoted["method"].isin(methods), "table"].unique().tolist()
    return FactorTable(factor, sources, rows)


def _order(setting: str, metric: str, ranking: Ranking) -> MethodOrder:
    means = ranking.means
    behind = [second for first, second in pairwise(means.index) if ranking.differ(first, second)]
    return MethodOrder(
        means.to_dict(), behind, published_ranking(setting, _printed_as(metric)).to_dict()
    )


def _comparison(ranking: Ranking) -> Comparison | None:
    ssi, peer, means = ranking.best(("ssi1", "ssi2")), ranking.best(PEERS), ranking.means
    if ssi is None or peer is None:
        return None
    return Comparison(ssi, means[ssi], peer, means[peer], ranking.differ(ssi, peer))


def _printed_as(metric: str) -> str:
    return metric.partition("_")[0]

"""The report's charts, each an error against the sample size."""

import math
from dataclasses import dataclass

import pandas as pd

from ssi.study.design import BIASES, METHODS, THEOREMS
from ssi.study.summary import averaged, cell_means, whole_sizes
from tasks.report.axis import Axis


@dataclass(frozen=True)
class ChartPoint:
    """A mean, in percent from the top left. `top` and `bottom` lie one standard error away."""

    x: float
    y: float
    top: float
    bottom: float


@dataclass(frozen=True)
class SizeChart:
    sizes: dict[int, float]
    y_axis: Axis
    lines: dict[str, list[ChartPoint]]


def figure_1(scores: pd.DataFrame) -> dict[str, SizeChart]:
    main = whole_sizes(scores, "main")
    shown = main[(main["mechanism"] == "MNAR") & main["method"].isin(["ssi1", "ssi2"])]
    means = cell_means(shown, ["IA", "PA"])
    return _charts(means.assign(line=means["method"].map(METHODS)), from_zero=False)


def theorem_charts(scores: pd.DataFrame) -> dict[str, SizeChart]:
    means = cell_means(whole_sizes(scores, THEOREMS), BIASES)
    return _charts(means.assign(line=means["mechanism"]), from_zero=True)


def _charts(means: pd.DataFrame, from_zero: bool) -> dict[str, SizeChart]:
    if means["n"].nunique() < 2:
        return {}
    return {
        metric: _chart(averaged(points, ["line", "n"]).fillna(0).reset_index(), from_zero)
        for metric, points in means.groupby("metric", sort=False)
    }


def _chart(points: pd.DataFrame, from_zero: bool) -> SizeChart:
    low, high = points["mean"] - points["se"], points["mean"] + points["se"]
    y_axis = Axis(0, 1.05 * high.max()) if from_zero else Axis.around([*low, *high], margin=0.15)
    x_axis = Axis.around([math.log(n) for n in points["n"]], margin=0.05)
    sizes = {n: x_axis.at(math.log(n)) for n in sorted(set(points["n"]))}
    lines: dict[str, list[ChartPoint]] = {}
    for line, n, *values in zip(
        points["line"], points["n"], points["mean"], high, low, strict=True
    ):
        heights = [round(100 - y_axis.at(value), 1) for value in values]
        lines.setdefault(line, []).append(ChartPoint(sizes[n], *heights))
    return SizeChart(sizes, y_axis, lines)

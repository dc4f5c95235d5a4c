"""From the scores of single replications to means and standard errors.

`scores` has a row for each job, with its cell, `method`, `replication` and measures.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ssi.study.design import CELL_COLUMNS, METHODS, SETTINGS, simulated_cells

_KEYS = [*CELL_COLUMNS, "method", "metric"]


def cell_means(scores: pd.DataFrame, metrics: Sequence[str]) -> pd.DataFrame:
    """Return a row for each cell, method and metric. One replication has no standard error."""
    present = [name for name in metrics if name in scores]
    values = scores.melt(_KEYS[:-1], present, "metric").dropna(subset="value")
    groups = values.groupby(_KEYS, dropna=False, as_index=False)["value"]
    means = groups.agg(mean="mean", se="sem", replications="size")
    orders = {"setting": SETTINGS, "method": tuple(METHODS), "metric": present}
    return means.sort_values(
        _KEYS,
        key=lambda column: (
            column.map(orders[column.name].index) if column.name in orders else column
        ),
        ignore_index=True,
    )


def averaged(means: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Average the cells with equal weights. Their samples are independent, so variances add."""
    groups = means.assign(variance=means["se"] ** 2).groupby(by, sort=False)
    return pd.DataFrame(
        {
            "mean": groups["mean"].mean(),
            "se": np.sqrt(groups["variance"].sum(skipna=False)) / groups.size(),
            "replications": groups["replications"].min(),
        }
    )


def whole_sizes(scores: pd.DataFrame, setting: str) -> pd.DataFrame:
    """Return a setting's scores, but only for the sizes at which a method has run in every cell."""
    in_setting = scores[scores["setting"] == setting]
    cells = simulated_cells(setting)
    per_size = sum(cell.n == cells[0].n for cell in cells)
    number = in_setting.groupby(CELL_COLUMNS).ngroup()
    n_cells = number.groupby([in_setting["method"], in_setting["n"]]).transform("nunique")
    return in_setting[n_cells == per_size]


def comparable(scores: pd.DataFrame, setting: str) -> Iterator[pd.DataFrame]:
    """Yield parts of a setting's scores in which all methods have the same cells.

    There is only one, unless some methods were run at more sizes than others. The part with the
    fewest sizes, and so the most methods, comes first.
    """
    whole = whole_sizes(scores, setting)
    reached = {method: frozenset(n) for method, n in whole.groupby("method")["n"]}
    for sizes in sorted(set(reached.values()), key=lambda sizes: (len(sizes), sorted(sizes))):
        methods = [method for method, method_sizes in reached.items() if method_sizes >= sizes]
        yield whole[whole["method"].isin(methods) & whole["n"].isin(sizes)]


def split_table(scores: pd.DataFrame) -> pd.DataFrame:
    """Return the paper's Table 5 for one real setting, with a row for each method.

    A reduction is the share by which SSI2 is lower, over the splits that both methods have.
    """
    errors = scores.pivot(index="replication", columns="method", values="PA")
    errors = errors[[method for method in METHODS if method in errors]]
    baseline = errors.reindex(columns=["ssi2"] * errors.shape[1]).set_axis(errors.columns, axis=1)
    shared, baseline = errors.where(baseline.notna()), baseline.where(errors.notna())
    return pd.DataFrame(
        {
            "mean": errors.mean(),
            "se": errors.sem(),
            "mean_reduction": 1 - baseline.mean() / shared.mean(),
            "sd": errors.std(ddof=0).where(errors.count() > 1),
            "sd_reduction": 1 - baseline.std(ddof=0) / shared.std(ddof=0),
            "splits": errors.count(),
        }
    )

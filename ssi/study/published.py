"""The figures of Lan, Chen, Zou and Tsai (arXiv 2205.07302), quoted for comparison.

`published.csv` holds the means of their Tables 3, 4 and S1 to S13. Four figures for KNN, which are
printed with a misplaced digit (0.073, 0.078, 0.102 and 0.109), are left out.
"""

from functools import cache
from importlib.resources import files

import pandas as pd

from ssi.study.design import METRICS

PEERS = ("knn", "rf", "mi", "ri", "fiml")

# Their Table 5, on private data.
TABLE_5 = pd.DataFrame(
    {
        "mean": [0.311, 0.306, 0.474, 0.360, 0.282, 0.280],
        "mean_reduction": [0.1021, 0.0802, 0.4093, 0.2222, 0.0072, 0],
        "sd": [0.053, 0.052, 0.077, 0.070, 0.049, 0.048],
        "sd_reduction": [0.0943, 0.0842, 0.3766, 0.3142, 0.0208, 0],
    },
    index=["knn", "rf", "mi", "ri", "ssi1", "ssi2"],
)

_VARIANTS_OF_MAIN = ("half_cells", "in_graph")


def published(setting: str) -> pd.DataFrame:
    """Return a setting's figures: a row for each method, mechanism and `level` of a `factor`."""
    figures = _figures()
    return figures[figures["setting"] == ("main" if setting in _VARIANTS_OF_MAIN else setting)]


def published_ranking(setting: str, metric: str) -> pd.Series:
    """Each method's mean over the table entries that all methods have, the lowest first."""
    entries = published(setting).pivot_table(metric, ["factor", "level", "mechanism"], "method")
    return entries.dropna().mean().sort_values(kind="stable")


@cache
def _figures() -> pd.DataFrame:
    with files("ssi.study").joinpath("published.csv").open() as file:
        return pd.read_csv(file, dtype={"table": str} | dict.fromkeys(METRICS, float))

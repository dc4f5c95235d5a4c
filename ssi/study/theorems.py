"""What Theorems 1 and 2 bound: the mean error over a column's imputed cells."""

import numpy as np

from ssi.graph.imputer import SSIImputer
from ssi.study.design import Cell
from ssi.study.samples import BINARY, draw_sample

# Any fixed τ makes λ grow at the rate that the paper recommends.
_TAU = 1.0


def score_bias(cell: Cell, replication: int) -> dict[str, float]:
    """Return the absolute mean error, averaged over the numbers and over the categories.

    For a category the error is the probability of class 1, less 1 if that is the true class.
    """
    sample = draw_sample(cell, replication)
    X = sample.X
    cells = SSIImputer(tau=_TAU).fit(X, sample.y).explain(X, sample.y, n_donors=1)
    sizes: dict[str, list[float]] = {"bias_numbers": [], "bias_classes": []}
    for column, gaps in cells.groupby("column"):
        is_class = column in BINARY
        imputed = [shares[1] for shares in gaps["probabilities"]] if is_class else gaps["value"]
        errors = np.asarray(imputed, float) - sample.truth.loc[gaps["row"], column].to_numpy(float)
        sizes["bias_classes" if is_class else "bias_numbers"].append(abs(errors.mean()))
    return {name: float(np.mean(biases)) for name, biases in sizes.items()}

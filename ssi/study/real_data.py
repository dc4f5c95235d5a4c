"""Section 3.2's protocol: the prediction error on one random 70/30 split of a real table."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssi.evaluation.metrics import prediction_losses
from ssi.prediction.linear.model import fit_linear
from ssi.study.design import TRAINING_SHARE
from ssi.study.methods import Split, complete, imputers

FEWEST_ROWS = 20
MOST_ROWS = 5_000  # Each split fits every method anew, and a forest takes a minute at this size.


@dataclass(frozen=True)
class RealData:
    """Covariates with gaps, and a response that has none."""

    X: pd.DataFrame
    y: pd.Series


def labelled_rows(X: pd.DataFrame, y: pd.Series) -> RealData:
    rows = np.flatnonzero(y.notna())
    if len(rows) > MOST_ROWS:
        rows = np.sort(np.random.default_rng(0).choice(rows, MOST_ROWS, replace=False))
    return RealData(X.iloc[rows].reset_index(drop=True), y.iloc[rows].reset_index(drop=True))


def score_split(data: RealData, method: str, replication: int) -> dict[str, float]:
    """Return PA: the mean squared error in the response's units, or a category's log loss."""
    order = np.random.default_rng(replication).permutation(len(data.y))
    training = order < round(TRAINING_SHARE * len(order))
    split = Split(data.X[training], data.y[training], data.X[~training])
    predictions = [_predict(complete(imputer, split)) for imputer in imputers(method, replication)]
    pooled = np.mean(predictions, axis=0)
    is_category = isinstance(data.y.dtype, pd.CategoricalDtype)
    predicted = pd.DataFrame(pooled, columns=data.y.cat.categories) if is_category else pooled[:, 0]
    return {"PA": float(prediction_losses(data.y[~training], predicted).mean())}


def _predict(completed: Split) -> np.ndarray:
    response, n_classes = completed.response, 0
    if isinstance(response.dtype, pd.CategoricalDtype):
        response, n_classes = response.cat.codes, len(response.cat.categories)
    model = fit_linear(completed.training, None, response.to_numpy(float), n_classes)
    return model.predict(completed.test)

"""One replication of section 3.1: impute, fit least squares, predict, and score all three."""

import numpy as np
import pandas as pd

from ssi.evaluation.metrics import imputation_error
from ssi.prediction.linear.model import fit_linear
from ssi.study.design import SIMULATIONS, TRAINING_SHARE, Cell
from ssi.study.methods import Split, complete, imputers, likelihood_slopes
from ssi.study.samples import draw_sample


def score_simulation(cell: Cell, method: str, replication: int) -> dict[str, float]:
    """Return the errors of imputation (IA), estimation (EA) and prediction (PA).

    Other possible definitions of each are returned under longer names.
    """
    design, sample = SIMULATIONS[cell.setting], draw_sample(cell, replication)
    # The rows are independent, so the first 70% are a random 70%.
    training = np.arange(cell.n) < round(TRAINING_SHARE * cell.n)
    split = Split(sample.X[training], sample.y[training], sample.X[~training])
    if method == "fiml":
        seen = split.stacked() if design.test_rows_in_graph else (split.training, split.response)
        return estimation_scores(likelihood_slopes(*seen), split.response)

    completed = [
        complete(imputer, split, design.test_rows_in_graph)
        for imputer in imputers(method, replication, design.largest_tau)
    ]
    tables = [filled.training for filled in completed]
    models = [fit_linear(table, None, split.response.to_numpy(), 0) for table in tables]
    slopes = np.mean([model.coefficients()[0][0] for model in models], axis=0)
    predictions = [
        model.predict(filled.test) for model, filled in zip(models, completed, strict=True)
    ]
    return {
        **imputation_scores(sample.truth[training], tables, sample.hidden[training]),
        **estimation_scores(slopes, split.response),
        **prediction_scores(np.mean(predictions, axis=0)[:, 0], sample.y[~training]),
    }


def imputation_scores(
    truth: pd.DataFrame, draws: list[pd.DataFrame], hidden: pd.DataFrame
) -> dict[str, float]:
    mean = np.mean([draw.astype(float) for draw in draws], axis=0)
    # The only categories are 0 or 1, so a rounded mean is the draws' vote.
    pooled = pd.DataFrame(np.where(truth.dtypes == "category", mean.round(), mean))
    error = imputation_error(truth, pooled.set_axis(truth.columns, axis=1), hidden)
    one_draw = imputation_error(truth, draws[0], hidden)
    scores = {
        "IA": error.overall,
        "IA_one_draw": one_draw.overall,
        "IA_classes": error.share_wrong,
        "IA_norm": float(np.linalg.norm(pooled.to_numpy() - truth.to_numpy(float))),
    }
    return {name: score for name, score in scores.items() if score is not None}


def estimation_scores(slopes: np.ndarray, response: pd.Series) -> dict[str, float]:
    """Return the errors of the `slopes`, whose true values are all 1."""
    return {
        "EA": float(np.mean((slopes - 1) ** 2)),
        "EA_standardised": float(np.mean((slopes / response.std(ddof=0) - 1) ** 2)),
        "EA_norm": float(np.linalg.norm(slopes - 1)),
    }


def prediction_scores(predicted: np.ndarray, response: pd.Series) -> dict[str, float]:
    errors = predicted - response.to_numpy()
    return {
        "PA": float(np.mean(errors**2) / response.var(ddof=0)),
        "PA_norm": float(np.linalg.norm(errors)),
    }

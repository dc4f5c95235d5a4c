"""Peers that fit a model for each pattern and hidden column, on the donors of that column."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import ExtraTreesClassifier, ExtraTreesRegressor

from benchmarks.accuracy.cases import Case

# From the donors' inputs, their values and the receivers' inputs, with a seed, to the guesses.
Learner = Callable[[pd.DataFrame, pd.Series, pd.DataFrame, int], np.ndarray]

_LARGE = 10_000


def boosting(case: Case) -> pd.DataFrame:
    """LightGBM, stopped early on a sixth of the donors, with larger trees in a large table."""
    leaves = 31 if len(case.y) >= _LARGE else 8
    return _by_pattern(lambda *given: _lightgbm(leaves, *given), case)


def extra_trees(case: Case) -> pd.DataFrame:
    """100 extremely randomised trees, with at least five donors in a leaf."""
    return _by_pattern(_extra_trees, case)


def _by_pattern(learner: Learner, case: Case) -> pd.DataFrame:
    """Each model reads the response and the columns that its pattern has."""
    given, filled = case.X.assign(response=case.y), case.X
    for _, hidden in case.hidden.groupby(case.pattern):
        lacking = hidden.columns[hidden.any()]
        inputs = given.drop(columns=lacking)
        for name in lacking:
            values = given[name].dropna()
            guesses = learner(inputs.loc[values.index], values, inputs.loc[hidden.index], case.seed)
            filled.loc[hidden.index, name] = guesses
    return filled


def _lightgbm(
    leaves: int, inputs: pd.DataFrame, values: pd.Series, new: pd.DataFrame, seed: int
) -> np.ndarray:
    import lightgbm

    settings: dict[str, Any] = {
        "learning_rate": 0.05,
        "num_leaves": leaves,
        "seed": seed,
        "verbose": -1,
    }
    levels, labels = None, values.to_numpy()
    if values.dtype == "category":
        labels, levels = pd.factorize(labels)
        # Without the penalty, the steps for a rare level overshoot.
        settings |= {"objective": "multiclass", "num_class": max(len(levels), 2), "lambda_l2": 1}
    judging = np.random.default_rng(seed).permutation(len(values)) % 6 == 0
    taught = lightgbm.Dataset(inputs[~judging], labels[~judging])
    judged = taught.create_valid(inputs[judging], labels[judging])
    stop = lightgbm.early_stopping(20, verbose=False)
    model = lightgbm.train(settings, taught, 1_000, valid_sets=[judged], callbacks=[stop])
    guesses = np.asarray(model.predict(new))
    return guesses if levels is None else levels[guesses.argmax(axis=1)]


def _extra_trees(
    inputs: pd.DataFrame, values: pd.Series, new: pd.DataFrame, seed: int
) -> np.ndarray:
    kind = ExtraTreesClassifier if values.dtype == "category" else ExtraTreesRegressor
    forest = kind(min_samples_leaf=5, max_features=0.5, random_state=seed)
    return forest.fit(pd.get_dummies(inputs), values).predict(pd.get_dummies(new))

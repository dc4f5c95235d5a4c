"""Each predictor in the benchmark, as a function from a case to its held-out rows' answers.

An answer has a `prediction`, perhaps with `low` and `high`; or a probability for each class.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression, RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from benchmarks.accuracy.cases import Case
from ssi import SSIClassifier, SSIImputer, SSIRegressor
from ssi.evaluation.peers import ChainedPeer

LEVEL = 0.9


def is_large(case: Case) -> bool:
    return len(case.y) >= 10_000


def has_classes(case: Case) -> bool:
    return case.y.dtype == "category"


def default(case: Case) -> pd.DataFrame:
    return _ours(case, None)


def linear(case: Case) -> pd.DataFrame:
    """The paper's model. As in the pipeline, τ is chosen once, and not again in each fold."""
    return _ours(case, SSIImputer(tau=SSIImputer().fit(*_fitted_rows(case)).tau_))


def lightgbm(case: Case) -> pd.DataFrame:
    """On the raw gaps, stopped early on a sixth of the rows.

    A small table gets the mean of five fits of 8 leaves, and a large one a single fit of 63.
    """
    import lightgbm

    X, y = _fitted_rows(case)
    leaves, n_fits = (63, 1) if is_large(case) else (8, 5)
    settings: dict[str, object] = {"num_leaves": leaves, "learning_rate": 0.05}
    settings |= {"num_threads": 1, "verbose": -1}
    if has_classes(case):
        n_classes, y = len(y.cat.categories), y.cat.codes
        many = {"objective": "multiclass", "num_class": n_classes}
        settings |= many if n_classes > 2 else {"objective": "binary"}
    rng, answers = np.random.default_rng(case.seed), []
    for _ in range(n_fits):
        judging = rng.permutation(len(y)) % 6 == 0
        taught = lightgbm.Dataset(X[~judging], y[~judging])
        judged = taught.create_valid(X[judging], y[judging])
        stop = lightgbm.early_stopping(30, verbose=False)
        model = lightgbm.train(settings, taught, 5_000, valid_sets=[judged], callbacks=[stop])
        answers.append(np.asarray(model.predict(case.X[case.held_out])))
    answer = np.mean(answers, axis=0)
    if has_classes(case) and answer.ndim == 1:
        answer = np.column_stack([1 - answer, answer])
    return _answer(case, answer)


def chained(case: Case) -> pd.DataFrame:
    """Chained equations, and then ridge or logistic regression."""
    X, y = _fitted_rows(case)
    imputer = ChainedPeer(case.seed)
    known, new = imputer.fit_transform(X), imputer.transform(case.X[case.held_out])
    steps = FunctionTransformer(pd.get_dummies), StandardScaler()
    if has_classes(case):
        model = make_pipeline(*steps, LogisticRegression(max_iter=1000))
        return _answer(case, model.fit(known, y).predict_proba(new))
    model = make_pipeline(*steps, RidgeCV(alphas=[10 ** (k / 2) for k in range(-4, 9)]))
    return _answer(case, model.fit(known, y).predict(new))


def _ours(case: Case, imputer: SSIImputer | None) -> pd.DataFrame:
    new = case.X[case.held_out]
    if has_classes(case):
        classifier = SSIClassifier(imputer, case.seed).fit(*_fitted_rows(case))
        return _answer(case, classifier.predict_proba(new))
    regressor = SSIRegressor(imputer, case.seed).fit(*_fitted_rows(case))
    answer = regressor.predict_with_interval(new, LEVEL)
    return pd.DataFrame(answer, new.index, ["prediction", "low", "high"])


def _fitted_rows(case: Case) -> tuple[pd.DataFrame, pd.Series]:
    return case.X[~case.held_out], case.y[~case.held_out]


def _answer(case: Case, values: np.ndarray) -> pd.DataFrame:
    names = list(case.y.cat.categories) if has_classes(case) else ["prediction"]
    return pd.DataFrame(values, case.y.index[case.held_out], names)


METHODS: dict[str, Callable[[Case], pd.DataFrame]] = {
    "lightgbm": lightgbm,
    "chained": chained,
    "linear": linear,
    "default": default,
}

"""Checks on the models' errors. No model is scored on a row that it learned from."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

from ssi.data import outputs
from ssi.serving import Model
from tasks.common.errors import Place
from tasks.modelling.assessment import uncertainty
from tasks.modelling.records import Records
from tasks.verdict import leaks
from tasks.verdict.concern import Concern, rounded

_FEWEST_ROWS = 10
_FEWEST_USUAL = 20
_FAR_WORSE = 2.0
_FAR_BETTER = 10.0
_STANDARD_ERRORS = 3
_CHANCE_OF_RANKS = 0.05
_RESAMPLES, _MOST_RESAMPLED = 20_000, 200
_LOOK = "Look for the cause in the latest deliveries, or in a change to ssi.yaml."


def unpredictable(
    model: Model, testing: Records, is_new: pd.Series, new: Records, files: pd.Series, chance: float
) -> Iterator[Concern]:
    """Find files whose responses the baseline's model predicts badly, as when keys are mixed up.

    `model` has seen neither `testing` nor `new`. `files` has the file of each new response.
    """
    usual = testing.take(~is_new.to_numpy())
    if len(usual) < _FEWEST_USUAL or len(new) < _FEWEST_ROWS:
        return
    before = model.losses(usual.covariates, usual.target)
    losses = pd.Series(model.losses(new.covariates, new.target))
    for file, of_file in losses.groupby(files.to_numpy()):
        if len(of_file) >= _FEWEST_ROWS and of_file.mean() > _FAR_WORSE * before.mean():
            by_rank = stats.mannwhitneyu(of_file, before, alternative="greater").pvalue
            # Riskier applicants move all ranks, and a few rare outcomes the mean. Both must move.
            if by_rank < _CHANCE_OF_RANKS and _chance_of_mean(of_file.to_numpy(), before) < chance:
                yield Concern(
                    Place(str(file), column=str(new.response.name)),
                    f"its {len(of_file):,} new responses do not fit their records",
                    f"an error of {rounded(of_file.mean())}, against {rounded(before.mean())}",
                    remedy="Check that this file, and the others of its day, have the right keys.",
                )


def _chance_of_mean(of_file: np.ndarray, usual: np.ndarray) -> float:
    """Return the bootstrap p-value of the mean loss. Losses are too skewed for a t-test."""
    of_file = of_file[:: 1 + len(of_file) // _MOST_RESAMPLED]
    drawn = np.random.default_rng(0).choice(
        np.concatenate([of_file, usual]), (_RESAMPLES, len(of_file))
    )
    return float((drawn.mean(axis=1) >= of_file.mean()).mean())


def excess_loss(
    ours: np.ndarray, theirs: np.ndarray, groups: pd.Series | None = None
) -> tuple[float, float]:
    """Return the mean difference of paired losses, and its standard error.

    The error allows for groups, unless there are too few of them to estimate it.
    """
    excess = ours - theirs
    std_error = (
        None if groups is None else uncertainty.mean(excess, groups.factorize()[0]).std_error
    )
    return float(excess.mean()), std_error or float(stats.sem(excess))


def jump(ours: np.ndarray, theirs: np.ndarray, groups: pd.Series | None = None) -> Concern | None:
    """Flag a held-out error that is far from that of the baseline's model on the same rows."""
    if len(ours) < _FEWEST_USUAL:
        return None
    excess, std_error = excess_loss(ours, theirs, groups)
    if abs(excess) <= _STANDARD_ERRORS * std_error:
        return None
    figures = f"{rounded(ours.mean())}, against {rounded(theirs.mean())} on the same rows"
    if ours.mean() > _FAR_WORSE * theirs.mean():
        return Concern(None, "the model's held-out error has jumped", figures, remedy=_LOOK)
    if ours.mean() * _FAR_BETTER < theirs.mean():
        remedy = f"Look for a column that gives the response away. {leaks.REMEDY}"
        return Concern(
            None, "the model's held-out error is too good to be true", figures, remedy=remedy
        )
    return None


def unlike_its_trial(
    served: Model, tried: Model, testing: Records, target: pd.Series
) -> Concern | None:
    """Flag a served model that predicts unlike the one whose held-out error was measured."""
    if len(testing) < _FEWEST_USUAL:
        return None
    ours, trial = (_scores(model, testing) for model in (served, tried))
    if served.is_classifier:
        truth = pd.get_dummies(testing.target, dtype=float).add_prefix(outputs.PROBABILITY_PREFIX)
    else:
        truth = testing.target.to_frame(outputs.PREDICTION)
    apart = (ours.sub(trial, fill_value=0) ** 2).sum(axis=1).mean()
    misses = (trial.sub(truth, fill_value=0) ** 2).sum(axis=1)
    if served.is_classifier:
        usual, spread = misses.mean(), 1 - (target.value_counts(normalize=True) ** 2).sum()
    else:
        # One wild response is the likeliest cause, so the largest is left out.
        usual, spread = (
            _mean_but_largest(squares) for squares in (misses, (target - target.median()) ** 2)
        )
    if apart <= 2 * _FAR_WORSE * usual + spread / 4:
        return None
    return Concern(
        None,
        "the model that would be served is unlike the one that was tested",
        f"they differ by {rounded(apart**0.5)}, where the usual miss is {rounded(usual**0.5)}",
        remedy=_LOOK,
    )


def _mean_but_largest(squares: pd.Series) -> float:
    return float(squares.drop(squares.idxmax()).mean())


def _scores(model: Model, records: Records) -> pd.DataFrame:
    scores = model.predict(records.covariates).set_axis(records.target.index)
    if model.is_classifier:
        return scores.loc[:, scores.columns.str.startswith(outputs.PROBABILITY_PREFIX)]
    predicted = scores[[outputs.PREDICTION]]
    return np.log(predicted) if model.on_log_scale else predicted

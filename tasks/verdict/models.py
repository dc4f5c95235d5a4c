"""Checks on the models' errors. No model is scored on a row that it learned from."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from ssi.cells.spelling import rounded
from ssi.data import outputs
from ssi.serving import Model
from tasks.common.errors import Place
from tasks.modelling.assessment import uncertainty
from tasks.modelling.fit import Fit
from tasks.modelling.records import Records
from tasks.modelling.sampling import Sampling
from tasks.verdict import leaks, wrong_keys
from tasks.verdict.cells import file_of
from tasks.verdict.concern import Concern
from tasks.verdict.pairing import CHANCE, PairedColumn, Pairing

_FEWEST_ROWS = 10
_FEWEST_USUAL = 20
_LATEST = 30  # held-out records
_FAR_WORSE = 2.0
_FAR_BETTER = 10.0
_STANDARD_ERRORS = 3
_CHANCE_OF_RANKS = 0.05
_RESAMPLES, _MOST_RESAMPLED = 20_000, 200
_MOST_SCORED = 20_000
# As shares of the error of always predicting the average.
_LEAST_GAIN, _CLEAR_GAIN = 0.02, 0.1
_WORSE_THAN_THE_MEAN = 1.5
_LOOK = "Look for the cause in the latest deliveries, or in a change to ssi.yaml."


def by_the_baselines_model(pairing: Pairing) -> Iterator[Concern]:
    """Test today's records with the baseline's model, whose own day is the yardstick."""
    baseline, records, response = pairing.earlier, pairing.records, pairing.response
    if not (baseline and baseline.model and response.then):
        return
    testing = records.take(_thinned(records.held_out))
    if not len(testing) or (theirs := losses_of(baseline.model, testing)) is None:
        return
    before = response.then.plain.reindex(response.now.values.index)
    was_tested = before[testing.keys].notna().to_numpy()
    if was_tested.sum() >= _FEWEST_USUAL:
        known = _as_they_were(pairing, testing.take(was_tested))
        usual = baseline.model.losses(known.covariates, known.target)
        is_new = (response.now.plain != before).to_numpy() & records.target.notna().to_numpy()
        if len(new := records.take(_thinned(is_new))) >= _FEWEST_ROWS:
            losses = pd.Series(baseline.model.losses(new.covariates, new.target), new.keys)
            yield from unpredictable(response, pd.Series(usual, known.keys), losses)
        if figures := _far_worse(theirs[was_tested], usual, known.sampling):
            finding = "the last good model now does far worse on records that it knew"
            yield Concern(None, finding, figures, remedy=wrong_keys.REMEDY)


def against_the_baseline(pairing: Pairing, fit: Fit) -> Iterator[Concern]:
    """Compare today's model with the baseline's, on the same held-out records."""
    baseline, records = pairing.earlier, pairing.records
    if not (baseline and baseline.model and pairing.response.then):
        return
    testing = records.take(_thinned(records.held_out))
    if len(testing) and (theirs := losses_of(baseline.model, testing)) is not None:
        ours = fit.evaluation_model.losses(testing.covariates, testing.target)
        at_its_best = baseline.metrics.get("prediction_error")
        yield from filter(None, [jump(ours, theirs, testing.sampling, at_its_best)])


def against_the_average(pairing: Pairing, fit: Fit) -> Iterator[Concern]:
    """Flag a model or an imputer that adds nothing. It is a warning once it has been accepted."""
    findings, before = fit.findings, pairing.baseline.metrics if pairing.baseline else {}
    figures = findings.assessment.quality.figures if findings.assessment else {}
    gain, auc = figures.get("gain"), figures.get("auc")
    is_useful = (gain and gain.sign > 0) or (auc and auc.low and auc.low > 0.5)
    if gain and gain.high is not None and gain.value < _LEAST_GAIN and not is_useful:
        concern = Concern(
            None,
            "the model is no better than always predicting the average",
            f"its error is {1 - gain.value:.0%} of that",
            remedy="Check that the sources and the response use the same keys.",
        )
        was_weak = (before.get("prediction_error_relative") or 0) > 1 - _CLEAR_GAIN
        yield concern if gain.high < _CLEAR_GAIN and not was_weak else concern.as_warning()
    elif gain and gain.value < -_CLEAR_GAIN:
        yield Concern(
            None,
            "the model ranks records better than chance, but its probabilities are poor",
            f"its error is {1 - gain.value:.0%} of that of always predicting the average",
            remedy="Use fewer columns, or another prediction.model.",
        ).as_warning()
    ours, mean = findings.imputation.score, findings.imputation.mean
    if not (ours.error and mean.error and ours.std_error):
        return
    if ours.error > max(_WORSE_THAN_THE_MEAN * mean.error, mean.error + 2 * ours.std_error):
        concern = Concern(
            None,
            "the gaps are filled far worse than with each column's mean",
            f"an error of {rounded(ours.error)}, against {rounded(mean.error)}",
            remedy="Try imputation.method: auto, or run 'ssi compare'.",
        )
        was_worse = (before.get("imputation_error") or 0) > (
            before.get("mean_imputation_error") or 0
        )
        yield concern.as_warning() if was_worse else concern


def losses_of(model: Model, testing: Records) -> np.ndarray | None:
    """Return each record's loss, or None if the model cannot score these records."""
    try:
        return model.losses(testing.covariates, testing.target)
    except ValueError:
        return None


def _as_they_were(pairing: Pairing, records: Records) -> Records:
    """Return these records with the values that they had on the baseline day."""
    index = records.target.index
    cells = pd.DataFrame(
        {one.name: then.values[records.keys].set_axis(index) for one, then in pairing.compared()}
    )
    target = cells.pop(pairing.response.name)
    is_logged = pairing.config.response.transform == "log"
    return replace(records, covariates=cells, target=np.log(target) if is_logged else target)


def _thinned(rows: np.ndarray) -> np.ndarray:
    return rows & (np.cumsum(rows) % (1 + rows.sum() // _MOST_SCORED) == 0)


def unpredictable(response: PairedColumn, usual: pd.Series, losses: pd.Series) -> Iterator[Concern]:
    """Find files whose `losses` are far above the `usual` ones. Both are indexed by key."""
    assert response.then
    before = usual.to_numpy()
    for label, of_file in losses.groupby(response.now.files, observed=True):
        count, of_file = len(of_file), response.now.independent(of_file)
        if len(of_file) < _FEWEST_ROWS or of_file.mean() <= _FAR_WORSE * before.mean():
            continue
        # After a change was accepted, the model needs some days to learn it.
        latest = response.then.arrived()[usual.index].nlargest(_LATEST, keep="all").index
        if of_file.mean() <= _FAR_WORSE * usual[latest].mean():
            continue
        by_rank = stats.mannwhitneyu(of_file, before, alternative="greater").pvalue
        # Riskier applicants move all ranks, and a few rare outcomes the mean. Both must move.
        if by_rank < _CHANCE_OF_RANKS and _chance_of_mean(of_file.to_numpy(), before) < CHANCE:
            yield Concern(
                Place(file_of(label), column=response.name),
                f"its {count:,} new responses do not fit their records",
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


def excess_loss(ours: np.ndarray, theirs: np.ndarray, sampling: Sampling) -> tuple[float, float]:
    """Return the mean difference of paired losses, and its standard error.

    The error allows for groups, unless there are too few of them to estimate it.
    """
    excess = uncertainty.mean(ours - theirs, sampling)
    return excess.value, excess.std_error or float(stats.sem(ours - theirs))


def jump(
    ours: np.ndarray, theirs: np.ndarray, sampling: Sampling, at_its_best: float | None = None
) -> Concern | None:
    """Flag a held-out error that is far from that of the baseline's model on the same rows.

    `at_its_best` is that model's error on its own day. To beat one that has decayed is no fault.
    """
    if len(ours) < _FEWEST_USUAL:
        return None
    if figures := _far_worse(ours, theirs, sampling):
        return Concern(None, "the new model's error has jumped", figures, remedy=_LOOK)
    is_unheard_of = at_its_best is None or at_its_best > _FAR_WORSE * sampling.mean(ours)
    if is_unheard_of and _far_worse(theirs, ours, sampling, _FAR_BETTER):
        figures = f"{rounded(sampling.mean(ours))}, against {rounded(sampling.mean(theirs))}"
        remedy = f"Look for a column that gives the response away. {leaks.REMEDY}"
        return Concern(None, "the new model's error is too good to be true", figures, remedy=remedy)
    return None


def _far_worse(
    losses: np.ndarray, usual: np.ndarray, sampling: Sampling, factor: float = _FAR_WORSE
) -> str | None:
    """Return the figures, if these losses are clearly far above others on the same records."""
    excess, std_error = excess_loss(losses, usual, sampling)
    now, before = sampling.mean(losses), sampling.mean(usual)
    if excess <= _STANDARD_ERRORS * std_error or now <= factor * before:
        return None
    return f"an error of {rounded(now)}, up from {rounded(before)}"


def against_its_trial(pairing: Pairing, fit: Fit) -> Iterator[Concern]:
    """Flag a served model that predicts unlike the one whose held-out error was measured."""
    served, tried, target = fit.model, fit.evaluation_model, pairing.records.target
    testing = pairing.records.take(_thinned(pairing.records.held_out))
    if len(testing) < _FEWEST_USUAL:
        return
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
        return
    yield Concern(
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

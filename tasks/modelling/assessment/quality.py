"""The usual figures of a model's quality, each with its uncertainty."""

import math

import numpy as np
import pandas as pd
from scipy.special import xlogy

from ssi.data import outputs
from tasks.modelling.assessment import uncertainty
from tasks.modelling.assessment.figures import Band, ClassQuality, Estimate, Quality
from tasks.modelling.assessment.outcome import Outcome
from tasks.modelling.assessment.scored import Scored
from tasks.modelling.sampling import Sampling
from tasks.modelling.small_groups import SMALLEST_GROUP, is_large

_MOST_BANDS = 10
_BAND_ROWS = 20
_MOST_CLASSES = 20

Figures = dict[str, Estimate | None]


def quality(outcome: Outcome, scored: Scored) -> Quality:
    modelled = outcome.modelled(scored.predicted)
    if len(scored) < SMALLEST_GROUP or not np.isfinite(modelled).all():
        return Quality(len(scored))
    measure = _of_category if outcome.classes else _of_number
    measured = measure(outcome, scored, modelled)
    if outcome.accepting and outputs.DECISION in scored.predicted:
        accepted = (scored.predicted[outputs.DECISION] == outcome.accepting).to_numpy(bool)
        measured.figures["accepted"] = uncertainty.share(accepted, scored.sampling)
    return measured


def mean_outcome(outcome: Outcome, response: pd.Series, sampling: Sampling) -> Estimate | None:
    if len(response) < SMALLEST_GROUP:
        return None
    if outcome.classes:
        return uncertainty.share((response == outcome.focus).to_numpy(bool), sampling)
    mean = uncertainty.mean(response.to_numpy(float), sampling)
    return mean if math.isfinite(mean.value) else None


def _of_number(outcome: Outcome, scored: Scored, modelled: np.ndarray) -> Quality:
    observed, target = scored.response.to_numpy(float), scored.target.to_numpy(float)
    predicted, sampling = scored.predicted[outputs.PREDICTION].to_numpy(float), scored.sampling
    misses = np.abs(observed - predicted)
    covered = scored.response.between(scored.predicted[outputs.LOW], scored.predicted[outputs.HIGH])
    root = math.sqrt(sampling.mean(misses**2))
    figures: Figures = {
        "mean_observed": uncertainty.mean(observed, sampling),
        "mean_predicted": uncertainty.mean(predicted, sampling),
        "r2": _r2(observed, predicted, sampling),
        "r2_log": _r2(target, modelled[:, 0], sampling) if outcome.on_log_scale else None,
        "mae": uncertainty.mean_loss(misses, sampling),
        "mae_gain": uncertainty.saving(
            misses, np.abs(observed - sampling.mean(observed)), sampling
        ),
        "median_error": uncertainty.median(misses, sampling),
        # By the delta method, the root has half the relative error of the mean square.
        "rmse": uncertainty.mean_loss((root + misses**2 / (root or 1)) / 2, sampling),
        "interval_coverage": uncertainty.share(covered.to_numpy(bool), sampling),
        "gain": _r2(target, modelled[:, 0], sampling),
    }
    bands = [
        _band_of_numbers(outcome, modelled[rows, 0], target[rows], sampling[rows])
        for rows in _bands(modelled[:, 0])
    ]
    return Quality(len(scored), _known(figures), tuple(filter(None, bands)))


def _r2(observed: np.ndarray, predicted: np.ndarray, sampling: Sampling) -> Estimate | None:
    if observed.min() == observed.max():
        return None
    return uncertainty.saving(
        (observed - predicted) ** 2, (observed - sampling.mean(observed)) ** 2, sampling
    )


def _band_of_numbers(
    outcome: Outcome, scores: np.ndarray, target: np.ndarray, sampling: Sampling
) -> Band | None:
    observed = uncertainty.mean(target, sampling)
    if outcome.on_log_scale:
        observed = uncertainty.exponential(observed)
    figures = [
        scores.min(),
        scores.max(),
        sampling.mean(scores),
        *sampling.quantiles(target, [0.1, 0.9]),
    ]
    low, high, predicted, tenth, ninetieth = outcome.in_units(np.array(figures)).tolist()
    if not math.isfinite(predicted + observed.value):
        return None
    return Band(len(scores), low, high, predicted, observed, (tenth, ninetieth))


def _of_category(outcome: Outcome, scored: Scored, probabilities: np.ndarray) -> Quality:
    truth, sampling = outcome.indicators(scored.target), scored.sampling
    losses = outcome.losses(scored.target, probabilities)
    base_rate_losses = -xlogy(truth, np.average(truth, axis=0, weights=sampling.weights)).sum(
        axis=1
    )
    classes: tuple[ClassQuality, ...] = ()
    if len(outcome.classes) == 2:
        events, scores = outcome.scores(truth), outcome.scores(probabilities)
        figures = _of_two_classes(events, scores, sampling)
    else:
        events, scores = (
            truth[np.arange(len(truth)), probabilities.argmax(axis=1)],
            probabilities.max(axis=1),
        )
        figures = {
            "base_rate": uncertainty.share(outcome.scores(truth), sampling),
            "mean_predicted": uncertainty.mean(outcome.scores(probabilities), sampling),
            "accuracy": uncertainty.share(events, sampling),
            "auc": uncertainty.auc(truth, probabilities, sampling),
            "brier": uncertainty.mean_loss(((truth - probabilities) ** 2).sum(axis=1), sampling),
        }
        classes = _by_class(outcome, truth, probabilities, sampling)
    figures["log_loss"] = uncertainty.mean_loss(losses, sampling)
    figures["gain"] = uncertainty.saving(losses, base_rate_losses, sampling)
    if max(uncertainty.rarer(column, sampling) for column in truth.T) < uncertainty.FEWEST_GROUPS:
        # The large losses come from the rare class, which is too small to estimate their spread.
        for name in ("brier", "log_loss", "gain"):
            figures[name] = (figure := figures[name]) and Estimate(figure.value)
    bands = tuple(
        _band_of_events(scores[rows], events[rows], sampling[rows]) for rows in _bands(scores)
    )
    return Quality(len(scored), _known(figures), bands, classes)


def _of_two_classes(events: np.ndarray, scores: np.ndarray, sampling: Sampling) -> Figures:
    auc = uncertainty.auc(events[:, None], scores[:, None], sampling)
    return {
        "base_rate": uncertainty.share(events, sampling),
        "mean_predicted": uncertainty.mean(scores, sampling),
        "auc": auc,
        "gini": auc and uncertainty.rescaled(auc, 2, -1),
        "ks": auc and uncertainty.ks(events, scores, sampling),
        "brier": uncertainty.mean_loss((events - scores) ** 2, sampling),
    }


def _by_class(
    outcome: Outcome, truth: np.ndarray, probabilities: np.ndarray, sampling: Sampling
) -> tuple[ClassQuality, ...]:
    return tuple(
        ClassQuality(
            name=outcome.classes[j],
            share=uncertainty.share(truth[:, j], sampling),
            predicted=sampling.mean(probabilities[:, j]),
            auc=uncertainty.auc(truth[:, [j]], probabilities[:, [j]], sampling),
        )
        for j in np.argsort(-truth.sum(axis=0), kind="stable")[:_MOST_CLASSES]
        if is_large(sampling.groups[truth[:, j]])
    )


def _band_of_events(scores: np.ndarray, events: np.ndarray, sampling: Sampling) -> Band:
    low, high, predicted = float(scores.min()), float(scores.max()), sampling.mean(scores)
    return Band(len(scores), low, high, predicted, uncertainty.share(events, sampling))


def _bands(scores: np.ndarray) -> list[np.ndarray]:
    """The rows of each band, from the lowest scores up. Equal scores share a band."""
    order = np.argsort(scores, kind="stable")
    count, ranked = min(max(len(scores) // _BAND_ROWS, 1), _MOST_BANDS), scores[order]
    cuts = [0]
    for cut in ranked.searchsorted(ranked[np.arange(1, count) * len(scores) // count]):
        if cut - cuts[-1] >= SMALLEST_GROUP:
            cuts.append(cut)
    return np.split(order, cuts[1:])


def _known(figures: Figures) -> dict[str, Estimate]:
    return {
        name: figure for name, figure in figures.items() if figure and math.isfinite(figure.value)
    }

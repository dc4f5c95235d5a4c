"""The usual figures of a model's quality, each with its uncertainty."""

import math

import numpy as np
import pandas as pd
from scipy.special import xlogy
from sklearn import metrics

from ssi.data import outputs
from tasks.modelling.assessment import uncertainty
from tasks.modelling.assessment.figures import Band, ClassQuality, Estimate, Quality
from tasks.modelling.assessment.outcome import Outcome
from tasks.modelling.assessment.scored import Scored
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
    return measure(outcome, scored, modelled)


def mean_outcome(outcome: Outcome, response: pd.Series, groups: np.ndarray) -> Estimate | None:
    if len(response) < SMALLEST_GROUP:
        return None
    if outcome.classes:
        return uncertainty.share((response == outcome.focus).to_numpy(bool), groups)
    mean = uncertainty.mean(response.to_numpy(float), groups)
    return mean if math.isfinite(mean.value) else None


def _of_number(outcome: Outcome, scored: Scored, modelled: np.ndarray) -> Quality:
    observed, target = scored.response.to_numpy(float), scored.target.to_numpy(float)
    predicted, groups = scored.predicted[outputs.PREDICTION].to_numpy(float), scored.groups
    misses = np.abs(observed - predicted)
    covered = scored.response.between(scored.predicted[outputs.LOW], scored.predicted[outputs.HIGH])
    root = float(metrics.root_mean_squared_error(observed, predicted))
    figures: Figures = {
        "mean_observed": uncertainty.mean(observed, groups),
        "mean_predicted": uncertainty.mean(predicted, groups),
        "r2": _r2(observed, predicted, groups),
        "r2_log": _r2(target, modelled[:, 0], groups) if outcome.on_log_scale else None,
        "mae": uncertainty.mean_loss(
            metrics.mean_absolute_error(observed, predicted), misses, groups
        ),
        "mae_gain": uncertainty.saving(misses, np.abs(observed - observed.mean()), groups),
        "median_error": uncertainty.median(
            metrics.median_absolute_error(observed, predicted), misses, groups
        ),
        # By the delta method, the root has half the relative error of the mean square.
        "rmse": uncertainty.mean_loss(root, (root + misses**2 / (root or 1)) / 2, groups),
        "interval_coverage": uncertainty.share(covered.to_numpy(bool), groups),
        "gain": _r2(target, modelled[:, 0], groups),
    }
    bands = [
        _band_of_numbers(outcome, modelled[rows, 0], target[rows], groups[rows])
        for rows in _bands(modelled[:, 0])
    ]
    return Quality(len(scored), _known(figures), tuple(filter(None, bands)))


def _r2(observed: np.ndarray, predicted: np.ndarray, groups: np.ndarray) -> Estimate | None:
    if observed.min() == observed.max():
        return None
    return uncertainty.saving(
        (observed - predicted) ** 2, (observed - observed.mean()) ** 2, groups
    )


def _band_of_numbers(
    outcome: Outcome, scores: np.ndarray, target: np.ndarray, groups: np.ndarray
) -> Band | None:
    observed = uncertainty.mean(target, groups)
    if outcome.on_log_scale:
        observed = uncertainty.exponential(observed)
    figures = [scores.min(), scores.max(), scores.mean(), *np.quantile(target, [0.1, 0.9])]
    low, high, predicted, tenth, ninetieth = outcome.in_units(np.array(figures)).tolist()
    if not math.isfinite(predicted + observed.value):
        return None
    return Band(len(scores), low, high, predicted, observed, (tenth, ninetieth))


def _of_category(outcome: Outcome, scored: Scored, probabilities: np.ndarray) -> Quality:
    truth, groups = outcome.indicators(scored.target), scored.groups
    losses = outcome.losses(scored.target, probabilities)
    base_rate_losses = -xlogy(truth, truth.mean(axis=0)).sum(axis=1)
    classes: tuple[ClassQuality, ...] = ()
    if len(outcome.classes) == 2:
        events, scores = outcome.scores(truth), outcome.scores(probabilities)
        figures = _of_two_classes(events, scores, groups)
    else:
        events, scores = (
            truth[np.arange(len(truth)), probabilities.argmax(axis=1)],
            probabilities.max(axis=1),
        )
        brier = metrics.brier_score_loss(
            truth.argmax(axis=1), probabilities, labels=np.arange(truth.shape[1])
        )
        figures = {
            "base_rate": uncertainty.share(outcome.scores(truth), groups),
            "mean_predicted": uncertainty.mean(outcome.scores(probabilities), groups),
            "accuracy": uncertainty.share(events, groups),
            "auc": uncertainty.auc(truth, probabilities, groups),
            "brier": uncertainty.mean_loss(
                brier, ((truth - probabilities) ** 2).sum(axis=1), groups
            ),
        }
        classes = _by_class(outcome, truth, probabilities, groups)
    figures["log_loss"] = uncertainty.mean_loss(float(losses.mean()), losses, groups)
    figures["gain"] = uncertainty.saving(losses, base_rate_losses, groups)
    if max(uncertainty.rarer(column, groups) for column in truth.T) < uncertainty.FEWEST_GROUPS:
        # The large losses come from the rare class, which is too small to estimate their spread.
        for name in ("brier", "log_loss", "gain"):
            figures[name] = (figure := figures[name]) and Estimate(figure.value)
    bands = tuple(
        _band_of_events(scores[rows], events[rows], groups[rows]) for rows in _bands(scores)
    )
    return Quality(len(scored), _known(figures), bands, classes)


def _of_two_classes(events: np.ndarray, scores: np.ndarray, groups: np.ndarray) -> Figures:
    auc = uncertainty.auc(events[:, None], scores[:, None], groups)
    brier = metrics.brier_score_loss(events, scores.clip(0, 1), pos_label=True)
    return {
        "base_rate": uncertainty.share(events, groups),
        "mean_predicted": uncertainty.mean(scores, groups),
        "auc": auc,
        "gini": auc and uncertainty.rescaled(auc, 2, -1),
        "ks": auc and uncertainty.ks(events, scores, groups),
        "brier": uncertainty.mean_loss(brier, (events - scores) ** 2, groups),
    }


def _by_class(
    outcome: Outcome, truth: np.ndarray, probabilities: np.ndarray, groups: np.ndarray
) -> tuple[ClassQuality, ...]:
    return tuple(
        ClassQuality(
            name=outcome.classes[j],
            share=uncertainty.share(truth[:, j], groups),
            predicted=float(probabilities[:, j].mean()),
            auc=uncertainty.auc(truth[:, [j]], probabilities[:, [j]], groups),
        )
        for j in np.argsort(-truth.sum(axis=0), kind="stable")[:_MOST_CLASSES]
        if is_large(groups[truth[:, j]])
    )


def _band_of_events(scores: np.ndarray, events: np.ndarray, groups: np.ndarray) -> Band:
    low, high, predicted = float(scores.min()), float(scores.max()), float(scores.mean())
    return Band(len(scores), low, high, predicted, uncertainty.share(events, groups))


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

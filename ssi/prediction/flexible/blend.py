"""The default predictor's blend: a member for each fold, and the shares of their estimates."""

from itertools import product

import numpy as np
from scipy.special import softmax

from ssi.boosting.losses import LogLoss, SquaredError, indicators, probabilities
from ssi.numerics.progress import tracked
from ssi.numerics.threads import in_threads, quiet_libraries
from ssi.prediction.flexible.ensemble import Ensemble
from ssi.prediction.flexible.members import Member, fit_member
from ssi.prediction.flexible.sample import LabelledRows
from ssi.prediction.folds import Fold, scored_rows

_SHARES = np.array([tenths for tenths in product(range(11), repeat=3) if sum(tenths) == 10]) / 10
_LEAST_SHARE = 0.02  # a part with less is not worth its cost
_CLEAR_LEAD = 0.97


def fit_ensemble(
    sample: LabelledRows, folds: list[Fold], n_jobs: int | None
) -> tuple[Ensemble, np.ndarray]:
    """Return the model, and its predictions of the folds' scored rows without their responses."""
    is_large = len(folds) == 1

    @quiet_libraries()  # OpenMP's limit holds only for the thread that sets it
    def fit(turn: int) -> tuple[Member, np.ndarray]:
        member = fit_member(sample.take(folds[turn].train), is_large, seed=turn)
        return member, member.estimates(sample.rows.take(folds[turn].scored))

    members, estimates, predicted = [], [], []
    fits = in_threads(fit, range(len(folds)), n_jobs)
    for fold, (member, estimate) in zip(tracked(folds, "Fitting the predictor"), fits, strict=True):
        members.append(member)
        estimates.append(estimate)
        scores = _blend_by_halves(estimate, sample.take(fold.scored))
        predicted.append(probabilities(scores) if sample.n_classes else scores)

    scored = scored_rows(folds)
    shares = _learn_shares(np.concatenate(estimates, axis=1), sample.take(scored))
    shares = np.where(shares < _LEAST_SHARE, 0, shares)
    if is_large:
        everyone = sample.take(np.concatenate([folds[0].train, scored]))
        if _favours_smooth(estimates[0], sample.take(scored)):
            members = [members[0].refined(everyone)]
        members = [members[0].regrown(everyone, 1, shares[1] > 0, shares[2] > 0)]
    return _joined(members, shares / shares.sum(), sample.n_classes), np.vstack(predicted)


def _learn_shares(estimates: np.ndarray, sample: LabelledRows) -> np.ndarray:
    """Average all candidate shares, each weighted by its likelihood. Few rows give even shares."""
    response, weights = sample.response, sample.weights[:, None] / sample.weights.mean()
    if sample.n_classes:
        loss: LogLoss | SquaredError = LogLoss(indicators(response, sample.n_classes), weights)
    else:
        loss = SquaredError(response[:, None], weights)
    totals = np.array([loss.total(np.tensordot(shares, estimates, 1)) for shares in _SHARES])
    if not sample.n_classes:
        totals = len(sample) / 2 * np.log(np.maximum(totals, np.finfo(float).tiny))
    return softmax(-totals) @ _SHARES


def _favours_smooth(estimates: np.ndarray, sample: LabelledRows) -> bool:
    """Whether a number's surface is so smooth that more detail there is worth its cost."""
    if sample.n_classes:
        return False
    _, corrected, alone = ((estimates[:, :, 0] - sample.response) ** 2).sum(axis=1)
    return bool(corrected < _CLEAR_LEAD * alone)


def _blend_by_halves(estimates: np.ndarray, sample: LabelledRows) -> np.ndarray:
    """Blend each half of the rows by the shares that the other half gives."""
    if len(sample) < 2:
        return estimates.mean(axis=0)
    halves = np.array_split(np.arange(len(sample)), 2)
    return np.vstack(
        [
            np.tensordot(
                _learn_shares(estimates[:, other], sample.take(other)), estimates[:, half], 1
            )
            for half, other in (halves, halves[::-1])
        ]
    )


def _joined(members: list[Member], shares: np.ndarray, n_classes: int) -> Ensemble:
    smooths, boosters, width = [], [], members[0].left_out.shape[1]
    for member in members:
        plain, corrected, alone = shares / len(members)
        if member.correction is None or member.trees is None:
            plain += alone
        else:
            parts = (member.correction.booster, corrected), (member.trees.booster, alone)
            boosters += [booster.scaled(share) for booster, share in parts if share]
        if plain + corrected:
            smooths.append(
                member.smooth.mapped((plain + corrected) * np.eye(width), np.zeros(width))
            )
    return Ensemble(smooths, boosters, n_classes)

"""Fit the smooth model in one ridge regression, or in two for classes."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logit

from ssi.boosting.losses import indicators, probabilities
from ssi.prediction.features import Features, PredictorRows
from ssi.prediction.flexible.kernel import MaternKernel, learn_kernel
from ssi.prediction.flexible.ridge import fit_ridge
from ssi.prediction.flexible.sample import LabelledRows
from ssi.prediction.flexible.smooth import Smooth, SmoothModel
from ssi.prediction.linear.model import fit_logistic
from ssi.prediction.terms import centre_and_scale

_SURVEY_ROWS = 2000
_PRIOR_ROWS = 20
_MOST_WEIGHT = 20
_LEAST_CURVATURE = 0.02
_LEAST_SHARE = 1e-6
_MOST_KEPT_ENTRIES = 20_000_000  # features beyond these are computed again for each pass


@dataclass(frozen=True)
class Detail:
    """The size of a smooth model. Its cost grows with the rows times the square of its features.

    `newton_classes` is the most classes that are each refitted on their log odds.
    """

    landmarks: int
    indicators: int
    newton_classes: float


def fit_smooth_model(
    sample: LabelledRows, detail: Detail
) -> tuple[SmoothModel, np.ndarray, np.ndarray]:
    """Fit to rows in random order.

    Also return each row's scores when it is left out (n, k), and how precise they are (n,).
    """
    rows, n_classes = sample.rows, sample.n_classes
    features = Features.learn(rows, sample.n_levels, detail.indicators)
    centre, unit = centre_and_scale(sample.response)
    standard = (sample.response[:, None] - centre) / (unit or 1)
    targets = indicators(sample.response, n_classes) if n_classes else standard
    kernel, precisions = _survey(features, rows, targets, detail.landmarks)
    ridge = _Ridge(features, kernel, rows)
    smooth, left_out = ridge.fit(targets, sample.weights * precisions)
    model = SmoothModel(features, smooth)
    if not n_classes:
        model = model.mapped(np.array([[unit]]), np.array([centre]))
        return model, centre + unit * left_out, precisions

    # The scores keep the indicators' scale. Leaving a row out nudges its score away from its
    # class, and where there is no signal, standardising would blow that up into one.
    model, left_out = _calibrated(model, left_out, targets.std(axis=0).max() or 1, sample)
    if n_classes <= detail.newton_classes:
        smooth, left_out = _newton_step(ridge, left_out, targets, sample.weights)
        model, left_out = _calibrated(replace(model, smooth=smooth), left_out, 1, sample)
    return model, left_out, np.ones(len(rows))


class _Ridge:
    """Ridge fits on the same rows and features."""

    def __init__(self, features: Features, kernel: MaternKernel, rows: PredictorRows) -> None:
        self.features, self.kernel, self.rows = features, kernel, rows
        self.whitener = kernel.whitener()
        self.kept: dict[int, list[np.ndarray]] = {}

    def fit(self, targets: np.ndarray, weights: np.ndarray) -> tuple[Smooth, np.ndarray]:
        """Return a model of `targets` (n, k), and its prediction of each row when left out."""
        ridge = fit_ridge(self._groups, targets, weights / weights.mean())
        additive, local = np.split(ridge.slopes, [-len(self.whitener)])
        slopes = np.vstack([additive, self.whitener @ local])
        return Smooth(self.kernel, slopes, ridge.offsets), ridge.left_out

    def _groups(self, batch: slice) -> list[np.ndarray]:
        if batch.start in self.kept:
            return self.kept[batch.start]
        view = self.features.view(self.rows.take(batch))
        groups = [*view.additive, self.kernel.similarities(view.position) @ self.whitener]
        if batch.stop * sum(group.shape[1] for group in groups) <= _MOST_KEPT_ENTRIES:
            self.kept[batch.start] = groups
        return groups


def _survey(
    features: Features, rows: PredictorRows, targets: np.ndarray, n_landmarks: int
) -> tuple[MaternKernel, np.ndarray]:
    """Learn a kernel for `targets` (n, k) from a sample of the rows, and a weight for each row."""
    sample, sampled = features.view(rows.take(slice(_SURVEY_ROWS))), targets[:_SURVEY_ROWS]
    kernel, rough = learn_kernel(sample.position, sampled, n_landmarks)
    return kernel, _precisions(features.known(rows), ((sampled - rough) ** 2).sum(axis=1))


def _precisions(known: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Weigh each row by how predictable its sources make it, from the first rows' squared `errors`.

    Otherwise the noise of the rows that few sources know drowns what the fuller rows show.
    """
    from sklearn.linear_model import PoissonRegressor  # Scoring does without it.

    errors = np.minimum(errors, np.quantile(errors, 0.99))
    if not known.shape[1] or not errors.any():
        return np.ones(len(known))
    variance = PoissonRegressor(alpha=_PRIOR_ROWS / len(errors), solver="newton-cholesky")
    variance.fit(known[: len(errors)], errors / errors.mean())
    weights = 1 / np.clip(variance.predict(known), 1 / _MOST_WEIGHT, _MOST_WEIGHT)
    return weights / weights.mean()


def _calibrated(
    model: SmoothModel, left_out: np.ndarray, unit: float, sample: LabelledRows
) -> tuple[SmoothModel, np.ndarray]:
    """Carry the model's outputs to the classes' scores by a logistic regression."""
    classes, weights = sample.response.astype(np.intp), sample.weights / sample.weights.mean()
    slopes, offsets = fit_logistic(left_out / unit, classes, sample.n_classes, weights)
    if sample.n_classes == 2:
        slopes, offsets = np.diff(slopes), np.diff(offsets)
    return model.mapped(slopes / unit, offsets), left_out @ slopes / unit + offsets


def _newton_step(
    ridge: _Ridge, scores: np.ndarray, targets: np.ndarray, weights: np.ndarray
) -> tuple[Smooth, np.ndarray]:
    """Refit each class's log odds by one step of Newton's method on the log loss."""
    shares = probabilities(scores)[:, -targets.shape[1] :]
    curvatures = np.maximum(shares * (1 - shares), _LEAST_CURVATURE)
    odds = logit(np.clip(shares, _LEAST_SHARE, 1 - _LEAST_SHARE)) + (targets - shares) / curvatures
    fits = [ridge.fit(odds[:, [k]], weights * curvatures[:, k]) for k in range(odds.shape[1])]
    slopes = np.hstack([smooth.slopes for smooth, _ in fits])
    offsets = np.hstack([smooth.offsets for smooth, _ in fits])
    return Smooth(ridge.kernel, slopes, offsets), np.hstack([left_out for _, left_out in fits])

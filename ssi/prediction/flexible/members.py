"""What the default predictor fits to one fold: a smooth model, and two sets of trees."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ssi.boosting import Booster, Growth, fit_booster
from ssi.prediction.features import PredictorRows
from ssi.prediction.flexible.sample import LabelledRows
from ssi.prediction.flexible.smooth import SmoothModel
from ssi.prediction.flexible.smoothing import Detail, fit_smooth_model

_FEWEST_ROWS = 100
_MOST_SMOOTH_ROWS = 120_000
_MOST_SMOOTH_CELLS = 10_000_000
_USUAL = Detail(landmarks=250, indicators=400, newton_classes=math.inf)
_LEAN = Detail(landmarks=130, indicators=60, newton_classes=2)  # for many rows, beside trees
_MOST_LANDMARKS = 500
_ROWS_A_LANDMARK = 25
_MOST_ROUNDS = 2000
_MOST_HELD_OUT = 30_000
_ROWS_A_LEAF = 85
_MORE_ROUNDS = 1.1  # more rows support more trees


@dataclass(frozen=True)
class Boosted:
    """Trees, and how to grow them again on more rows."""

    booster: Booster
    growth: Growth


@dataclass(frozen=True)
class Member:
    """The models of one fold. They have seen only the responses of its training rows.

    The `correction` adds to the smooth model, and the `trees` stand alone. Few rows get neither.
    `left_out` (m, k) has the smooth model's score of each row that it learned from, without it.
    """

    smooth: SmoothModel
    left_out: np.ndarray
    correction: Boosted | None = None
    trees: Boosted | None = None

    def estimates(self, rows: PredictorRows) -> np.ndarray:
        """Return the scores (3, n, k): smooth, smooth and corrected, and of the trees alone."""
        smooth = self.smooth.scores(rows)
        if self.correction is None or self.trees is None:
            return np.stack([smooth] * 3)
        corrected = smooth + self.correction.booster.scores(rows.observed)
        return np.stack([smooth, corrected, self.trees.booster.scores(rows.observed)])

    def refined(self, sample: LabelledRows) -> Self:
        """Fit the smooth model anew on `sample`, with as many landmarks as its rows support."""
        landmarks = int(np.clip(len(sample) // _ROWS_A_LANDMARK, _USUAL.landmarks, _MOST_LANDMARKS))
        smooth, left_out, _ = _smooth(sample, replace(_USUAL, landmarks=landmarks))
        return replace(self, smooth=smooth, left_out=left_out)

    def regrown(self, sample: LabelledRows, seed: int, correction: bool, trees: bool) -> Self:
        """Grow the chosen trees anew on all of `sample`, which begins with the member's rows."""

        def again(boosted: Boosted | None, start: np.ndarray | None) -> Boosted | None:
            if boosted is None:
                return None
            growth = replace(boosted.growth, rounds=round(_MORE_ROUNDS * boosted.booster.rounds))
            return _boost(sample, growth, None, start, seed)

        return replace(
            self,
            correction=again(self.correction, self.start(sample))
            if correction
            else self.correction,
            trees=again(self.trees, None) if trees else self.trees,
        )

    def start(self, sample: LabelledRows) -> np.ndarray:
        """The smooth model's scores of `sample`, none of which has seen its own response."""
        others = sample.rows.take(slice(len(self.left_out), None))
        return np.vstack([self.left_out, self.smooth.scores(others)])


def fit_member(sample: LabelledRows, is_large: bool, seed: int) -> Member:
    n_rows = len(sample)
    smooth, left_out, precisions = _smooth(sample, _LEAN if is_large else _USUAL)
    member = Member(smooth, left_out)
    if n_rows < _FEWEST_ROWS:
        return member
    held_out = np.arange(n_rows) < min(n_rows / (7 if is_large else 5), _MOST_HELD_OUT)
    leaves, start = int(np.clip(n_rows // _ROWS_A_LEAF, 4, 63)), member.start(sample)
    if is_large:
        gentle = Growth(leaves // 2, rounds=_MOST_ROUNDS, column_share=0.6)
        correction = _boost(sample, gentle, held_out, start, seed)
        trees = _boost(
            sample, Growth(leaves, rounds=_MOST_ROUNDS, patience=0.25), held_out, None, seed
        )
        return replace(member, correction=correction, trees=trees)
    # Few held-out rows are too noisy a guide to so small a correction. It gets a fixed number of
    # trees, and the blend decides how much of it to take.
    fixed = Growth(min(leaves, 12), rounds=40, fewest_rows=8, prior_rows=10, column_share=0.6)
    weighted = replace(sample, weights=sample.weights * precisions)
    growth = Growth(leaves, fewest_rows=5, prior_rows=10, column_share=0.6)
    member = replace(
        member,
        correction=_boost(weighted, fixed, None, start, seed),
        trees=_boost(sample, growth, held_out, None, seed),
    )
    return member.regrown(sample, seed, correction=False, trees=True)


def _smooth(sample: LabelledRows, detail: Detail) -> tuple[SmoothModel, np.ndarray, np.ndarray]:
    most = min(_MOST_SMOOTH_ROWS, _MOST_SMOOTH_CELLS // len(sample.n_levels))
    return fit_smooth_model(sample.take(slice(most)), detail)


def _boost(
    sample: LabelledRows,
    growth: Growth,
    held_out: np.ndarray | None,
    start: np.ndarray | None,
    seed: int,
) -> Boosted:
    booster = fit_booster(
        sample.rows.observed,
        sample.n_levels,
        sample.response,
        sample.n_classes,
        growth=growth,
        held_out=held_out,
        weights=sample.weights,
        start=start,
        seed=seed,
    )
    return Boosted(booster, growth)

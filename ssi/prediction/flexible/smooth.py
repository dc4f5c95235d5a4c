"""The smooth part of the default predictor: lines, curves and a kernel."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ssi.numerics.threads import spans
from ssi.prediction.features import Features, PredictorRows, View
from ssi.prediction.flexible.kernel import MaternKernel
from ssi.storage import stored

_BATCH_ROWS = 512


@stored("prediction-smooth")
@dataclass(frozen=True)
class Smooth:
    """`slopes` (d, k) on the additive features of a view, and then on the kernel's landmarks."""

    kernel: MaternKernel
    slopes: np.ndarray
    offsets: np.ndarray

    def predict(self, view: View) -> np.ndarray:
        features = np.hstack([*view.additive, self.kernel.similarities(view.position)])
        return features @ self.slopes + self.offsets


@stored("prediction-smooth-model")
@dataclass(frozen=True)
class SmoothModel:
    features: Features
    smooth: Smooth

    def scores(self, rows: PredictorRows) -> np.ndarray:
        scores = np.empty((len(rows), len(self.smooth.offsets)))
        for batch in spans(len(rows), 8 * _BATCH_ROWS):
            scores[batch] = self.smooth.predict(self.features.view(rows.take(batch)))
        return scores

    def mapped(self, slopes: np.ndarray, offsets: np.ndarray) -> Self:
        """The model whose scores are `scores @ slopes + offsets`."""
        old = self.smooth
        return replace(
            self, smooth=Smooth(old.kernel, old.slopes @ slopes, old.offsets @ slopes + offsets)
        )

    def effects(
        self, rows: PredictorRows, typical: np.ndarray, direction: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the effects (n, p) of the filled values, and those of the gaps' being there."""
        features, kernel = self.features, self.smooth.kernel
        view, usual = features.view(rows), features.view(PredictorRows(typical, typical))
        ends = np.cumsum([part.shape[1] for part in view.additive])
        *slopes, heights = np.split(self.smooth.slopes @ direction, ends)
        lines, sources, waves = (
            (given - other.mean(axis=0)) * slope
            for given, other, slope in zip(view.additive, usual.additive, slopes, strict=True)
        )
        for batch in spans(len(rows), _BATCH_ROWS):
            local = kernel.effects(view.position[batch], usual.position, heights)
            lines[batch] += local[:, : lines.shape[1]]
            sources[batch] += local[:, lines.shape[1] :]
        n_columns, gaps = typical.shape[1], np.isnan(rows.observed)
        values = features.terms.by_column(lines, n_columns)
        np.add.at(values.T, features.terms.column[features.wave_terms], waves.T)
        # What a source's absence does is shared by those of its columns that the row lacks.
        lacking = np.maximum(gaps.astype(float) @ features.sources, 1)
        return values, gaps * ((sources / lacking) @ features.sources.T)

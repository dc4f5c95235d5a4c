"""How far off a number's estimate is likely to be, learned from its rehearsed errors."""

from dataclasses import dataclass

import numpy as np

from ssi.storage import stored

_MOST_BANDS = 10
_DONORS_A_BAND = 40
_PRIOR_DONORS = 3
_QUANTILES = np.linspace(0.0025, 0.9975, 200)


@stored("adaptive.spread")
@dataclass(frozen=True)
class Spread:
    """variance = doubt · ratio(estimate)

    The trend's doubt says how little a row knows. The ratio corrects it band by band, since a
    large amount is missed by more than a small one, and a likely zero hardly at all.
    """

    estimates: np.ndarray  # (bands,) each band's mean
    ratios: np.ndarray  # (bands,)
    shape: np.ndarray  # evenly spaced quantiles of error over spread, scaled to variance 1

    def of(self, estimate: np.ndarray, conditional_variance: np.ndarray) -> np.ndarray:
        return np.sqrt(conditional_variance * np.interp(estimate, self.estimates, self.ratios))

    def error_at(self, rank: np.ndarray) -> np.ndarray:
        """The standardised error at each `rank` between 0 and 1."""
        return np.interp(rank, np.linspace(0, 1, 2 * len(self.shape) + 1)[1::2], self.shape)


def fit_spread(
    estimate: np.ndarray, truth: np.ndarray, conditional_variance: np.ndarray, n_donors: int
) -> Spread:
    errors = truth - estimate
    n_bands = int(np.clip(n_donors // _DONORS_A_BAND, 1, _MOST_BANDS))
    bands = np.array_split(np.argsort(estimate), n_bands)
    estimates = np.array([estimate[band].mean() for band in bands])
    ratios = np.array(
        [(errors[band] ** 2).sum() / conditional_variance[band].sum() for band in bands]
    )
    prior_share = _PRIOR_DONORS / (_PRIOR_DONORS + n_donors / n_bands)
    ratios += prior_share * (ratios.mean() - ratios)
    spread = np.sqrt(conditional_variance * np.interp(estimate, estimates, ratios))
    shape = np.quantile(errors / np.maximum(spread, 1e-12), _QUANTILES)
    return Spread(estimates, ratios, (shape - shape.mean()) / (shape.std() or 1.0))

"""The standard deviation of a number's estimate, calibrated on its held-out errors."""

from dataclasses import dataclass

import numpy as np

from ssi.storage import stored

_MOST_BANDS = 10
_DONORS_A_BAND = 40
_PRIOR_DONORS = 3


@stored("adaptive.spread")
@dataclass(frozen=True)
class Spread:
    """variance = conditional variance · ratio(estimate)

    The trend's conditional variance reflects which cells a row has. The ratio corrects it within
    bands of the estimate, since a large amount has a larger error than a small one, and a likely
    zero has hardly any.
    """

    estimates: np.ndarray  # (bands,) each band's mean
    ratios: np.ndarray  # (bands,)
    shape: np.ndarray | None = None  # never read; some saved models have it

    def of(self, estimate: np.ndarray, conditional_variance: np.ndarray) -> np.ndarray:
        return np.sqrt(conditional_variance * np.interp(estimate, self.estimates, self.ratios))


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
    return Spread(estimates, ratios)

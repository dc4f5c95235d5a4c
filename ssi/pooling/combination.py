"""Rubin's rules, which combine the fits to several completed tables."""

import numpy as np
from scipy.special import stdtrit


def rubin(estimates: np.ndarray, variances: np.ndarray, complete_df: int) -> np.ndarray:
    """Pool (m, terms) fits into (terms, 4): estimate, standard error and 95% interval."""
    m, estimate = len(estimates), estimates.mean(axis=0)
    total, df = variances.mean(axis=0), np.full(len(estimate), float(complete_df))
    if m > 1:
        between = (1 + 1 / m) * estimates.var(axis=0, ddof=1)
        total += between
        # Barnard and Rubin (1999), with `lost` the share of the variance that the gaps cause.
        lost = np.minimum(between / np.maximum(total, np.finfo(float).tiny), 1 - 1e-9)
        observed_df = (complete_df + 1) / (complete_df + 3) * complete_df * (1 - lost)
        df = np.maximum(1 / (lost**2 / (m - 1) + 1 / observed_df), 1.0)
    error = np.sqrt(total)
    half_width = stdtrit(df, 0.975) * error
    return np.column_stack([estimate, error, estimate - half_width, estimate + half_width])

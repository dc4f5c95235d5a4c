"""Rubin's rules, which combine the fits to several completed tables."""

import numpy as np
from scipy.special import fdtrc, stdtr, stdtrit

COLUMNS = ["estimate", "std_error", "low", "high", "df", "p_value", "missing_information"]

_TINY = np.finfo(float).tiny


def rubin(estimates: np.ndarray, variances: np.ndarray, complete_df: int) -> np.ndarray:
    """Pool (m, terms) fits into (terms, 4): estimate, standard error and 95% interval."""
    return pool(estimates, variances, complete_df)[:, :4]


def pool(estimates: np.ndarray, variances: np.ndarray, complete_df: float) -> np.ndarray:
    """Pool (m, terms) fits into a row of `COLUMNS` for each term. `complete_df` may be infinite."""
    m, estimate = len(estimates), estimates.mean(axis=0)
    total, df = variances.mean(axis=0), np.full(len(estimate), float(complete_df))
    missing = np.zeros(len(estimate))
    if m > 1:
        between = (1 + 1 / m) * estimates.var(axis=0, ddof=1)
        total += between
        lost = np.minimum(between / np.maximum(total, _TINY), 1 - 1e-9)
        df = _degrees_of_freedom(lost**2 / (m - 1), lost, complete_df)
        missing = 1 - (1 - lost) * (1 - 2 / (df + 3)) / (1 - 2 / (complete_df + 3))
    error = np.sqrt(total)
    half_width = stdtrit(df, 0.975) * error
    with np.errstate(over="ignore"):
        p_value = 2 * stdtr(df, -abs(estimate) / np.maximum(error, _TINY))
    ends = estimate - half_width, estimate + half_width
    return np.column_stack([estimate, error, *ends, df, p_value, missing])


def joint_test(
    estimates: np.ndarray, covariances: np.ndarray, complete_df: float
) -> dict[str, float]:
    """Test that k coefficients (m, k) are all 0, as Li, Raghunathan and Rubin (1991) do."""
    (m, k), within = estimates.shape, covariances.mean(axis=0)
    scales = np.sqrt(np.maximum(within.diagonal(), _TINY))
    estimates, within = estimates / scales, within / np.outer(scales, scales)
    precision, df, increase = np.linalg.pinv(within, hermitian=True), complete_df, 0.0
    if m > 1:
        increase = max((1 + 1 / m) * np.trace(np.cov(estimates.T) @ precision) / k, 1e-12)
        t = k * (m - 1)
        large = t * (1 + 1 / k) * (1 + 1 / increase) ** 2 / 2
        if t > 4:
            large = 4 + (t - 4) * (1 + (1 - 2 / t) / increase) ** 2
        df = float(_degrees_of_freedom(1 / large, increase / (1 + increase), complete_df))
    mean = estimates.mean(axis=0)
    # Too few clusters leave the covariance singular.
    statistic = mean @ precision @ mean / k / (1 + increase) if k <= complete_df else np.nan
    p_value = fdtrc(k, min(df, 1e10), statistic)
    return {"statistic": float(statistic), "terms": k, "df": df, "p_value": float(p_value)}


def _degrees_of_freedom(
    inverse: np.ndarray | float, lost: np.ndarray | float, complete_df: float
) -> np.ndarray:
    """Barnard and Rubin (1999), from the `inverse` of the degrees of freedom in a large sample.

    `lost` is the share of the variance that the gaps cause.
    """
    observed = (1 - 2 / (complete_df + 3)) * complete_df * (1 - lost)
    return np.maximum(1 / np.maximum(inverse + 1 / observed, 1e-300), 1.0)

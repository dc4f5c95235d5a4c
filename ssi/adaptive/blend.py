"""Stacking: weights for several estimates, from their errors on held-out cells."""

import numpy as np
from scipy.optimize import nnls

# In units of one donor's squared error. It evens out the weights when donors are few.
_RIDGE = 2.0


def error_products(estimates: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Return the cross products (k, k) of k estimates' errors, scaled to a mean diagonal of 1."""
    errors = (estimates - truth).reshape(len(estimates), -1)
    products = errors @ errors.T
    return products / (products.diagonal().mean() or 1.0)


def blend(products: np.ndarray, n_donors: float) -> np.ndarray:
    """Return the non-negative weights, summing to 1, that give the least squared error."""
    # Minimising w'Pw - 2·Σw over w ≥ 0 gives the constrained solution up to its scale.
    factor = np.linalg.cholesky(products + _RIDGE / n_donors * np.eye(len(products)))
    weights = nnls(factor.T, np.linalg.solve(factor, np.ones(len(products))))[0]
    return weights / weights.sum()

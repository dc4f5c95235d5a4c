"""How much to trust each of several estimates, judged on cells that none of them had seen."""

import numpy as np
from scipy.optimize import nnls

# In units of one donor's squared error. It evens out the weights when the evidence is thin.
_RIDGE = 2.0


def blend(estimates: list[np.ndarray], truth: np.ndarray, n_donors: int) -> np.ndarray:
    """Return the weights, none negative and summing to 1, that give the least squared error."""
    errors = np.stack([(estimate - truth).ravel() for estimate in estimates])
    products = errors @ errors.T
    products /= products.diagonal().mean() or 1.0
    products += _RIDGE / n_donors * np.eye(len(estimates))
    # Minimising w'Pw - 2·Σw over w ≥ 0 gives the constrained solution up to its scale.
    factor = np.linalg.cholesky(products)
    weights = nnls(factor.T, np.linalg.solve(factor, np.ones(len(estimates))))[0]
    return weights / weights.sum()

"""How finely the equations are solved."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Precision:
    """The tolerances of one level of precision.

    dtype : the type of the weight matrix
    log_floor : log weights are raised to this, to keep clear of slow subnormal numbers
    underflow : a row whose weights sum to less is solved directly, in log space
    rounding : the relative size of the errors in one product
    residual : the largest correction of a converged row, in standard deviations
    probe : how far from 1 a converged row's probe may be (see `ssi.graph.solver`)
    """

    dtype: type[np.floating]
    log_floor: float
    underflow: float
    rounding: float
    residual: float
    probe: float


# For values that users see: within 1e-6 standard deviations of the equations.
FINE = Precision(np.float64, -500.0, 1e-150, rounding=1e-14, residual=2e-8, probe=2e-8)
# For the points of a τ curve. Each starts from a close guess, so the probe can be looser.
SEARCH = Precision(np.float32, -60.0, 1e-15, rounding=1e-7, residual=1e-5, probe=0.1)

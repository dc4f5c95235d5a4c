"""The Adam optimiser (Kingma and Ba, 2015)."""

import numpy as np


class Adam:
    """Turns the successive gradients of one array into steps of about unit size."""

    def __init__(self, like: np.ndarray) -> None:
        self._mean, self._square = np.zeros_like(like), np.zeros_like(like)
        self._count = 0

    def step(self, gradient: np.ndarray) -> np.ndarray:
        self._count += 1
        self._mean += 0.1 * (gradient - self._mean)
        self._square += 0.01 * (gradient * gradient - self._square)
        correction = (1 - 0.99**self._count) ** 0.5 / (1 - 0.9**self._count)
        return correction * self._mean / (np.sqrt(self._square) + 1e-8)

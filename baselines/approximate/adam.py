"""The Adam optimiser on a flat NumPy array, so that the baselines need no torch."""

import numpy as np

_EPSILON = 1e-6


class Adam:
    """Adam (Kingma and Ba, 2015), with a first-moment decay of 0.9.

    The first moment has no bias correction; callers warm the step size up instead.

    Args:
        parameters: An array with the shape and dtype of the gradients.
        square_rate: The weight of each new gradient in the second moment, ``1 - beta2``.
        epsilon_after_correction: Whether epsilon is added to the root of the second moment after
            its bias correction, or before.
    """

    def __init__(
        self, parameters: np.ndarray, square_rate: float, *, epsilon_after_correction: bool
    ) -> None:
        self._mean, self._square = np.zeros_like(parameters), np.zeros_like(parameters)
        self._square_rate, self._steps = square_rate, 0
        self._epsilon_after_correction = epsilon_after_correction

    def step(
        self, gradient: np.ndarray, step_size: float, scales: np.ndarray | float = 1.0
    ) -> np.ndarray:
        """Return the step in the gradient's direction, multiplied elementwise by ``scales``."""
        self._steps += 1
        self._mean += 0.1 * (gradient - self._mean)
        self._square += self._square_rate * (gradient * gradient - self._square)
        correction = (1 - (1 - self._square_rate) ** self._steps) ** 0.5
        epsilon = _EPSILON * correction if self._epsilon_after_correction else _EPSILON
        return step_size * correction * scales * self._mean / (np.sqrt(self._square) + epsilon)

"""What the children that may have stopped do to the distribution of a total."""

from collections.abc import Sequence

import numpy as np

from .forecast import ForecastDistribution


def stop_moments(addends: ForecastDistribution) -> list[np.ndarray]:
    """Return each point's variance v that is due to a possible stop, v^2, and v^2 times the probability of running."""
    variance = np.minimum(addends.stop_error() ** 2, 1e150)
    return [variance, variance**2, variance**2 * (1.0 - addends.stop_probability)]


def jump_of_sum(moments: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a sum's jump, as probability and size, and the variance that this leaves, from summed `stop_moments`.

    With one addend that may have stopped, the jump is exactly its return. Of k equal ones, it takes 1 / k of the
    variance, as the sum tends to a normal.
    """
    variance, squares, running = moments
    probability, taken = running / np.maximum(squares, 1e-300), squares / np.maximum(variance, 1e-300)
    size = np.sqrt(taken / np.maximum(probability * (1.0 - probability), 1e-12))
    return probability, size, np.maximum(variance - taken, 0.0)

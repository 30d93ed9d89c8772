"""The shape of a sum over series. Asymmetry adds up as third moments do, so a sum of many has less than each."""

from collections.abc import Sequence

import numpy as np

from .forecast import ForecastDistribution


def third_moments(addends: ForecastDistribution) -> list[np.ndarray]:
    """Return each point's median offset in scales, its skew, and 1 / degrees of freedom; each times its error cubed."""
    shift = addends.median_offset if addends.median_shift is None else addends.median_shift
    offset = np.divide(shift, addends.scale, out=np.zeros(len(addends.scale)), where=addends.scale > 0)
    heaviness = np.greater(addends.degrees_of_freedom, 0) / np.maximum(addends.degrees_of_freedom, 1.0)
    cubed = _cubed(addends.standard_error() ** 2)
    return [offset * cubed, (addends.spread_above - 1.0) * cubed, heaviness * cubed]


def shape_of_sum(moments: Sequence[np.ndarray], variance: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the median offset in scales, the skew and the degrees of freedom, from summed moments and variances."""
    offset, skew, heaviness = (each / np.maximum(_cubed(variance), 1e-300) for each in moments)
    return offset, skew, np.round((heaviness > 0.005) / np.maximum(heaviness, 0.005), 1)


def _cubed(variance: np.ndarray) -> np.ndarray:
    return np.minimum(variance, 1e190) ** 1.5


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

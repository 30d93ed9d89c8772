"""What a history of n points adds to the errors of future shocks. Each fades as n grows, to the textbook's interval.

The constants were chosen for coverage and interval score, on origins before the benchmarks' test windows.
"""

import numpy as np

_FITTING_COST = 16.0
_SHORT_HISTORY = 60.0


def fitting_inflation(n: np.ndarray) -> np.ndarray:
    """Return the factor by which residuals that chose their own model understate the variance."""
    return 1.0 + _FITTING_COST / n


def drift_variance(n: np.ndarray) -> np.ndarray:
    """Return the variance of an estimated mean or drift, in shocks: 1 / n, and more for a short history."""
    return np.minimum(1.0 + _SHORT_HISTORY / n, 4.0) / n


def sample_degrees_of_freedom(n: np.ndarray) -> np.ndarray:
    """Return the degrees of freedom for errors whose size is known from n points of a series that may change."""
    return 2.5 + n / 12.0

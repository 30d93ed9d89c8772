"""The paper's transform for forecasting within limits (section 3.11.1), which training and reading both need.

Each function takes a limit for each value; an absent one is infinite.
"""

import numpy as np

_LARGEST_EXPONENT = 700.0


def to_unbounded(values: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Map values strictly inside their limits onto the whole line, keeping their order."""
    with np.errstate(divide="ignore", invalid="ignore"):
        above = np.where(np.isfinite(lower), np.log(np.maximum(values - lower, 1e-300)), 0.0)
        below = np.where(np.isfinite(upper), np.log(np.maximum(upper - values, 1e-300)), 0.0)
    return above - below


def to_bounded(values: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Invert `to_unbounded`."""
    growth = np.exp(np.clip(values, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))
    with np.errstate(invalid="ignore", over="ignore"):
        both = lower + (upper - lower) * (growth / (1.0 + growth))
        result = np.where(np.isfinite(upper), np.where(np.isfinite(lower), both, upper - 1.0 / growth), lower + growth)
    return np.clip(result, lower, upper)

"""How far errors lean to one side."""

import numpy as np

from ...kernels.jit import kernel
from ...kernels.numerics import mean, quantile
from ..batch import Batch
from ..intermittency.detection import RECENT


@kernel
def median_gap(errors: np.ndarray, independent: float) -> float:
    """Return the median less the mean, shrunk by its own sampling variance: about 0.57 sigma squared over n."""
    centre, variance, share = mean(errors), 0.0, 1.0 / errors.size
    for t in range(errors.size):
        variance += (errors[t] - centre) ** 2 * share
    gap = quantile(errors, 0.5, False) - centre
    return gap * max(1.0 - 0.57 * variance / independent / (gap * gap), 0.0) if gap else 0.0


@kernel
def median_gaps(batch: Batch, residuals: np.ndarray) -> np.ndarray:
    """Return the `median_gap` of each series' recent residuals."""
    gaps = np.empty(batch.fitted.size)
    for i in range(gaps.size):
        end = batch.offsets[i] + batch.fitted[i]
        errors = residuals[max(batch.offsets[i], end - RECENT) + 1 : end]
        gaps[i] = median_gap(errors, float(errors.size))
    return gaps


@kernel
def residual_skews(batch: Batch, residuals: np.ndarray) -> np.ndarray:
    """Return how much further each series' ninth decile lies from the median than its first, as a share of both."""
    skews = np.zeros(batch.fitted.size)
    for i in range(skews.size):
        end = batch.offsets[i] + batch.fitted[i]
        errors = residuals[max(batch.offsets[i], end - RECENT) + 1 : end]
        low, median, high = quantile(errors, 0.1, False), quantile(errors, 0.5, False), quantile(errors, 0.9, False)
        skews[i] = (high + low - 2.0 * median) / (high - low) if high > low else 0.0
    return skews

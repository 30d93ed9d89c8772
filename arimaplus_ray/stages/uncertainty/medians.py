"""The median of a forecast whose errors are skewed."""

import math

import numpy as np

from ...kernels.jit import kernel
from ...kernels.numerics import copied, mean, quantile
from ..batch import Batch
from ..intermittency.detection import RECENT

_SIZE_QUANTILES = 10


@kernel
def _demand_medians(history: np.ndarray, means: np.ndarray, shifts: np.ndarray) -> None:
    """Read each mean as a chance of demand times the usual size. Under even odds, the median is zero."""
    sizes = copied(history)
    total = count = 0.0
    for t in range(sizes.size):
        if sizes[t] > 0.0:
            total, count = total + sizes[t], count + 1.0
        else:
            sizes[t] = math.nan
    lower_half = np.empty(_SIZE_QUANTILES + 1)
    for k in range(lower_half.size):
        lower_half[k] = quantile(sizes, 0.5 * k / _SIZE_QUANTILES, False)
    for h in range(means.size):
        chance = means[h] * count / total
        median = 0.0
        if chance > 0.5:
            median = lower_half[round((2.0 - 1.0 / min(chance, 1.0)) * _SIZE_QUANTILES)] * max(chance, 1.0)
        shifts[h] = median - means[h]


@kernel
def median_shifts(
    batch: Batch,
    values: np.ndarray,
    residuals: np.ndarray,
    expected: np.ndarray,
    scale: np.ndarray,
    intermittent: np.ndarray,
) -> np.ndarray:
    """Return how far each forecast's median lies from its mean, `expected`. `scale` converts residuals to values."""
    shifts = np.zeros(values.size)
    for i in range(batch.fitted.size):
        end, stop = batch.offsets[i] + batch.fitted[i], batch.offsets[i + 1]
        start = max(batch.offsets[i], end - RECENT)
        if intermittent[i]:
            _demand_medians(values[start:end], expected[end:stop], shifts[end:stop])
            continue
        # The gap between median and mean is shrunk by its own sampling variance, about 0.57 sigma squared over n.
        errors = residuals[start + 1 : end]
        centre, variance = mean(errors), 0.0
        for t in range(errors.size):
            variance += (errors[t] - centre) ** 2 / errors.size
        gap = quantile(errors, 0.5, False) - centre
        gap *= max(1.0 - 0.57 * variance / errors.size / (gap * gap), 0.0) if gap else 0.0
        for t in range(end, stop):
            shifts[t] = gap * scale[t]
    return shifts

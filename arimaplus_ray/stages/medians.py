"""Intermittent demand, and the median of a forecast whose errors are skewed."""

import math

import numpy as np

from .batch import Batch
from .jit import kernel
from .numerics import copied, mean, quantile

_FEWEST_ZEROS = 0.25
_LONGEST_MEAN_RUN = 4.0  # of non-zero values; longer runs are opening hours, a launch or a season
_RECENT = 400
_SIZE_QUANTILES = 10


@kernel
def find_intermittent(batch: Batch, values: np.ndarray) -> np.ndarray:
    """Tell which series are mostly brief demands between zeros. NaN is skipped."""
    result = np.empty(batch.fitted.size, np.bool_)
    for i in range(result.size):
        end = batch.offsets[i] + batch.fitted[i]
        zeros = demands = runs = 0
        negative = selling = False
        for t in range(max(batch.offsets[i], end - _RECENT), end):
            if not math.isnan(values[t]):
                negative |= values[t] < 0.0
                zeros += values[t] == 0.0
                demands += values[t] > 0.0
                runs += values[t] > 0.0 and not selling
                selling = values[t] > 0.0
        sparse = zeros >= max(_FEWEST_ZEROS * (zeros + demands), 3.0)
        result[i] = sparse and not negative and 0 < demands <= _LONGEST_MEAN_RUN * runs
    return result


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
        start = max(batch.offsets[i], end - _RECENT)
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

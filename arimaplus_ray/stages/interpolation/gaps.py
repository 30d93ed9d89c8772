"""Impute missing points with their seasonality, and add resampled noise to long gaps (paper, section 3.1.2)."""

import math

import numpy as np

from ...kernels.jit import kernel
from ...kernels.numerics import add_scaled, assign, copied, mean, minus
from ..batch import Batch
from ..seasons.rough import rough_seasons
from .kriging import krige

_NOISY_SHARE = 0.05  # with fewer points missing, and none of the gaps long, smooth fills do no harm
_NOISY_RUN = 8
_BLOCK = 24
_NOISE_LIMIT = 2.5  # standard deviations; a borrowed block must not bring an outlier with it


@kernel
def estimate(batch: Batch, i: int, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return series `i` with each NaN estimated, the variance about each estimate, and the seasonal part."""
    seasonal = rough_seasons(batch, i, values, True)
    result, variances = krige(minus(values, seasonal))
    for t in range(values.size):
        result[t] = result[t] + seasonal[t] if math.isnan(values[t]) else values[t]
    return result, variances, seasonal


@kernel
def _add_local_noise(donor: np.ndarray, variances: np.ndarray, target: np.ndarray) -> None:
    """Add the clipped deviations of the block `donor` from its mean to `target`, which is two points shorter."""
    level = mean(donor)
    for t in range(target.size):
        limit = _NOISE_LIMIT * math.sqrt(variances[t])
        target[t] += min(max(donor[t + 1] - level, -limit), limit)


@kernel
def back_fill(rest: np.ndarray, own: np.ndarray, variances: np.ndarray, target: np.ndarray) -> None:
    """Add block-bootstrap noise to `target` wherever `rest`, the seasonally adjusted series, is NaN.

    A gap whose `own` values are known, an ignored period, keeps their departures from their local level. Any other
    borrows blocks from the observed points, chosen by position so that the result is reproducible.
    """
    n = rest.size
    observed, count = np.empty(n), 0
    for t in range(n):
        observed[count] = rest[t]
        count += not math.isnan(rest[t])
    start = 0
    while start < n:
        stop = start
        while stop < n and math.isnan(rest[stop]):
            stop += 1
        if stop - start >= _NOISY_RUN or n - count >= _NOISY_SHARE * n:
            for first in range(start, stop, _BLOCK):
                last = min(first + _BLOCK, stop)
                size = last - first + 2
                if last - first >= _NOISY_RUN and not math.isnan(mean(own[first:last])):
                    for t in range(first, last):
                        local = own[t] - mean(own[max(t - 3, first) : min(t + 4, last)])
                        limit = _NOISE_LIMIT * math.sqrt(variances[t])
                        target[t] += min(max(local, -limit), limit)
                elif count >= 2 * size and math.isfinite(variances[first]):
                    at = (first * 7919) % (count - size + 1)
                    _add_local_noise(observed[at : at + size], variances[first:last], target[first:last])
        start = stop + 1


@kernel
def interpolate(batch: Batch, values: np.ndarray, ignored: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fill each history's NaN. Returns the best estimates, and the same with noise, for the later stages to fit.

    `ignored` holds the values of ignored periods, and NaN elsewhere.
    """
    smooth, noisy = copied(values), copied(values)
    for i in range(batch.fitted.size):
        start = batch.offsets[i]
        stop = start + batch.fitted[i]
        if math.isnan(mean(values[start:stop])):
            result, variances, seasonal = estimate(batch, i, values[start:stop])
            assign(smooth[start:stop], result)
            own = copied(ignored[start:stop])
            add_scaled(own, seasonal, -1.0)
            back_fill(minus(values[start:stop], seasonal), own, variances, result)
            assign(noisy[start:stop], result)
    return smooth, noisy

"""Quick views of a periodic pattern in slots that may hold NaN: its trend, its mean shape, its local shape."""

import math

import numpy as np

from ...kernels.jit import kernel
from ...kernels.lanes import LANES
from ...kernels.numerics import add_scaled, assign, bridge, copied, count_nan, filled, minus, moving_average

_CYCLE_DECAY = 0.8  # the weight of a cycle relative to the next nearer one, in a local shape


@kernel
def cycle_trend(values: np.ndarray, period: int) -> np.ndarray:
    """Return the centred mean over one cycle, continued linearly over the half cycle at each end. No NaN."""
    middle = moving_average(values, period)
    if period % 2 == 0:
        middle = moving_average(middle, 2)
    half, reach = period // 2, min(period, middle.size - 1)
    trend = np.empty(values.size)
    assign(trend[half : half + middle.size], middle)
    rise = (middle[reach] - middle[0]) / max(reach, 1)
    fall = (middle[-1] - middle[middle.size - 1 - reach]) / max(reach, 1)
    for t in range(1, half + 1):
        trend[half - t] = middle[0] - rise * t
        trend[half + middle.size - 1 + t] = middle[-1] + fall * t
    return trend


@kernel
def detrended(values: np.ndarray, period: int) -> np.ndarray:
    """Return the values less their `cycle_trend`, which bridges any NaN."""
    whole = values
    if count_nan(values):
        whole = copied(values)
        bridge(whole)
    return minus(values, cycle_trend(whole, period))


@kernel
def _add_cycles(values: np.ndarray, totals: np.ndarray, counts: np.ndarray) -> None:
    for start in range(0, values.size, totals.size):
        for k in range(min(totals.size, values.size - start)):
            known = not math.isnan(values[start + k])
            totals[k] += values[start + k] if known else 0.0
            counts[k] += 1.0 if known else 0.0


@kernel
def phase_means(values: np.ndarray, period: int, first_cycle: int, every: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each phase's mean (NaN if it never occurs) and count, over every `every`-th cycle."""
    # Short cycles are added several at a time, which fills the processor's lanes, and then folded.
    width = every * period * (LANES if 4 * LANES * every * period < values.size else 1)
    means, counts = np.zeros(width), np.zeros(width)
    _add_cycles(values[first_cycle * period :], means, counts)
    for k in range(period):
        for later in range(k + every * period, width, every * period):
            means[k], counts[k] = means[k] + means[later], counts[k] + counts[later]
        means[k] /= counts[k]
    return means[:period], counts[:period]


@kernel
def _earlier_cycles(deviations: np.ndarray, period: int, backward: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the decayed sum and count of the same phase in all earlier, or all later, cycles."""
    n = deviations.size
    totals, weights = np.zeros(n), np.zeros(n)
    for done in range(period, n, period):
        size = min(period, n - done)
        first = n - done - size if backward else done
        for t in range(first, first + size):
            other = t + period if backward else t - period
            known = not math.isnan(deviations[other])
            decay = _CYCLE_DECAY if weights[other] > 1e-30 else 1.0
            totals[t] = decay * totals[other] + (deviations[other] if known else 0.0)
            weights[t] = decay * weights[other] + (1.0 if known else 0.0)
    return totals, weights


@kernel
def local_shape(deviations: np.ndarray, period: int) -> np.ndarray:
    """Predict each slot from the same phase of the other cycles, the nearer ones weighing more."""
    before, before_weight = _earlier_cycles(deviations, period, False)
    after, after_weight = _earlier_cycles(deviations, period, True)
    for t in range(deviations.size):
        before[t] = (before[t] + after[t]) / (before_weight[t] + after_weight[t])
    bridge(before)
    return before


@kernel
def complete(slots: np.ndarray, period: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the slots with every NaN filled in keeping with the pattern, and their `cycle_trend`."""
    gaps = count_nan(slots)
    if gaps == 0:
        return slots, cycle_trend(slots, period)
    whole = copied(slots)
    bridge(whole)
    # A few skipped slots hardly bend the trend. Around longer gaps, trend and shape have to settle together.
    for _ in range(1 if 30 * gaps < slots.size else 3):
        shape = local_shape(minus(slots, cycle_trend(whole, period)), period)
        whole = minus(slots, shape)
        bridge(whole)
        add_scaled(whole, shape, 1.0)
    return whole, cycle_trend(whole, period)


@kernel
def blur(values: np.ndarray, period: int, window: int) -> np.ndarray:
    """Smooth with two moving averages of an odd `window`, padding each end with values from one cycle away."""
    pad, n = window - 1, values.size
    padded = filled(n + 2 * pad, 0.0)
    assign(padded[:pad], values[period - pad :])
    assign(padded[pad : pad + n], values)
    assign(padded[pad + n :], values[n - period :])
    return moving_average(moving_average(padded, window), window)

"""LOESS on equally spaced points, as STL uses it (Cleveland, Cleveland, McRae and Terpenning, 1990)."""

import numpy as np
from numba import int32

from ...kernels.jit import kernel, reduction
from ...kernels.lanes import LANES, fma, lane_of, load_from, save_at, spread
from ...kernels.numerics import dot

_SHORT_WINDOW = 30


@reduction
def loess_weights(n: int, window: int, degree: int, at: int, weights: np.ndarray) -> int:
    """Fill `min(window, n)` weights that estimate position `at` from `n` points; return the first point's index."""
    width = min(window, n)
    left = min(max(at - window // 2, 0), n - width)
    reach = max(at - left, left + width - 1 - at) + max(window - n, 0) // 2
    shrink = 1.0 / max(reach, 1)
    total = first = second = 0.0
    for i in range(width):
        distance = float(int32(left - at + i))  # SIMD converts no wider integer
        far = min(abs(distance * shrink), 1.0)
        near = 1.0 - far * far * far
        weight = near * near * near
        weights[i] = weight
        total += weight
        first += weight * distance
        second += weight * distance * distance
    centre = first / total
    spread = second / total - centre * centre
    tilt = -centre / spread if degree and spread > 1e-9 else 0.0
    share = 1.0 / total
    for i in range(width):
        weights[i] *= share * (1.0 + tilt * (int32(left - at + i) - centre))
    return left


@kernel
def jump_for(window: int) -> int:
    """Return the distance between fitted points. Fitting one in a tenth of a window keeps the cost linear."""
    return (window + 9) // 10


@kernel
def weigh_cycles(values: np.ndarray, period: int, weights: np.ndarray, result: np.ndarray) -> None:
    """Set `result[k]` to the weighted sum of `values[k]`, `values[k + period]`, ..."""
    for first in range(0, result.size, LANES):
        # Where a whole row of lanes would run past the end, the last cycles are added one phase at a time.
        whole = weights.size
        while whole and first + (whole - 1) * period + LANES > values.size:
            whole -= 1
        totals, others = load_from(values, first) * weights[0] if whole % 2 else spread(0.0), spread(0.0)
        for i in range(whole % 2, whole, 2):
            totals = fma(load_from(values, first + i * period), weights[i], totals)
            others = fma(load_from(values, first + (i + 1) * period), weights[i + 1], others)
        totals = totals + others
        if first + LANES <= result.size:
            save_at(result, first, totals)
        else:
            for k in range(first, result.size):
                result[k] = lane_of(totals, k - first)
        for i in range(whole, weights.size):
            for k in range(first, min(first + LANES, result.size)):
                result[k] += weights[i] * values[k + i * period]


@kernel
def _loess(values: np.ndarray, window: int, weights: np.ndarray, result: np.ndarray) -> None:
    n, half, jump = values.size, window // 2, jump_for(window)
    swept = window <= min(n, _SHORT_WINDOW)
    if swept:  # to fit every inner point side by side is quicker than to fit some, one by one
        loess_weights(n, window, 1, half, weights)
        weigh_cycles(values, 1, weights, result[half : n - half])
    centred = False
    previous = at = 0
    share = 1.0 / jump
    while True:
        inside = half <= at < n - half
        if not (inside and swept):
            left = at - half if inside and centred else loess_weights(n, window, 1, at, weights)
            result[at] = dot(weights, values[left:])
        centred = inside
        slope = (result[at] - result[previous]) * (share if at < n - 1 else 1.0 / max(at - previous, 1))
        for t in range(previous + 1, at):
            result[t] = result[previous] + slope * int32(t - previous)
        if at == n - 1:
            return
        previous, at = at, min(at + jump, n - 1)


@kernel
def loess(values: np.ndarray, window: int, result: np.ndarray) -> None:
    """Smooth with local lines of an odd `window`, fitted at every `jump_for(window)`-th point and joined linearly."""
    _loess(values, window, np.empty(min(window, values.size)), result)


@kernel
def smooth_cycles(values: np.ndarray, period: int, window: int, degree: int, result: np.ndarray) -> None:
    """Smooth each phase across cycles. `result` is one cycle longer than `values` at each end."""
    half, jump = window // 2, jump_for(window)
    longer = values.size % period
    for first, last, cycles in ((0, longer, values.size // period + 1), (longer, period, values.size // period)):
        if first == last:
            continue
        weights = np.empty(min(window, cycles))
        centred = False
        previous = at = -1
        while at <= cycles:
            inside = half <= at < cycles - half
            left = at - half if inside and centred else loess_weights(cycles, window, degree, at, weights)
            centred = inside
            here, before = (at + 1) * period, (previous + 1) * period
            weigh_cycles(values[left * period + first :], period, weights, result[here + first : here + last])
            for cycle in range(previous + 1, at):
                share = (cycle - previous) / (at - previous)
                for k in range(first, last):
                    result[(cycle + 1) * period + k] = result[before + k] + share * (
                        result[here + k] - result[before + k]
                    )
            previous, at = at, at + 1 if at < 0 or at >= cycles - 1 else min(at + jump, cycles - 1)

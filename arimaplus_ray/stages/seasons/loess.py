"""LOESS on equally spaced points, as STL uses it (Cleveland, Cleveland, McRae and Terpenning, 1990)."""

import numpy as np
from numpy import int32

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
def _join(result: np.ndarray, jump: int) -> None:
    """Interpolate linearly between every `jump`-th point, and from the last of those to the end."""
    last = (result.size - 1) // jump * jump
    for offset in range(1, jump):
        share = offset / jump
        for at in range(0, last, jump):
            result[at + offset] = result[at] + share * (result[at + jump] - result[at])
    for t in range(last + 1, result.size - 1):
        result[t] = result[last] + (t - last) / (result.size - 1 - last) * (result[-1] - result[last])


@kernel
def _loess(values: np.ndarray, window: int, weights: np.ndarray, result: np.ndarray) -> None:
    n, half, jump = values.size, window // 2, jump_for(window)
    if window <= n:
        loess_weights(n, window, 1, half, weights)
        if window <= _SHORT_WINDOW:  # to fit every inner point side by side is quicker than to fit some, one by one
            weigh_cycles(values, 1, weights, result[half : n - half])
        else:
            for at in range((half + jump - 1) // jump * jump, n - half, jump):
                result[at] = dot(weights, values[at - half :])
    at = 0
    while at < n - 1 + jump:
        if half <= at < n - half:
            at += (n - half - at + jump - 1) // jump * jump  # past the inner points
        left = loess_weights(n, window, 1, min(at, n - 1), weights)
        result[min(at, n - 1)] = dot(weights, values[left:])
        at += jump
    _join(result, jump)


@kernel
def loess(values: np.ndarray, window: int, result: np.ndarray) -> None:
    """Smooth with local lines of an odd `window`, fitted at every `jump_for(window)`-th point and joined linearly."""
    _loess(values, window, np.empty(min(window, values.size)), result)


@kernel
def smooth_cycles(values: np.ndarray, period: int, window: int, degree: int, result: np.ndarray) -> None:
    """Smooth each cycle-subseries by LOESS. `result` is one cycle longer than `values` at each end."""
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

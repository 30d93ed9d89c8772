"""LOESS on equally spaced points, as STL uses it (Cleveland, Cleveland, McRae and Terpenning, 1990)."""

import numpy as np

from .jit import kernel
from .numerics import dot


@kernel
def loess_weights(n: int, window: int, degree: int, at: int, weights: np.ndarray) -> int:
    """Fill `min(window, n)` weights that estimate position `at` from `n` points; return the first point's index."""
    width = min(window, n)
    left = min(max(at - window // 2, 0), n - width)
    reach = max(at - left, left + width - 1 - at) + max(window - n, 0) // 2
    shrink = 1.0 / max(reach, 1)
    total = first = second = 0.0
    for i in range(width):
        distance = float(left + i - at)
        near = max(1.0 - abs(distance * shrink) ** 3, 0.0)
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
        weights[i] *= share * (1.0 + tilt * (left + i - at - centre))
    return left


@kernel
def jump_for(window: int) -> int:
    """Return the distance between fitted points. Fitting one in a tenth of a window keeps the cost linear."""
    return (window + 9) // 10


@kernel
def loess(values: np.ndarray, window: int, result: np.ndarray) -> None:
    """Smooth with local lines, fitted at every `jump_for(window)`-th point and joined linearly."""
    n, half, jump = values.size, window // 2, jump_for(window)
    weights = np.empty(min(window, n))
    centred = False
    previous = at = 0
    while True:
        inside = half <= at < n - half
        left = at - half if inside and centred else loess_weights(n, window, 1, at, weights)
        centred = inside
        result[at] = dot(weights, values[left:])
        if at > previous + 1:
            slope = (result[at] - result[previous]) / (at - previous)
            for t in range(previous + 1, at):
                result[t] = result[previous] + slope * (t - previous)
        if at == n - 1:
            return
        previous, at = at, min(at + jump, n - 1)


@kernel
def weigh_cycles(values: np.ndarray, period: int, weights: np.ndarray, result: np.ndarray) -> None:
    """Set `result[k]` to the weighted sum of `values[k]`, `values[k + period]`, ..."""
    if result.size <= weights.size:
        for k in range(result.size):
            total = 0.0
            for i in range(weights.size):
                total += weights[i] * values[k + i * period]
            result[k] = total
        return
    for k in range(result.size):
        result[k] = 0.0
    for i in range(weights.size):
        weight, cycle = weights[i], values[i * period :]
        for k in range(result.size):
            result[k] += weight * cycle[k]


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

"""How freely a seasonal pattern may vary, from cycle to cycle and from phase to phase: chosen out of sample."""

import math

import numpy as np

from .jit import kernel
from .loess import loess_weights, weigh_cycles
from .numerics import bridge, copied, minus, robust_scale
from .patterns import blur, phase_means

FIXED = 1_000_001  # a seasonal window so long that every cycle weighs the same
# Seasonal window, degree, and the factor on its error that makes a freer form earn its place.
_FORMS = ((FIXED, 0, 1.0), (31, 0, 1.0), (15, 0, 1.0), (9, 0, 1.01), (FIXED, 1, 1.03), (21, 1, 1.05))
_FEW_CYCLES_WINDOW = 15
_SCORED_POINTS = 300
_SMOOTH_FROM = 24
_SPIKE_SCORE = 4.5


@kernel
def choose_form(deviations: np.ndarray, period: int) -> tuple[int, int]:
    """Return the STL window and degree that would have predicted the latest cycles best from the ones before."""
    cycles = deviations.size // period
    if cycles < 5:
        return _FEW_CYCLES_WINDOW, 0
    scored = min(cycles - 3, max(_SCORED_POINTS // period, 5), 30)
    recent = deviations[deviations.size - min(cycles, 150) * period :]
    cycles = recent.size // period
    weights, predicted = np.empty(cycles), np.empty(period)
    best, choice = math.inf, (FIXED, 0)
    for window, degree, handicap in _FORMS:
        error = 0.0
        for cycle in range(cycles - scored, cycles):
            width = min(window, cycle)
            if cycle == cycles - scored or cycle <= window:
                loess_weights(cycle, window, degree, cycle, weights)
            weigh_cycles(recent[(cycle - width) * period :], period, weights[:width], predicted)
            for k in range(period):
                error += abs(recent[cycle * period + k] - predicted[k])
        if error * handicap < best:
            best, choice = error * handicap, (window, degree)
    return choice


@kernel
def _without(values: np.ndarray, period: int, spiky: np.ndarray) -> np.ndarray:
    result = copied(values)
    for k in range(period):
        if spiky[k]:
            for t in range(k, values.size, period):
                result[t] = math.nan
    bridge(result)
    return result


@kernel
def smooth_phases(seasonal: np.ndarray, deviations: np.ndarray, period: int) -> np.ndarray:
    """Smooth a long pattern across neighbouring phases, except for the spikes that repeat.

    A few years cannot pin down each of 365 days. The odd and the even cycles give two independent estimates of
    the pattern, and so an unbiased estimate of each window's error.
    """
    if period < _SMOOTH_FROM:
        return seasonal
    whole, counts = phase_means(deviations, period, 0, 1)
    odd, even = phase_means(deviations, period, 1, 2)[0], phase_means(deviations, period, 0, 2)[0]
    for pattern in (whole, odd, even):
        bridge(pattern)
    sharp_odd, sharp_even = minus(odd, blur(odd, period, 5)), minus(even, blur(even, period, 5))
    noise = robust_scale(minus(sharp_odd, sharp_even)) / 2.0
    spiky = np.zeros(period, np.bool_)
    for k in range(period):
        a, b = sharp_odd[k], sharp_even[k]
        spiky[k] = abs(a + b) > 2.0 * _SPIKE_SCORE * noise and abs(a - b) < 0.5 * abs(a + b)
    whole, odd, even = _without(whole, period, spiky), _without(odd, period, spiky), _without(even, period, spiky)

    best, chosen, window = math.inf, 1, 1
    while window <= period // 6:
        smooth, half, risk = blur(whole, period, window), blur(odd, period, window), 0.0
        for k in range(period):
            if counts[k] > 0.0:
                risk += smooth[k] * smooth[k] - 2.0 * half[k] * even[k]
        if risk < best:
            best, chosen = risk, window
        window = max(window + 2, (window * 3 // 2) | 1)
    if chosen == 1:
        return seasonal
    result = blur(_without(seasonal, period, spiky), period, chosen)
    for k in range(period):
        if spiky[k]:
            for t in range(k, result.size, period):
                result[t] = seasonal[t]
    return result

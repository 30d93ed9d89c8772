"""Choose out of sample how much to smooth a seasonal pattern, across cycles and across neighbouring phases."""

import math

import numpy as np

from ...kernels.jit import kernel
from ...kernels.numerics import bridge, copied, minus, robust_scale
from ..evidence import STRONG_Z
from .loess import loess_weights, weigh_cycles
from .patterns import blur, phase_means

FIXED = 1_000_001  # a seasonal window so long that every cycle weighs the same
_LONGEST_WINDOW = 201  # stands in for it beyond this many cycles
# Seasonal window, degree, and a penalty factor on the error of the more flexible forms.
_FORMS = ((FIXED, 0, 1.0), (31, 0, 1.0), (15, 0, 1.0), (9, 0, 1.01), (FIXED, 1, 1.03), (21, 1, 1.05))
_FEW_CYCLES_WINDOW = 15
_SCORED_POINTS = 300
_SMOOTH_FROM = 24
_MOST_SHRINKAGE = 0.6


@kernel
def choose_form(deviations: np.ndarray, period: int) -> tuple[int, int]:
    """Return the STL window and degree that would have predicted the latest cycles best from the ones before."""
    cycles = deviations.size // period
    if cycles < 5:
        return _FEW_CYCLES_WINDOW, 0
    scored = min(cycles - 3, max(_SCORED_POINTS // period, 5), 30)
    recent = deviations[deviations.size - min(cycles, _LONGEST_WINDOW + scored) * period :]
    cycles = recent.size // period
    weights, predicted = np.empty(cycles), np.empty(period)
    best, choice = math.inf, (FIXED, 0)
    for form, degree, handicap in _FORMS:
        window = min(form, _LONGEST_WINDOW) if cycles > _LONGEST_WINDOW else form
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
def _despiked(values: np.ndarray, period: int, spiky: np.ndarray) -> np.ndarray:
    result = copied(values)
    for k in range(period):
        if spiky[k]:
            for t in range(k, values.size, period):
                result[t] = math.nan
    bridge(result)
    return result


@kernel
def _repeated_spikes(odd: np.ndarray, even: np.ndarray) -> np.ndarray:
    """Mark the phases that stand out from their neighbours, alike in two independent estimates of a pattern."""
    period = odd.size
    sharp_odd, sharp_even = minus(odd, blur(odd, period, 5)), minus(even, blur(even, period, 5))
    noise = robust_scale(minus(sharp_odd, sharp_even)) / 2.0
    spiky = np.zeros(period, np.bool_)
    for k in range(period):
        a, b = sharp_odd[k], sharp_even[k]
        spiky[k] = abs(a + b) > 2.0 * STRONG_Z * noise and abs(a - b) < 0.5 * abs(a + b)
    return spiky


@kernel
def smooth_phases(seasonal: np.ndarray, deviations: np.ndarray, period: int, shrink: float) -> np.ndarray:
    """Smooth a long pattern across neighbouring phases, except for the spikes that repeat.

    A few years cannot pin down each of 365 days. The odd and the even cycles give two independent estimates of
    the pattern, and so an unbiased estimate of each window's error. They also show what share of the smoothed
    pattern is still noise, and `shrink` times that share is taken off.
    """
    whole, counts = phase_means(deviations, period, 0, 1)
    odd, even = phase_means(deviations, period, 1, 2)[0], phase_means(deviations, period, 0, 2)[0]
    for pattern in (whole, odd, even):
        bridge(pattern)
    spiky = _repeated_spikes(odd, even) if period >= _SMOOTH_FROM else np.zeros(period, np.bool_)
    whole, odd, even = _despiked(whole, period, spiky), _despiked(odd, period, spiky), _despiked(even, period, spiky)

    best, chosen, window, noise = math.inf, 1, 1, 0.0
    while window == 1 or (period >= _SMOOTH_FROM and window <= period // 6):
        smooth, half, other = blur(whole, period, window), blur(odd, period, window), blur(even, period, window)
        squares = shared = apart = 0.0
        for k in range(period):
            if counts[k] > 0.0:
                squares += smooth[k] * smooth[k]
                shared += half[k] * even[k]
                apart += (half[k] - other[k]) ** 2 / 4.0
        if squares - 2.0 * shared < best:
            best, chosen, noise = squares - 2.0 * shared, window, apart / squares if squares > 0.0 else 0.0
        window = max(window + 2, (window * 3 // 2) | 1)
    result = blur(_despiked(seasonal, period, spiky), period, chosen) if chosen > 1 else copied(seasonal)
    kept = 1.0 - min(shrink * noise, _MOST_SHRINKAGE)
    for t in range(result.size):
        result[t] *= kept
    for k in range(period):
        for t in range(k, result.size if spiky[k] else 0, period):
            result[t] = seasonal[t]
    return result

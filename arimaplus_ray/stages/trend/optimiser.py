"""A bounded quasi-Newton search for the ARMA parameters of greatest likelihood.

Gradients are central differences, evaluated side by side in SIMD lanes. The curvature is measured the same way at
the start, after a poor step, and whenever spare lanes make it free; between measurements BFGS updates it.
"""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.jit import kernel
from ...kernels.lanes import LANES
from ...kernels.numerics import solve_positive
from .likelihood import MAX_LAGS, POINT, deviance, evaluate, workspace

BOUND = 0.9995  # on each partial autocorrelation
MAX_PARAMETERS = 2 * MAX_LAGS
_DIFFERENCE = 1e-4
_LONGEST_STEP = 0.5
_TOLERANCE = 1e-3  # stop once a step promises less than this in -2 log-likelihood
_MAX_ITERATIONS = 60
_MAX_BACKTRACKS = 8


class Search(NamedTuple):
    """Scratch space, allocated once for many searches."""

    work: np.ndarray
    values: np.ndarray
    gradient: np.ndarray
    curvature: np.ndarray
    factor: np.ndarray
    step: np.ndarray
    trial: np.ndarray
    turn: np.ndarray


@kernel
def new_search() -> Search:
    """Allocate room for the largest model."""
    k = MAX_PARAMETERS
    values = np.empty(1 + 2 * k + k * (k - 1) // 2)
    return Search(
        workspace(), values, np.empty(k), np.empty((k, k)), np.empty((k, k)), np.empty(k), np.empty(k), np.empty(k)
    )


@kernel
def _probe(series: np.ndarray, p: int, q: int, with_mean: bool, point: np.ndarray, count: int, search: Search) -> None:
    """Evaluate the deviance at `count` finite-difference points: the centre, both sides of each axis, each pair."""
    k, work, values = p + q, search.work, search.values
    row, column = 1, 0
    for first in range(0, count, LANES):
        for i in range(k):
            for lane in range(LANES):
                work[POINT + i, lane] = point[i]
        used = min(LANES, count - first)
        for lane in range(used):
            number = first + lane
            if number > 2 * k:
                work[POINT + row, lane] += _DIFFERENCE
                work[POINT + column, lane] += _DIFFERENCE
                row, column = (row + 1, 0) if column + 1 == row else (row, column + 1)
            elif number > 0:
                work[POINT + (number - 1) // 2, lane] += _DIFFERENCE if number % 2 else -_DIFFERENCE
        evaluate(series, work, p, q, with_mean)
        for lane in range(used):
            values[first + lane] = deviance(work, lane, series.size, with_mean)


@kernel
def _measure_hessian(k: int, values: np.ndarray, curvature: np.ndarray) -> None:
    pair = 2 * k + 1
    for i in range(k):
        curvature[i, i] = (values[2 * i + 1] - 2.0 * values[0] + values[2 * i + 2]) / _DIFFERENCE**2
        for j in range(i):
            cross = (values[pair] - values[2 * i + 1] - values[2 * j + 1] + values[0]) / _DIFFERENCE**2
            curvature[i, j] = curvature[j, i] = cross
            pair += 1


@kernel
def _update_hessian(k: int, step: np.ndarray, turn: np.ndarray, curvature: np.ndarray, pushed: np.ndarray) -> bool:
    """Apply the BFGS update for a step that changed the gradient by `turn`; False if it would not stay convex."""
    along = bend = 0.0
    for i in range(k):
        pushed[i] = 0.0
        for j in range(k):
            pushed[i] += curvature[i, j] * step[j]
        along += turn[i] * step[i]
        bend += pushed[i] * step[i]
    if not (along > 0.0 and bend > 0.0):
        return False
    for i in range(k):
        for j in range(k):
            curvature[i, j] += turn[i] * turn[j] / along - pushed[i] * pushed[j] / bend
    return True


@kernel
def _choose_step(k: int, point: np.ndarray, search: Search) -> float:
    """Set the damped Newton step over the parameters that no bound holds, and return the decrease that it promises."""
    gradient, curvature, factor, step = search.gradient, search.curvature, search.factor, search.step
    damping = 0.0
    for _ in range(24):
        for i in range(k):
            held = abs(point[i]) >= BOUND and point[i] * gradient[i] < 0.0
            step[i] = 0.0 if held else -gradient[i]
            for j in range(i + 1):
                factor[i, j] = curvature[i, j]
            factor[i, i] += 1e30 if held else damping
        if solve_positive(factor, step, k):
            longest = promised = 0.0
            for i in range(k):
                longest = max(longest, abs(step[i]))
                promised -= 0.5 * step[i] * gradient[i]
            if longest <= _LONGEST_STEP:
                return promised
        damping = max(3.0 * damping, 0.02)
    return 0.0


@kernel
def maximise(series: np.ndarray, p: int, q: int, with_mean: bool, point: np.ndarray, search: Search) -> float:
    """Move `point` to a local maximum of the likelihood, and return the `deviance` there."""
    k = p + q
    values, gradient, step, trial, turn = search.values, search.gradient, search.step, search.trial, search.turn
    axes, whole = 1 + 2 * k, 1 + 2 * k + k * (k - 1) // 2
    count = whole
    _probe(series, p, q, with_mean, point, count, search)
    best = values[0]
    for _ in range(_MAX_ITERATIONS):
        for i in range(k):
            slope = (values[2 * i + 1] - values[2 * i + 2]) / (2.0 * _DIFFERENCE)
            if not math.isfinite(slope):
                return best
            turn[i], gradient[i] = slope - gradient[i], slope
        trusted = True
        if count == whole:
            _measure_hessian(k, values, search.curvature)
        else:
            trusted = _update_hessian(k, step, turn, search.curvature, trial)
        if not _choose_step(k, point, search) * series.size > _TOLERANCE:
            break
        count = whole if whole <= LANES or not trusted else axes
        length = 1.0
        for _ in range(_MAX_BACKTRACKS):
            for i in range(k):
                # The likelihood is flat at an MA bound and steep at an AR bound: approach either in stages.
                low, high = point[i] - 0.9 * (1.0 + point[i]), point[i] + 0.9 * (1.0 - point[i])
                trial[i] = min(max(point[i] + length * step[i], low, -BOUND), high, BOUND)
            _probe(series, p, q, with_mean, trial, count, search)
            if values[0] < best:
                break
            length *= 0.3
            count = whole
        if not values[0] < best:
            break
        best = values[0]
        for i in range(k):
            step[i], point[i] = trial[i] - point[i], trial[i]
    return best

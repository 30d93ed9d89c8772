"""A Kalman filter for each member of each series' trend.

An ARIMA model is linear, so its prediction is the stored forecast plus what it makes of the new points' departures
from that forecast. Each filter therefore starts at rest, and needs only its member's coefficients. The covariance of
its state is kept row by row, in units of the one-step variance. It is zero until a point is missing.
"""

import math

import numpy as np

from ..kernels.jit import kernel
from ..model.derived.members import Members

_NEGLIGIBLE = 1e-14


@kernel
def predict(members: Members, series: int, filters: np.ndarray) -> tuple[float, float]:
    """Return the departure that is expected next, and the variance of its error relative to the one-step variance."""
    expected, widening = 0.0, 1.0
    for k in range(members.offsets[series], members.offsets[series + 1]):
        if members.size[k]:
            expected += members.weight[k] * filters[members.starts[k]]
            widening += members.weight[k] * filters[members.starts[k] + members.size[k]]
    return expected, widening


@kernel
def _step(ar: np.ndarray, values: np.ndarray) -> None:
    """Multiply by the transition matrix, in place."""
    first = values[0]
    for i in range(values.size):
        values[i] = ar[i] * first + (values[i + 1] if i + 1 < values.size else 0.0)


@kernel
def _observe(
    ar: np.ndarray, gain: np.ndarray, state: np.ndarray, covariance: np.ndarray, seen: float, joint: np.ndarray
) -> None:
    """Take one Kalman step in place: update the state and its covariance with `seen`, unless that is NaN."""
    n, is_known, largest = state.size, not math.isnan(seen), 0.0
    error, variance = seen - state[0] if is_known else 0.0, 1.0 + covariance[0]
    for i in range(n):
        largest = max(largest, covariance[i * n + i])
    _step(ar, state)
    if is_known and largest < _NEGLIGIBLE:
        for i in range(n):
            state[i] += gain[i] * error
        return
    for j in range(n):
        _step(ar, covariance[j::n])
    for i in range(n):
        joint[i] = (covariance[i * n] + gain[i]) * is_known
        state[i] += joint[i] / variance * error
    for i in range(n):
        _step(ar, covariance[i * n : (i + 1) * n])
        for j in range(n):
            covariance[i * n + j] += gain[i] * gain[j] - joint[i] * joint[j] / variance


@kernel
def observe(members: Members, series: int, filters: np.ndarray, departure: float, scratch: np.ndarray) -> None:
    """Advance a series' Kalman filters by one point, updating them with its departure unless that is NaN."""
    for k in range(members.offsets[series], members.offsets[series + 1]):
        start, middle = members.starts[k], members.starts[k] + members.size[k]
        if middle > start:
            covariance = filters[middle : members.starts[k + 1]]
            _observe(members.ar[k], members.gain[k], filters[start:middle], covariance, departure, scratch)


@kernel
def _product(left: np.ndarray, right: np.ndarray, n: int) -> np.ndarray:
    """Multiply a square matrix by the transpose of another, or of a single row. All are given row by row."""
    columns = right.size // n
    result = np.zeros(n * columns)
    for i in range(n):
        for j in range(columns):
            for k in range(n):
                result[i * columns + j] += left[i * n + k] * right[j * n + k]
    return result


@kernel
def _carry(step: np.ndarray, covariance: np.ndarray, added: np.ndarray, n: int) -> None:
    """Replace the covariance P by T P T' + Q, where T is `step` and Q is `added`."""
    carried = _product(step, _product(step, covariance, n), n)
    for i in range(n * n):
        covariance[i] = carried[i] + added[i]


@kernel
def skip(members: Members, series: int, filters: np.ndarray, gap: int) -> None:
    """Advance a series' Kalman filters over `gap` missing points, by repeated squaring of the transition."""
    for k in range(members.offsets[series], members.offsets[series + 1]):
        start, n, left = members.starts[k], members.size[k], gap
        step, turned, added = np.zeros(n * n), np.zeros(n * n), np.empty(n * n)
        for i in range(n):
            for j in range(n):
                step[i * n + j] = turned[j * n + i] = members.ar[k, i] if j == 0 else 1.0 * (j == i + 1)
                added[i * n + j] = members.gain[k, i] * members.gain[k, j]
        while left and n:
            if left & 1:
                state = _product(step, filters[start : start + n], n)
                for i in range(n):
                    filters[start + i] = state[i]
                _carry(step, filters[start + n : members.starts[k + 1]], added, n)
            _carry(step, added, added, n)
            left, step, turned = left >> 1, _product(step, turned, n), _product(turned, step, n)

"""The trend's standard errors, which include parameter uncertainty as well as future shocks.

With the psi weights p, the variance h steps ahead is

    noise * (sum(p^2) + drift * sum(p)^2 + seasons) * (level ratio)^2 + 2.5 * variance among the members

`noise` is the one-step variance, and `Allowances` has the other terms. The level ratio lets the errors of a series
that is never negative grow and shrink with its forecast. As far as the members in logarithms have the weight, the
noise is a share of the forecast instead. A series that spanned a range R in n steps never gets a
standard error above R * sqrt(1 + h / n), plus the distance that its forecast has moved.
"""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.jit import kernel
from ...kernels.numerics import dot, mean, minus, value_range
from ..batch import Batch
from ..trend.ensemble import Blend
from ..trend.members import COMPOUND

_WEIGHT_IF_LOWER = 0.5  # recent noise that is above the usual counts in full; recent noise below it, this much
_LARGEST_LEVEL_RATIO = 3.0


class Allowances(NamedTuple):
    """The terms of the variance that other stages supply, for each series."""

    fitting: np.ndarray  # multiplies the noise; see `fitting_inflation`
    drift: np.ndarray
    seasons: np.ndarray
    follows_level: np.ndarray


@kernel
def _degrees_of_freedom(residuals: np.ndarray, variance: float) -> float:
    """Return the degrees of freedom of the Student's t with the residuals' kurtosis k: 4 + 6 / (k - 3)."""
    fourth = 0.0
    for t in range(residuals.size):
        fourth += (residuals[t] ** 2 / variance) ** 2
    fourth /= residuals.size
    return 4.0 + 6.0 / (fourth - 3.0) if fourth > 3.0 else math.inf


@kernel
def _weight_in_logs(members: np.ndarray) -> float:
    total = 0.0
    for member in members:
        total += member.weight * (member.method >= COMPOUND)
    return min(total, 1.0)


@kernel
def _relative_variance(values: np.ndarray, residuals: np.ndarray) -> float:
    """Return the mean square of the residuals as shares of the mean size of each value and its prediction."""
    total = 0.0
    for t in range(values.size):
        total += (2.0 * residuals[t] / (abs(values[t]) + abs(values[t] - residuals[t]) + 1e-300)) ** 2
    return total / values.size


@kernel
def calibrate(
    batch: Batch,
    values: np.ndarray,
    trend: np.ndarray,
    windows: np.ndarray,
    allowances: Allowances,
    blend: Blend,
    errors: np.ndarray,
) -> np.ndarray:
    """Write the standard error of each point of history and forecast to `errors`; return `_degrees_of_freedom`."""
    degrees = np.zeros(batch.fitted.size)
    for i in range(degrees.size):
        start, stop, n = batch.offsets[i], batch.offsets[i + 1], windows[i]
        end = start + batch.fitted[i]
        if errors[start] == 0.0:  # an exact fit
            continue
        residuals = minus(values[end - n + 1 : end], trend[end - n + 1 :])
        recent = residuals[n - 1 - min(max(n // 3, min(n - 1, 8)), 100) :]
        usual, lately = dot(residuals, residuals) / residuals.size, dot(recent, recent) / recent.size
        for t in range(start, end):
            errors[t] = math.sqrt(usual)
        degrees[i] = _degrees_of_freedom(residuals, usual)
        noise = (usual + (1.0 if lately > usual else _WEIGHT_IF_LOWER) * (lately - usual)) * allowances.fitting[i]

        level = max(mean(values[end - recent.size : end]), 0.0) + math.sqrt(noise)
        seen = value_range(values[end - n : end]) + math.sqrt(noise)
        in_logs = _weight_in_logs(blend.members[blend.offsets[i] : blend.offsets[i + 1]])
        log_noise = _relative_variance(values[end - recent.size : end], recent) * allowances.fitting[i]
        squares = total = previous = 0.0
        for t in range(end, stop):
            squares, total = squares + blend.response[t] ** 2, total + blend.response[t]
            growth = squares + allowances.drift[i] * total**2 + allowances.seasons[i]
            variance = noise * growth
            if allowances.follows_level[i]:
                variance *= min((max(trend[t], 0.0) + math.sqrt(noise)) / level, _LARGEST_LEVEL_RATIO) ** 2
            if in_logs > 0.0:
                proportional = log_noise * max(trend[t], 0.0) ** 2 * growth
                variance = variance ** (1.0 - in_logs) * proportional**in_logs
            variance += 2.5 * blend.disagreement[t]  # members share their data, so they differ less than they err
            widest = seen * math.sqrt(1.0 + (t - end) / n) + abs(trend[t] - trend[end])
            errors[t] = previous = max(min(math.sqrt(variance), widest), previous)
    return degrees

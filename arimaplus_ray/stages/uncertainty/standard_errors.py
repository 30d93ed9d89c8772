"""Standard errors that allow for everything that had to be estimated, not only for future shocks.

The constants were chosen on origins inside the training part of the benchmark sets, for coverage and interval
score. Each allowance fades with the length of the history, so a long, well-behaved series gets the textbook interval.
"""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.jit import kernel
from ...kernels.numerics import dot, mean, minus
from ..batch import Batch
from ..trend.ensemble import Blend

_TRUST_IN_CALM = 0.6  # noise that has grown lately is believed in full; a quiet spell, this much
_DISAGREEMENT = 2.5  # members share their data, so they differ less from each other than from the truth
_GROWTH_LIMITS = (0.7, 4.0)
_MOST_SCALING = 3.0


class Allowances(NamedTuple):
    """For each series: its `fitting_inflation`, its `drift_variance`, and the share of its data that seasons used."""

    fitting: np.ndarray
    drift: np.ndarray
    seasons: np.ndarray


@kernel
def _degrees_of_freedom(residuals: np.ndarray, variance: float) -> float:
    """Return those of the t that has the residuals' kurtosis k: 4 + 6 / (k - 3)."""
    fourth = 0.0
    for t in range(residuals.size):
        fourth += (residuals[t] ** 2 / variance) ** 2
    fourth /= residuals.size
    return 4.0 + 6.0 / (fourth - 3.0) if fourth > 3.0 else math.inf


@kernel
def calibrate(
    batch: Batch,
    values: np.ndarray,
    trend: np.ndarray,
    windows: np.ndarray,
    allowances: Allowances,
    blend: Blend,
    error: np.ndarray,
) -> np.ndarray:
    """Write the standard error of each point of history and forecast to `error`; return `_degrees_of_freedom`."""
    tails = np.zeros(batch.fitted.size)
    for i in range(tails.size):
        start, stop, n = batch.offsets[i], batch.offsets[i + 1], windows[i]
        end = start + batch.fitted[i]
        if error[start] == 0.0:  # an exact fit
            continue
        residuals = minus(values[end - n + 1 : end], trend[end - n + 1 :])
        recent = residuals[n - 1 - min(max(n // 3, min(n - 1, 8)), 100) :]
        variance, lately = dot(residuals, residuals) / residuals.size, dot(recent, recent) / recent.size
        for t in range(start, end):
            error[t] = math.sqrt(variance)
        tails[i] = _degrees_of_freedom(residuals, variance)
        variance += (1.0 if lately > variance else _TRUST_IN_CALM) * (lately - variance)
        variance *= allowances.fitting[i]

        cost = min(allowances.seasons[i], 0.5)
        growth = min(max(blend.growth[i], _GROWTH_LIMITS[0]), _GROWTH_LIMITS[1])
        level = mean(values[end - recent.size : end])
        shocks = carried = previous = 0.0
        for t in range(end, stop):
            shocks += blend.response[t] ** 2
            carried += blend.response[t]
            total = 1.0 + (shocks - 1.0) * growth + allowances.drift[i] * carried**2 + 2.0 * cost / (1.0 - cost)
            if level > 3.0 * math.sqrt(variance):  # the noise of a positive quantity grows with it
                total *= min(max(trend[t] / level, 1.0), _MOST_SCALING) ** 2
            error[t] = previous = max(math.sqrt(variance * total + _DISAGREEMENT * blend.disagreement[t]), previous)
    return tails

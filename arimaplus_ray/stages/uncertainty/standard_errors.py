"""Standard errors that allow for everything that had to be estimated, not only for future shocks.

The constants were chosen on origins inside the training part of the benchmark sets, for coverage and interval
score. Each allowance fades with the length of the history, so a long, well-behaved series gets the textbook interval.
"""

import math

import numpy as np

from ...kernels.jit import kernel
from ...kernels.numerics import dot, mean, minus
from ..batch import Batch
from ..trend.ensemble import Blend

_TRUST_IN_CALM = 0.6  # noise that has grown lately is believed in full; a quiet spell, this much
_FITTING_COST = 16.0  # points' worth of optimism in residuals that chose their own model
_DRIFT_DOUBT = 60.0  # points below which a slope is doubted more than its standard error says
_DISAGREEMENT = 2.5  # members share their data, so they differ less from each other than from the truth
_GROWTH_LIMITS = (0.7, 4.0)
_MOST_SCALING = 3.0


@kernel
def _tail(residuals: np.ndarray, variance: float) -> float:
    """Return degrees of freedom for Student's t: few for a short history, or for heavy-tailed residuals."""
    fourth = 0.0
    for t in range(residuals.size):
        fourth += (residuals[t] ** 2 / variance) ** 2
    fourth /= residuals.size
    return min(2.5 + residuals.size / 12.0, 4.0 + 6.0 / (fourth - 3.0) if fourth > 3.0 else math.inf)


@kernel
def calibrate(
    batch: Batch,
    values: np.ndarray,
    trend: np.ndarray,
    windows: np.ndarray,
    seasonal_cost: np.ndarray,
    blend: Blend,
    error: np.ndarray,
) -> np.ndarray:
    """Write each history's residual deviation and each forecast's standard error to `error`; return the tails.

    `seasonal_cost` is the share of a series' degrees of freedom that its seasons used.
    """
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
        tails[i] = _tail(residuals, variance)
        variance += (1.0 if lately > variance else _TRUST_IN_CALM) * (lately - variance)
        variance *= 1.0 + _FITTING_COST / n

        cost = min(seasonal_cost[i], 0.5)
        growth = min(max(blend.growth[i], _GROWTH_LIMITS[0]), _GROWTH_LIMITS[1])
        level = mean(values[end - recent.size : end])
        drift_doubt = min(1.0 + _DRIFT_DOUBT / n, 4.0) / n
        shocks = carried = previous = 0.0
        for t in range(end, stop):
            shocks += blend.response[t] ** 2
            carried += blend.response[t]
            total = 1.0 + (shocks - 1.0) * growth + drift_doubt * carried**2 + 2.0 * cost / (1.0 - cost)
            if level > 3.0 * math.sqrt(variance):  # the noise of a positive quantity grows with it
                total *= min(max(trend[t] / level, 1.0), _MOST_SCALING) ** 2
            error[t] = previous = max(math.sqrt(variance * total + _DISAGREEMENT * blend.disagreement[t]), previous)
    return tails

"""Forms of exponential smoothing, each written as the ARIMA model that it equals (Hyndman and Athanasopoulos, 9.10)."""

import math

import numpy as np

from ...kernels.jit import Record, kernel
from ...kernels.lanes import LANES
from ...kernels.numerics import magnitude
from .likelihood import POINT, deviance, evaluate

# The grids that are searched, with an entry for each lane. A damped trend has Holt's alpha and beta*, and phi.
_RATES = (0.02, 0.08, 0.17, 0.3, 0.45, 0.6, 0.8, 0.999)
_DAMPED = np.array(
    [
        (alpha, beta, phi)
        for phi in (0.85, 0.95)
        for alpha, beta in ((0.15, 0.1), (0.35, 0.15), (0.65, 0.2), (0.95, 0.4))
    ]
)


@kernel
def _likeliest_lane(steps: np.ndarray, drift: float, p: int, q: int, work: np.ndarray) -> int:
    """Return which of the ARMA(p, q) models in the workspace fits the `steps` less their `drift` best."""
    scaled, unit = np.empty(steps.size), 1.0 / (magnitude(steps) + abs(drift))
    for t in range(steps.size):
        scaled[t] = (steps[t] - drift) * unit
    evaluate(scaled, work, p, q, False)
    best, least = 0, math.inf
    for lane in range(LANES):
        fit = deviance(work, lane, steps.size, False)
        if fit < least:
            best, least = lane, fit
    return best


@kernel
def set_smoothing(rate: float, drift: float, model: Record) -> None:
    """Make `model` simple exponential smoothing with drift, which is an ARIMA(0,1,1)."""
    model.p, model.d, model.q, model.constant = 0, 1, 1, drift
    model.partials[0], model.ma[0] = 1.0 - rate, rate - 1.0


@kernel
def fit_smoothing(steps: np.ndarray, drift: float, work: np.ndarray, model: Record) -> None:
    """Make `model` the likeliest smoothing with this drift, for a series with these first differences."""
    for lane in range(LANES):
        work[POINT, lane] = 1.0 - _RATES[lane]
    set_smoothing(_RATES[_likeliest_lane(steps, drift, 0, 1, work)], drift, model)


@kernel
def _set_damped_trend(lane: int, model: Record) -> None:
    """Make `model` a damped trend of the grid, which is an ARIMA(1,1,2)."""
    alpha, beta, phi = _DAMPED[lane, 0], _DAMPED[lane, 1], _DAMPED[lane, 2]
    first, second = alpha + alpha * beta * phi - 1.0 - phi, (1.0 - alpha) * phi
    model.p, model.d, model.q, model.constant = 1, 1, 2, 0.0
    model.ar[0], model.ma[0], model.ma[1] = phi, first, second
    model.partials[0], model.partials[1], model.partials[2] = phi, -first / (1.0 + second), -second


@kernel
def fit_damped_trend(steps: np.ndarray, work: np.ndarray, model: Record) -> None:
    """Make `model` the likeliest damped trend (Gardner and McKenzie, 1985) for a series with these differences."""
    for lane in range(LANES):
        _set_damped_trend(lane, model)
        for k in range(3):
            work[POINT + k, lane] = model.partials[k]
    _set_damped_trend(_likeliest_lane(steps, 0.0, 1, 2, work), model)

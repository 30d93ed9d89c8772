"""What monitoring learns beside the filters: a changed level, a changed noise, and how heavy the tails are."""

import math
from statistics import NormalDist

import numpy as np

from ..distribution.student import degrees_of_freedom_for
from ..kernels.jit import Record, kernel

SCALE_FLOOR = 0.7  # of the stored standard error
_OUTLIER = 4.0  # standard errors
_CONFIRMATIONS = 2  # outliers in a row on one side, after which they are the new level
_SCALE_RATE = 0.002
_SCALE_CLIP = 3.0
_BIAS_RATE = 0.1
_BIAS_LIMIT = 1.2  # standard errors; about five times the spread of the running mean of unbiased errors
_OUTLIER_SHARE_RATE = 0.05
_OUTLIER_SHARE_LIMIT = 0.4  # the running share of outliers beyond which it is the scale that is wrong
_FAR = 3.2905  # the normal score of 0.999
_STRETCH_STEP, _SHRINKING = 0.15, 0.0001  # these balance where a little over one event in 1,000 rows is far
_MOST_STRETCH = 6.0
_ONE_EVENT = 3.0  # rows within which far errors count once

_KNEE = 2.0  # standard errors, beyond which the tails are stretched


def degrees_of_freedom_of(stretch: np.ndarray) -> np.ndarray:
    """Return the degrees of freedom of the t whose 99.99% interval is as wide as a series' learnt `stretch` says."""
    score, usual = NormalDist().inv_cdf(0.99995), NormalDist().inv_cdf(0.975)
    return degrees_of_freedom_for(_KNEE * (score / _KNEE) ** stretch / usual, 0.99995, 0.975)


@kernel
def normal_score(memory: Record, error: float, centre: float, spread: float) -> float:
    """Return an error in standard errors. A count's is first made symmetric, by the power 2/3 that suits a Poisson."""
    score = error / (spread + 1e-12 * abs(error) + 1e-300)
    skew = spread / (max(centre, spread * spread) + 1e-300) * memory.is_count
    if skew <= 1e-6:
        return score
    return math.copysign(1.5 / skew * (max(1.0 + skew * score, 0.0) ** (2.0 / 3.0) - 1.0) + skew / 6.0, error)


@kernel
def _follow_shift(memory: Record, error: float, is_outlier: bool) -> bool:
    """After two outliers in a row on one side, move the level to them. Tell whether that happened."""
    run = (memory.outlier_run * (memory.outlier_run * error > 0.0) + math.copysign(1.0, error)) * is_outlier
    has_shifted = abs(run) >= _CONFIRMATIONS
    memory.offset += error * has_shifted
    memory.outlier_run = run * (not has_shifted)
    return has_shifted


@kernel
def _follow_bias(memory: Record, error: float, spread: float, noise: float) -> None:
    """Move the level by the running mean error, once that is significant. Errors are in units of the `noise`."""
    memory.bias += _BIAS_RATE * (error - memory.bias)
    if abs(memory.bias) > _BIAS_LIMIT * spread:
        memory.offset, memory.bias = memory.offset + memory.bias * noise, 0.0


@kernel
def _follow_noise(memory: Record, square: float, is_outlier: bool) -> None:
    """Update the running error variance with a clipped squared error; raise it at once if outliers are frequent."""
    memory.outlier_share += _OUTLIER_SHARE_RATE * (is_outlier - memory.outlier_share)
    if memory.outlier_share > _OUTLIER_SHARE_LIMIT:
        memory.variance = max(memory.variance, square / _OUTLIER**2)
    clipped = min(square, _SCALE_CLIP**2 * memory.variance)
    memory.variance = max(memory.variance + _SCALE_RATE * (clipped - memory.variance), memory.lowest_variance)


@kernel
def adapt(memory: Record, error: float, noise: float, centre: float, factor: float) -> bool:
    """Update the level and the variance with one error, and tell whether it is an outlier, which the filters skip.

    `noise` is that of the point's phase. The prediction was `centre`, and `error` is without the season's `factor`.
    """
    is_outlier = abs(normal_score(memory, error * factor, centre, memory.spread * factor)) > _OUTLIER
    has_shifted = _follow_shift(memory, error, is_outlier)
    _follow_bias(memory, 0.0 if is_outlier else error / noise, memory.spread / noise, noise)
    _follow_noise(memory, (error / noise) ** 2 / memory.widening, is_outlier)
    return is_outlier and not has_shifted


@kernel
def learn_tails(memory: Record, score: float) -> None:
    """Adjust `stretch` until about one error in 1,000 exceeds _KNEE * (_FAR / _KNEE) ** stretch standard errors."""
    size = _KNEE * (abs(score) / _KNEE) ** (1.0 / float(memory.stretch)) if abs(score) > _FAR else 0.0
    is_far = size > _FAR
    change = min(size - _FAR, 1.0) * (is_far and memory.since_far >= _ONE_EVENT) * _STRETCH_STEP - _SHRINKING
    memory.stretch = min(max(memory.stretch * (1.0 + change), 1.0), _MOST_STRETCH)
    memory.since_far = 0.0 if is_far else min(memory.since_far + 1.0, _ONE_EVENT)

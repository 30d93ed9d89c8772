"""Find the steps that are factors: after them, the seasons and the noise have changed size with the level."""

import math
from typing import NamedTuple

import numpy as np

from ...calendars.units import DAY, WEEK
from ...kernels.jit import kernel
from ...kernels.numerics import copied, filled, minus, quantile, ramp
from ...kernels.sorting import first_at_or_after
from ..batch import Batch
from ..evidence import LEVEL_POINTS, SAME_LEVEL
from .steps import CHANGE

_MOST_BREAKS = 3
_SMALLEST, _SURELY_LARGE = 1.5, 2.0  # ratios of the levels. Below them, a shift does as well as a factor
_DOMINANT, _SURELY_DOMINANT = 1.5, 2.5  # times the next largest jump, in logarithms
_SPREAD_WINDOWS = 4
_NEGLIGIBLE = 1e-9  # of the largest value; a running sum of zeros keeps some rounding error


class Jump(NamedTuple):
    """The first point at a new level, the log ratio of the levels, and the share of that which is a factor."""

    at: int
    size: float
    weight: float


@kernel
def _window_means(values: np.ndarray, window: int) -> np.ndarray:
    """Return the mean of each `window` points in a row; NaN where it is not positive, or half are missing."""
    means, total, known, floor = np.empty(values.size - window + 1), 0.0, 0, 0.0
    for t in range(values.size):
        if not math.isnan(values[t]):
            total, known, floor = total + values[t], known + 1, max(floor, _NEGLIGIBLE * abs(values[t]))
        if t >= window and not math.isnan(values[t - window]):
            total, known = total - values[t - window], known - 1
        if t >= window - 1:
            means[t - window + 1] = total / known if 2 * known > window and total > floor else math.nan
    return means


@kernel
def _spread(values: np.ndarray) -> float:
    """Return a large but usual change from one point to the next, which holds both the seasons and the noise."""
    return quantile(minus(values[1:], values), 0.8, True)


@kernel
def _has_lasted(means: np.ndarray, t: int, window: int) -> float:
    """Return a weight for how far every later window has stayed away from the level before the jump at `t`."""
    size, least = math.log(means[t + window] / means[t]), 1.0
    for later in range(t + window, means.size):
        least = least if math.isnan(means[later]) else min(least, math.log(means[later] / means[t]) / size)
        if least < SAME_LEVEL:
            break
    return ramp(least, SAME_LEVEL, 2.0 * SAME_LEVEL)


@kernel
def _largest_rival(means: np.ndarray, ratios: np.ndarray, t: int) -> float:
    """Return the largest log ratio apart from that at `t`, but for distant jumps that went the same way and lasted."""
    window, rival = means.size - ratios.size, 1.0
    for other in range(ratios.size):
        size = max(ratios[other], 1.0 / ratios[other])
        if abs(other - t) >= window and size > rival:
            is_alike = abs(other - t) >= 2 * window and (ratios[other] > 1.0) == (ratios[t] > 1.0)
            rival = rival if is_alike and _has_lasted(means, other, window) > 0.0 else size
    return math.log(rival)


@kernel
def _agreement_of_points(values: np.ndarray, at: int, window: int, size: float) -> float:
    """Return a weight for how far single points are nearer the new level than the old: most, and the last two.

    Means alone would take one huge outlier for a step, and miss that a promotion has just ended.
    """
    nearer = count = 0
    last = before_last = 1.0
    for t in range(at, values.size):
        old = values[at - window + (t - at) % window]
        if values[t] > 0.0 and old > 0.0 and (t < at + _SPREAD_WINDOWS * window or t >= values.size - window):
            last, before_last = math.log(values[t] / old) / size, last
            nearer, count = nearer + (last > 0.5), count + 1
    return ramp(nearer / max(count, 1), 0.7, 0.9) * ramp(min(last, before_last), SAME_LEVEL, 2.0 * SAME_LEVEL)


@kernel
def _largest_jump(values: np.ndarray, window: int) -> Jump:
    """Return the largest ratio between the means of adjacent windows.

    It is weighted by its size, by how far it outdoes every other jump, by how far the series has stayed away from its
    old level, and by how far the spread has changed with it.
    """
    means = _window_means(values, window)
    ratios, highest, lowest, rise, fall = np.empty(means.size - window), 1.0, 1.0, 0, 0
    for t in range(ratios.size):
        ratios[t] = ratio = means[t + window] / means[t]
        highest, rise = (ratio, t) if ratio > highest else (highest, rise)
        lowest, fall = (ratio, t) if ratio < lowest else (lowest, fall)
    t = rise if highest * lowest > 1.0 else fall
    if max(highest, 1.0 / lowest) < _SMALLEST or t < window:
        return Jump(0, 0.0, 0.0)
    at, size = t + window, math.log(ratios[t])
    before, after = values[max(at - _SPREAD_WINDOWS * window, 0) : at], values[at : at + _SPREAD_WINDOWS * window]
    exponent = math.log((_spread(after) + 1e-300) / (_spread(before) + 1e-300)) / size
    weight = ramp(math.exp(abs(size)), _SMALLEST, _SURELY_LARGE) * _has_lasted(means, t, window)
    weight *= ramp(abs(size) / _largest_rival(means, ratios, t), _DOMINANT, _SURELY_DOMINANT)
    weight *= _agreement_of_points(values, at, window, size)
    return Jump(at, size, weight * ramp(exponent, 0.25, 0.75) * (t < ratios.size - 1))


@kernel
def _points_in(span: int, clock: np.ndarray) -> int:
    return max(first_at_or_after(clock, clock[0] + span), LEVEL_POINTS)


@kernel
def find_level_factors(batch: Batch, values: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each point's level relative to its series' latest, and a `CHANGE` for each step that makes it so.

    Windows are whole weeks, and then whole days, so that a season is no jump.
    """
    factors, changes, count = filled(values.size, 1.0), np.zeros(2 * _MOST_BREAKS * chosen.size, CHANGE), 0
    for i in chosen:
        start, end = batch.offsets[i], batch.offsets[i] + batch.fitted[i]
        history = copied(values[start:end])
        for span in (WEEK, DAY):
            window = _points_in(span, batch.clock[start:end])
            is_searched = history.size >= 3 * window and (span == WEEK or batch.step[i] < DAY)
            for _ in range(_MOST_BREAKS if is_searched else 0):
                at, size, weight = _largest_jump(history, window)
                if weight == 0.0:
                    break
                factor, change, count = math.exp(-size * weight), changes[count], count + 1
                change.series, change.begin, change.end = i, at, at
                change.level = _window_means(values[start + at - window : start + at], window)[0] * (1.0 / factor - 1.0)
                for t in range(at):
                    history[t], factors[start + t] = history[t] / factor, factors[start + t] * factor
                if weight < 1.0:
                    break
    return factors, changes[:count]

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
    at, size, rival, least = t + window, math.log(ratios[t]), 1.0, 1.0
    for other in range(ratios.size):
        if abs(other - t) >= window and not math.isnan(ratios[other]):
            rival = max(rival, ratios[other], 1.0 / ratios[other])
    for later in range(at, means.size):
        least = least if math.isnan(means[later]) else min(least, math.log(means[later] / means[t]) / size)
    before, after = values[max(at - _SPREAD_WINDOWS * window, 0) : at], values[at : at + _SPREAD_WINDOWS * window]
    exponent = math.log((_spread(after) + 1e-300) / (_spread(before) + 1e-300)) / size
    weight = ramp(math.exp(abs(size)), _SMALLEST, _SURELY_LARGE) * ramp(least, SAME_LEVEL, 2.0 * SAME_LEVEL)
    weight *= ramp(abs(size) / math.log(rival), _DOMINANT, _SURELY_DOMINANT)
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

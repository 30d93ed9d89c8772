"""A high-pass filter, which removes a column's trend, seasonal means and local level."""

import math
from typing import NamedTuple

import numpy as np

from ...calendars.units import DAY, WEEK
from ...kernels.jit import kernel
from ..batch import Batch
from ..evidence import LONGEST_HISTORY
from .design import detrended, phase_groups
from .forms import DAYS_FOR_WAVES

MEMORY_IN_DAYS = 3.0  # of the local level and of the day's pattern, below daily data
_DAILY_MEMORY, _COARSER_MEMORY = 10.0, 4.0  # in points


class Filter(NamedTuple):
    """The settings of the high-pass filter. `target` is NaN at the points that are left out."""

    target: np.ndarray
    groups: np.ndarray
    memory: float
    day: int  # the points from one day's to the same time of the next; 1 in daily and coarser data


@kernel
def filter_for(batch: Batch, i: int, target: np.ndarray, seasons: np.ndarray) -> Filter:
    """Return the filter for series `i`. The start of a very long `target` is left out, in place."""
    step = batch.step[i]
    for t in range(target.size - LONGEST_HISTORY):
        target[t] = math.nan
    memory = MEMORY_IN_DAYS * DAY / step if step < DAY else _DAILY_MEMORY if step < WEEK else _COARSER_MEMORY
    day = DAY // step if DAY % step == 0 and target.size * step >= DAYS_FOR_WAVES * DAY else 1
    return Filter(target, phase_groups(batch, i, target, seasons), min(memory, max(target.size / 6.0, 3.0)), day)


@kernel
def local_level(values: np.ndarray, target: np.ndarray, memory: float) -> np.ndarray:
    """Return the two-sided exponentially weighted mean around each point, skipping those where `target` is NaN."""
    sums, counts, fade = np.zeros(values.size), np.zeros(values.size), 1.0 - 1.0 / memory
    for backward in range(2):
        total = count = 0.0
        for number in range(values.size):
            t = values.size - 1 - number if backward else number
            known = not math.isnan(target[t])
            own = values[t] if known else 0.0
            total, count = fade * total + own, fade * count + known
            sums[t], counts[t] = sums[t] + total - own / 2.0, counts[t] + count - known / 2.0
    for t in range(values.size):
        sums[t] /= counts[t] + 1e-300
    return sums


@kernel
def high_pass(column: np.ndarray, by: Filter) -> np.ndarray:
    """Return a column less its linear trend, seasonal means, local level and local daily pattern."""
    rest = detrended(column, by.target, by.groups, 1.0)
    level = local_level(rest, by.target, by.memory)
    for t in range(rest.size):
        rest[t] = 0.0 if math.isnan(by.target[t]) else rest[t] - level[t]
    for phase in range(by.day if by.day > 1 else 0):  # the day's pattern drifts, as the level does
        level = local_level(rest[phase :: by.day], by.target[phase :: by.day], MEMORY_IN_DAYS)
        for k in range(level.size):
            rest[phase + k * by.day] -= level[k] * (not math.isnan(by.target[phase + k * by.day]))
    return rest

"""The features of the profile regression: smoothed levels over several spans, and smoothed seasonal profiles.

Each feature uses only past data, so any point of the history can serve as a forecast origin.
"""

from typing import NamedTuple

import numpy as np

from ...kernels.jit import kernel
from ...kernels.lanes import LANES, load_from, save_at
from ...kernels.numerics import add_scaled, copied, minus
from ...kernels.sorting import first_at_or_after

# Memories, in cycles of the season concerned.
_QUICK, _SLOW = 3.5, 14.0
_LONG_LEVELS = (56.0, 500.0)
_RECENT_SHARE = 1.0 / 12.0
_CLIP = 0.5  # of the mean absolute change; a profile moves no further at a time, and so follows the median
_CLIP_GAIN = 1.6  # makes up for the speed that clipping takes
_SKIPPED_CYCLES = 7  # a phase that is closed for longer than this starts afresh
LEVELS, FIRST_SHAPES, SHAPES = 9, 3, 5
# The weights that the regression starts from: the mean of a few levels, plus the mean profiles.
PRIOR = np.array([0.3, 0.3, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.5, 0.5, 0.0, 0.3, 0.3])


class Season(NamedTuple):
    """`earlier[t]` is the point of `t`'s phase in the cycle before, or -1. A cycle has about `period` points."""

    earlier: np.ndarray
    period: int
    regular: bool  # whether that is always `period` points back


class Features(NamedTuple):
    """`levels[t]` are read at the origin, and `shapes[t]` at the last point of the target's phase before it.

    Levels are relative to `base`. The first `FIRST_SHAPES` belong to the `first` season, the rest to the `second`.
    """

    base: np.ndarray
    levels: np.ndarray
    shapes: np.ndarray
    volatility: np.ndarray  # the recent size of the errors of the plain profile
    first: Season
    second: Season


@kernel
def season_of(clock: np.ndarray, length: int) -> Season:
    """Link each point to its phase a cycle earlier, across closures and clock changes. A length of 0 is one point."""
    period = max(first_at_or_after(clock, clock[0] + length), 1)
    earlier, regular = np.empty(clock.size, np.int64), True
    for t in range(clock.size):
        earlier[t] = max(t - period, -1)
        if length and t >= period and clock[t] - clock[t - period] != length:
            earlier[t], regular = -1, False
            for cycles in range(_SKIPPED_CYCLES, 0, -1):
                at = first_at_or_after(clock[:t], clock[t] - cycles * length)
                earlier[t] = at if clock[at] == clock[t] - cycles * length else earlier[t]
    return Season(earlier, period, regular)


@kernel
def last_in_phase(season: Season, origin: int, target: int) -> int:
    """Return the last point up to `origin` that has the phase of `target`; the origin if there is none."""
    if season.regular:
        target -= int((target - origin - 0.5) / season.period + 1.0) * season.period
    while target > origin:
        target = season.earlier[target]
    return target if target >= 0 else origin


@kernel
def _running_mean(values: np.ndarray, window: int) -> np.ndarray:
    result, total, share = np.empty(values.size), 0.0, 1.0
    for t in range(values.size):
        total += values[t] - (values[t - window] if t >= window else 0.0)
        share = 1.0 / (t + 1) if t < window else share
        result[t] = total * share
    return result


@kernel
def _smoothed(values: np.ndarray, memory: float) -> np.ndarray:
    """Smooth exponentially; until `memory` points have passed, take their mean."""
    result, total, young = np.empty(values.size), 0.0, min(int(memory), values.size)
    for t in range(young):
        total += values[t]
        result[t] = total / (t + 1)
    level, rate = total / young, 1.0 / memory
    kept = 1.0 - rate
    for t in range(young, values.size - 1, 2):  # two at a time, since each level waits for the one before
        result[t] = kept * level + rate * values[t]
        result[t + 1] = level = kept * kept * level + rate * (kept * values[t] + values[t + 1])
    if (values.size - young) % 2:
        result[-1] = kept * level + rate * values[-1]
    return result


@kernel
def _profile(values: np.ndarray, season: Season, memory: float) -> np.ndarray:
    """Return each phase's value, smoothed exponentially across cycles with clipped updates."""
    result, sizes = copied(values), np.zeros(values.size)
    for start in range(season.period, values.size, season.period):
        cycle = start // season.period
        rate = max(1.0 / memory, 1.0 / (cycle + 1)) * (_CLIP_GAIN if cycle > memory else 1.0)
        size_rate, clip = max(1.0 / max(memory, 4.0), 1.0 / cycle), _CLIP if cycle > 1 else 1.0
        for t in range(start, min(start + season.period, values.size)):
            before = season.earlier[t]
            if before >= 0:
                change = values[t] - result[before]
                sizes[t] = sizes[before] + size_rate * (abs(change) - sizes[before])
                result[t] = result[before] + rate * min(max(change, -clip * sizes[t]), clip * sizes[t])
    return result


@kernel
def _expected_shape(quick: np.ndarray, slow: np.ndarray, season: Season) -> np.ndarray:
    """Return the mean of two shapes, as it stood a cycle before each point."""
    result = np.empty(quick.size)
    for t in range(result.size):
        before = season.earlier[t] if season.earlier[t] >= 0 else t
        result[t] = 0.5 * (quick[before] + slow[before])
    return result


@kernel
def _set_column(table: np.ndarray, column: int, values: np.ndarray) -> None:
    for t in range(values.size):
        table[t, column] = values[t]


@kernel
def running_features(values: np.ndarray, first: Season, second: Season) -> Features:
    """Return the features of a history. It has a `second` season if that one's period is the longer."""
    n, period, recent = values.size, first.period, max(first.period * _RECENT_SHARE, 2.0)
    levels, shapes = np.zeros((n, LEVELS)), np.zeros((n, SHAPES))
    last_cycle = _running_mean(values, period)
    base, slow_level = _smoothed(last_cycle, _QUICK * period), _smoothed(last_cycle, _SLOW * period)
    quick, slow = minus(_profile(values, first, _QUICK), base), minus(_profile(values, first, _SLOW), slow_level)
    adjusted = minus(values, _expected_shape(quick, slow, first))
    long, longest = _smoothed(last_cycle, _LONG_LEVELS[0] * period), _smoothed(last_cycle, _LONG_LEVELS[1] * period)
    for column, level in enumerate(
        (last_cycle, slow_level, long, longest, adjusted, _smoothed(adjusted, recent), values)
    ):
        for t in range(n):
            levels[t, column] = level[t] - base[t]
    for column, shape in enumerate((quick, slow, minus(values, last_cycle))):
        _set_column(shapes, column, shape)
    errors = minus(adjusted, last_cycle if period > 1 else base)
    if second.period > period:
        quick, slow = _profile(adjusted, second, _QUICK), _profile(adjusted, second, _SLOW)
        for column, shape in enumerate((quick, slow)):
            add_scaled(shape, _running_mean(shape, second.period), -1.0)
            _set_column(shapes, FIRST_SHAPES + column, shape)
        # The recent levels hold some of the second season, which these two let the regression take out.
        expected = _expected_shape(quick, slow, second)
        _set_column(levels, LEVELS - 2, _smoothed(expected, recent))
        _set_column(levels, LEVELS - 1, _running_mean(expected, period))
    for t in range(n):
        errors[t] = abs(errors[t])
    return Features(base, levels, shapes, _smoothed(errors, max(period, 10.0)), first, second)


@kernel
def read_features(features: Features, origin: int, target: int, row: np.ndarray) -> None:
    """Fill `row` with what is known of `target` at `origin`: the levels, then the shapes."""
    save_at(row, 0, load_from(features.levels[origin], 0))
    for k in range(LANES, LEVELS):
        row[k] = features.levels[origin, k]
    first, second = last_in_phase(features.first, origin, target), last_in_phase(features.second, origin, target)
    for k in range(SHAPES):
        row[LEVELS + k] = features.shapes[first if k < FIRST_SHAPES else second, k]

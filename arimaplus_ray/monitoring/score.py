"""A row's alert score: the largest of four ratios, each of which reaches 1 where it would alert.

    jump      |error| / max(4 sd + 1.25 usual peak, 0.3 |predicted move|)
    record    how far the value lies outside all earlier ones, over the median error + 2% of their range
    drift     |running mean departure| / (3 max(forecast's standard error, how far that mean has wandered before))
    stuck     the run of equal values, over twice the longest earlier one

A jump counts in full. The others only say that something is new, so they count only from 1 on, by their 25th root.
The constants of the first two were tuned on labelled metrics; docs/benchmarks.md says how.
"""

import math
from typing import NamedTuple

from ..calendars.units import SECOND
from ..kernels.jit import Record, kernel
from .memory import DIP, LEVEL_SHIFT, SPIKE, STUCK

_NOISE, _PEAK, _MOVE = 4.0, 1.25, 0.3
_SECOND_ROW = 0.3  # of the last row's error, which counts too as far as this row's confirms it
_MOVE_ROWS = 8.0  # a predicted move is measured from a running mean of so many values
_PEAK_ROWS = 300.0  # in a block, at a row a minute; with the square root of the step, they get fewer
_PEAK_BLOCKS = 4.0  # the usual peak is a running mean of the blocks' largest errors
_LONG_BLOCKS, _LONG_SHARE = 40.0, 0.7  # it is no less than that share of a longer such mean
_MOST_LEARNT = 20.0  # times the error that alerts, so that a disaster hides later faults only for a while
_GARBAGE = 100.0  # times the largest value so far; such a value or error teaches nothing
_RECORD_SHARE = 0.02
_MEDIAN_RATE = 0.02  # by which a running median moves towards each value
_RECORD_SCORE, _YOUNG_ROWS = 2.0, 250.0  # a record must be 2 + 250 / rows standard errors from its prediction
_DRIFT = 3.0
_STUCK_ROWS, _STUCK_USUAL = 6.0, 30.0  # a run must also last 6 rows more, and 30 times the usual run
_FEWEST_CHANGES = 16.0
_ROOT = 0.04
NORMAL_ROWS = 16.0  # in the running mean departure


class Row(NamedTuple):
    """One row on the fitted scale."""

    value: float
    error: float  # from the prediction one step before
    spread: float  # the standard deviation of that error
    score: float  # the error in those, without the skew of a count
    departure: float
    factor: float  # what a departure of 1 is in values
    forecast_error: float  # the standard error of the model's forecast


class Surprise(NamedTuple):
    """A ratio that alerts from 1 on, its kind, and the signed size of the change behind it."""

    ratio: float
    kind: int
    change: float


@kernel
def block_rows(step: int) -> int:
    """Return how many rows of this step make a block."""
    return max(int(_PEAK_ROWS / math.sqrt(step / (60 * SECOND))), 4)


@kernel
def _rounding(memory: Record, row: Row) -> float:
    return 1e-6 * max(abs(row.value), memory.highest, -memory.lowest) + 1e-300


@kernel
def _size(row: Row) -> float:
    """Return the size of the error. For a count, a fall weighs more than it measures."""
    return max(abs(row.error), abs(row.score) * row.spread)


@kernel
def _limit(memory: Record, row: Row, spread: float) -> float:
    """Return the error that alerts."""
    return _NOISE * spread + _PEAK * max(memory.usual_peak, _LONG_SHARE * memory.lasting_peak) + _rounding(memory, row)


@kernel
def _jump(memory: Record, row: Row) -> float:
    size, move = _size(row), abs(row.value - row.error - memory.smoothed_value)
    return (size + _SECOND_ROW * min(size, memory.last_error)) / max(_limit(memory, row, row.spread), _MOVE * move)


@kernel
def _record(memory: Record, row: Row, calm_spread: float) -> Surprise:
    """What is too far out to be learnt would be a record again and again, so it is none."""
    beyond = max(row.value - memory.highest, memory.lowest - row.value, 0.0)
    beyond *= abs(row.error) <= _MOST_LEARNT * _limit(memory, row, calm_spread)
    share = beyond / (memory.typical_error + _RECORD_SHARE * (memory.highest - memory.lowest) + _rounding(memory, row))
    needed, drift = _RECORD_SCORE + _YOUNG_ROWS / (memory.rows + 1.0), (row.departure - memory.accepted) * row.factor
    sudden = min(share, abs(row.score) / needed)
    gradual = min(share, abs(drift) / (needed * max(row.forecast_error, row.spread) + 1e-300))
    if gradual > sudden and sudden < 1.0:
        return Surprise(gradual, LEVEL_SHIFT, drift)
    return Surprise(sudden, SPIKE if row.error > 0.0 else DIP, row.error)


@kernel
def _drift(memory: Record, row: Row) -> Surprise:
    """The row itself must be as far out as the running mean, so that it is an anomaly too."""
    drift, own = (memory.normal - memory.accepted) * row.factor, (row.departure - memory.accepted) * row.factor
    limit = _DRIFT * max(row.forecast_error, row.spread, memory.wander) + _rounding(memory, row)
    return Surprise(min(abs(drift), abs(own)) * (drift * own > 0.0) / limit, LEVEL_SHIFT, own)


@kernel
def _stuck(memory: Record, row: Row) -> Surprise:
    usual = max((memory.rows - memory.repeats) / (memory.changes + 1.0) - 1.0, 0.0)
    needed = _STUCK_ROWS + max(2.0 * memory.most_repeats, _STUCK_USUAL * usual)
    is_repeat = row.value == memory.last_value and memory.changes >= _FEWEST_CHANGES
    return Surprise((memory.repeats + 1.0) / needed * is_repeat, STUCK, (row.departure - memory.normal) * row.factor)


@kernel
def distance_from_normal(memory: Record, row: Row, calm_spread: float) -> Surprise:
    """Return the score that a row would have, had the series jumped there from its normal."""
    gap = (row.departure - memory.normal) * row.factor
    return Surprise(abs(gap) / _limit(memory, row, calm_spread), LEVEL_SHIFT, gap)


@kernel
def surprise(memory: Record, row: Row, calm_spread: float) -> Surprise:
    """Return a row's score, from what the rows before it have taught."""
    found = Surprise(_jump(memory, row), SPIKE if row.error > 0.0 else DIP, row.error)
    for other in (_record(memory, row, calm_spread), _drift(memory, row), _stuck(memory, row)):
        ratio = other.ratio**_ROOT if other.ratio >= 1.0 else 0.0
        found = Surprise(ratio, other.kind, other.change) if ratio > max(found.ratio, 0.0) else found
    return found


@kernel
def learn(memory: Record, row: Row, calm_spread: float, block: int) -> None:
    """Learn a row's error and value. `calm_spread` is its spread as it was before any open incident."""
    most = _MOST_LEARNT * _limit(memory, row, calm_spread) if memory.rows >= block else math.inf
    believable = _GARBAGE * max(memory.highest, -memory.lowest)
    if memory.rows >= _FEWEST_CHANGES and 0.0 < believable < max(abs(row.error), abs(row.value)):
        most = -1.0
    if memory.rows == 0:
        memory.lowest = memory.highest = memory.smoothed_value = row.value
    if abs(row.error) <= most:
        memory.lowest, memory.highest = min(memory.lowest, row.value), max(memory.highest, row.value)
    memory.smoothed_value += (min(max(row.value, memory.lowest), memory.highest) - memory.smoothed_value) / _MOVE_ROWS
    median, rate = (
        max(memory.typical_error, _MEDIAN_RATE * calm_spread),
        max(_MEDIAN_RATE, 0.5 / math.sqrt(memory.rows + 1)),
    )
    memory.typical_error = median * (1.0 + math.copysign(rate, abs(row.error) - median))
    memory.last_error, memory.rows = _size(row), memory.rows + 1
    memory.block_peak = max(memory.block_peak, min(_size(row), most))
    if memory.rows <= block:
        memory.usual_peak = memory.block_peak
    if memory.rows % block == 0:
        memory.usual_peak += (memory.block_peak - memory.usual_peak) / min(memory.rows // block, _PEAK_BLOCKS)
        memory.lasting_peak += (memory.block_peak - memory.lasting_peak) / min(memory.rows // block, _LONG_BLOCKS)
        memory.block_peak = 0.0
    if row.value == memory.last_value:
        memory.repeats += 1.0
    else:
        memory.most_repeats = max(memory.most_repeats, memory.repeats)
        memory.last_value, memory.changes, memory.repeats = row.value, memory.changes + 1.0, 0.0

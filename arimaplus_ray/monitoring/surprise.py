"""A row's alert score: the largest of several tests, each a ratio of what is seen now to what would alert.

A jump is compared with the series' usual peaks, so that a large one alerts even if it is not the first. The other tests
(the error, level shifts, the noise, new values, stuck values) are compared with the series' own records.
"""

import math
from typing import NamedTuple

from ..distribution.student import MIN_ERROR_SCALE
from ..kernels.jit import Record, kernel
from .memory import (
    DIP,
    ERROR,
    LEVEL_SHIFT,
    LONG_WINDOW,
    NOISE_CHANGE,
    QUICK_SHIFT,
    RANGES,
    ROUGHNESS,
    SHORT_WINDOW,
    SLOW_SHIFT,
    SMOOTHNESS,
    SPIKE,
    STUCK,
    VIEWS,
)

# Lengths are in rows.
_FEWEST_ROWS = 8
_TYPICAL_ROWS = 3000.0
_PEAK_ROWS, _PEAK_BLOCKS = 300, 6.0  # the usual peak is a mean over blocks
_RECORD_ROWS = 16  # a record takes effect after one or two such blocks, so that an event is not held against itself
_RECORD_HALF_LIFE = 7000.0
_MEAN_ROWS = (4.0, 32.0, 16.0, 128.0)  # for each view of a shift: a recent mean, and the one that it is compared with
_SETTLING_ROWS = (
    20.0,
    200.0,
    500.0,
    60.0,
    60.0,
)  # for each view, the history with which its record still counts double
_LAST_COUNT = 4_800_000.0  # a multiple of every block, which a float32 still counts exactly
# What a view must exceed: so many times its typical size, plus so many times its usual peak or its record.
_PAIR_TYPICAL = 4.5
_PAIR_PEAK = 0.75
_LONE_TYPICAL = 7.5
_LONE_PEAK = 2.5
_RECORD_TYPICAL = 0.6
_RECORD_TIMES = 1.25
_NEW_VALUE_NOISE = 4.0  # typical jumps
_NEW_VALUE_SHARE = 0.012  # of the span of all values
_STUCK_ROWS = 6.0  # beyond twice the longest earlier run, or
_STUCK_USUAL = 30.0  # times the usual one
_SEASON_SLACK = 2.0  # times what the season adds to a typical move
_SMALLEST_SHIFT = 0.5  # typical jumps
_RARE_SCORE = 3.8  # standard errors, below which no single row is new
_ROOT = 0.2  # of a ratio to a record
_PEAK_GROWTH = 7.0  # usual peaks, beyond which a row without precedent teaches nothing more
_LARGEST_PRECEDENT = 25.0  # times the largest so far, beyond which it is not even a precedent


class Row(NamedTuple):
    """One row on the fitted scale."""

    value: float
    error: float
    score: float  # the error in standard errors, without the skew of a count
    departure: float  # from the stored forecast, which does not follow the rows
    slack: float  # how many times its usual size the error may have, since points were missing


class Surprise(NamedTuple):
    """A ratio that is worth noticing from 1 on, its kind, and the signed size of the change behind it."""

    ratio: float
    kind: int
    change: float


@kernel
def _running_mean(mean: float, value: float, rows: float, seen: float) -> float:
    """Return a running mean after one more value: plain at first, then exponential with a memory of `rows`."""
    return mean + (value - mean) / min(rows, seen + 1.0)


@kernel
def _size_cap(memory: Record) -> float:
    """Return the cap on one row's size in the running statistics, so that one disaster hides no later fault."""
    usual = memory.usual_peak if memory.rows >= _PEAK_ROWS else _PAIR_TYPICAL * memory.typical_jump
    cap = max(_PEAK_GROWTH * usual, memory.largest_peak)
    return cap if cap > 0.0 and memory.rows >= _FEWEST_ROWS else math.inf


@kernel
def _learn_jump(memory: Record, jump: float) -> None:
    """Update the series' typical jump, its latest jump, and its usual and largest peak over blocks of rows."""
    cap = _size_cap(memory) if memory.rows >= _PEAK_ROWS else math.inf
    memory.typical_jump = _running_mean(memory.typical_jump, min(jump, cap), _TYPICAL_ROWS, memory.rows)
    memory.block_peak, memory.since_jump = max(memory.block_peak, jump), memory.since_jump + 1.0
    if jump >= memory.recent_jump or memory.since_jump >= _FEWEST_ROWS:
        memory.recent_jump, memory.since_jump = jump, 0.0
    if int(memory.rows + 1.0) % _PEAK_ROWS == 0:
        usual, peak = math.sqrt(memory.usual_peak), math.sqrt(min(memory.block_peak, cap))
        memory.usual_peak = _running_mean(usual, peak, _PEAK_BLOCKS, memory.rows // _PEAK_ROWS) ** 2
        faded, most = (
            memory.largest_peak * 0.5 ** (_PEAK_ROWS / _RECORD_HALF_LIFE),
            _LARGEST_PRECEDENT * max(memory.usual_peak, memory.largest_peak),
        )
        memory.largest_peak = max(faded, min(memory.block_peak, most))
        memory.block_peak = 0.0


@kernel
def _jump(memory: Record, row: Row, tiny: float) -> float:
    """Return a row's jump over the size that would alert: the lesser of its error and its move from recent values."""
    move, season = (
        abs(row.value - memory.smoothed_value) if memory.rows else 0.0,
        memory.typical_move - memory.typical[ROUGHNESS],
    )
    jump = min(abs(row.error) / row.slack, move + _SEASON_SLACK * max(season, 0.0))
    memory.typical_move = _running_mean(
        memory.typical_move, min(move, 10.0 * _size_cap(memory)), _TYPICAL_ROWS, memory.rows
    )
    typical, peak = memory.typical_jump + tiny, memory.usual_peak if memory.rows >= _PEAK_ROWS else memory.block_peak
    pair = min(jump, memory.recent_jump) / (_PAIR_TYPICAL * typical + _PAIR_PEAK * peak)
    memory.smoothed_value = _running_mean(memory.smoothed_value, row.value, SHORT_WINDOW, memory.rows)
    _learn_jump(memory, jump)
    return max(pair, jump / (_LONE_TYPICAL * typical + _LONE_PEAK * peak))


@kernel
def _against_record(memory: Record, view: int, size: float, tiny: float) -> float:
    """Return a statistic's `size` over the size that would break its record, and remember it for later records."""
    record = max(memory.record[view], _RARE_SCORE * (view == ERROR))
    caution = 1.0 + _SETTLING_ROWS[view] / (memory.rows + 1.0)  # the fewer rows, the easier a record is to break
    needed = _RECORD_TYPICAL * memory.typical[view] + _RECORD_TIMES * caution * record + tiny
    memory.typical[view] = _running_mean(
        memory.typical[view], min(size, _PEAK_GROWTH * needed) if view == ERROR else size, _TYPICAL_ROWS, memory.rows
    )
    memory.fresh[view] = max(
        memory.fresh[view], min(size, _LARGEST_PRECEDENT * max(needed, memory.largest[view])) if view == ERROR else size
    )
    return size / needed if view == ERROR or memory.rows > 8 * _RECORD_ROWS else 0.0


@kernel
def _age_records(memory: Record) -> None:
    """At a block's end, decay each statistic's record, which is the second largest of the blocks' peaks."""
    fading = 0.5 ** (_RECORD_ROWS / _RECORD_HALF_LIFE)
    for view in range(VIEWS if int(memory.rows) % _RECORD_ROWS == 0 else 0):
        memory.record[view] = max(memory.record[view] * fading, min(memory.previous[view], memory.largest[view]))
        memory.largest[view] = max(memory.largest[view] * fading, memory.previous[view])
        memory.previous[view], memory.fresh[view] = memory.fresh[view], 0.0


@kernel
def _stronger(one: Surprise, other: Surprise) -> Surprise:
    return other if other.ratio > one.ratio else one


@kernel
def _shift(memory: Record, view: int, row: Row, tiny: float) -> Surprise:
    """Test for a level shift: the gap between a short and a long running mean, relative to its record."""
    at, means, cap = 2 * (view - QUICK_SHIFT), memory.means, _size_cap(memory)
    departure = min(max(row.departure, means[at] - cap), means[at] + cap)
    means[at] = _running_mean(means[at], departure, _MEAN_ROWS[at], memory.rows)
    shift = means[at] - means[at + 1] if memory.rows else 0.0
    means[at + 1] = _running_mean(means[at + 1], departure, _MEAN_ROWS[at + 1], memory.rows)
    return Surprise(
        _against_record(memory, view, abs(shift), tiny + _SMALLEST_SHIFT * memory.typical_jump) / row.slack,
        LEVEL_SHIFT,
        shift,
    )


@kernel
def _noise_change(memory: Record, row: Row, tiny: float) -> Surprise:
    """Test for a rise or a fall of the running mean absolute error, relative to its record."""
    size, typical = min(abs(row.error) / row.slack, _size_cap(memory)), memory.typical[ROUGHNESS]
    memory.roughness = _running_mean(memory.roughness, size, LONG_WINDOW, memory.rows)
    rough = _against_record(memory, ROUGHNESS, memory.roughness, tiny)
    smooth = _against_record(memory, SMOOTHNESS, typical / (memory.roughness + MIN_ERROR_SCALE * typical + tiny), 1.0)
    return Surprise(
        max(rough * (size >= memory.roughness), smooth * (2.0 * memory.changes > memory.rows)),
        NOISE_CHANGE,
        memory.roughness - typical,
    )


@kernel
def _add_to_ranges(memory: Record, value: float) -> None:
    """Add a value to the few ranges that cover all values so far, merging the two nearest ranges to make room."""
    lows, highs, low, high, nearest = memory.lows, memory.highs, value, value, 0
    for k in range(RANGES):  # into order, with the highest left in `low` and `high`
        if lows[k] > low:
            lows[k], highs[k], low, high = low, high, lows[k], highs[k]
    for k in range(RANGES - 1):
        nearest = k if lows[k + 1] - highs[k] < lows[nearest + 1] - highs[nearest] else nearest
    if low - highs[RANGES - 1] <= lows[nearest + 1] - highs[nearest]:
        highs[RANGES - 1] = high
        return
    highs[nearest] = highs[nearest + 1]
    for k in range(nearest + 1, RANGES - 1):
        lows[k], highs[k] = lows[k + 1], highs[k + 1]
    lows[RANGES - 1], highs[RANGES - 1] = low, high


@kernel
def _new_value(memory: Record, row: Row, tiny: float) -> float:
    """Return how far a value lies from all earlier ones and from its prediction, relative to the alert level."""
    distance = math.inf
    for k in range(RANGES):
        if memory.rows == 0.0:
            memory.lows[k] = memory.highs[k] = row.value
        distance = min(distance, max(memory.lows[k] - row.value, row.value - memory.highs[k], 0.0))
    if distance == 0.0:
        return 0.0
    span = memory.highs[RANGES - 1] - memory.lows[0] + tiny
    _add_to_ranges(memory, row.value)
    noise = max(_NEW_VALUE_NOISE * memory.typical_jump, _RARE_SCORE * abs(row.error / row.score))
    excess = min(distance, abs(row.error) / row.slack - noise) if row.score else 0.0
    return (0.5 + excess / span) / (0.5 + _NEW_VALUE_SHARE) if excess > 0.0 else 0.0


@kernel
def _stuck(memory: Record, row: Row) -> float:
    """Return the length of the current run of equal values, over the length that would alert."""
    if row.value != memory.last_value:
        memory.most_repeats = max(memory.most_repeats, memory.repeats)
        memory.last_value, memory.changes, memory.repeats = row.value, memory.changes + 1.0, 0.0
        return 0.0
    memory.repeats += 1.0
    usual = max((memory.rows - memory.repeats) / (memory.changes + 1.0) - 1.0, 0.0)
    needed = _STUCK_ROWS + max(2.0 * memory.most_repeats, _STUCK_USUAL * usual)
    return memory.repeats / needed if memory.changes >= 2 * _FEWEST_ROWS else 0.0


@kernel
def surprise(memory: Record, row: Row) -> Surprise:
    """Learn from one row, and return its score: the largest test's ratio, as r^0.2 above 1 for all but jumps."""
    size = max(abs(row.value), memory.typical_move)
    tiny, kind = 1e-7 * size + 1e-300, SPIKE if row.error > 0.0 else DIP
    new = Surprise(
        max(_new_value(memory, row, tiny), _against_record(memory, ERROR, abs(row.score), 1.0)), kind, row.error
    )
    new = _stronger(new, _stronger(_shift(memory, QUICK_SHIFT, row, tiny), _shift(memory, SLOW_SHIFT, row, tiny)))
    new = _stronger(new, _noise_change(memory, row, tiny))
    new = _stronger(new, Surprise(_stuck(memory, row), STUCK, row.departure - memory.calm))
    new = Surprise(new.ratio**_ROOT if new.ratio > 1.0 else new.ratio, new.kind, new.change)
    found = _stronger(Surprise(_jump(memory, row, tiny), kind, row.error), new)
    _age_records(memory)
    memory.rows = memory.rows + 1.0 if memory.rows + 1.0 < 2.0 * _LAST_COUNT else _LAST_COUNT
    return found if memory.rows > _FEWEST_ROWS else Surprise(0.0, kind, row.error)

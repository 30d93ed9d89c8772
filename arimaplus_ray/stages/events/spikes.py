"""Find spikes and dips: outliers to both a forward and a backward forecast that do not recur (section 3.3)."""

import math

import numpy as np

from ...calendars.units import DAY, WEEK, YEAR
from ...kernels.jit import kernel, reduction
from ...kernels.numerics import (
    ROUNDING,
    assign,
    bridge,
    copied,
    dot,
    extremes,
    magnitude,
    minus,
    quantile,
    robust_scale,
)
from ..batch import Batch
from ..evidence import OUTLIER_Z
from ..interpolation.gaps import estimate
from ..seasons.rough import rough_seasons
from ..seasons.slots import cycles_seen, positions, seasons_of, share_positions, slots_per_cycle, to_slots

LEVEL_RATE = 0.5  # the paper's alpha
SLOPE_RATE = 0.05  # beta
EDGE = 3  # L
_SHORTEST = 12
LONGEST_SPIKE = 3  # points; a longer departure is a change of level
_NEIGHBOURHOOD = 20
_REPEAT_CYCLES = 4


@kernel
def _holt_errors(values: np.ndarray, slope: float, limit: float, backward: bool) -> np.ndarray:
    """Return the one-step errors of Holt's linear method, which skips its update at a brief error over `limit`."""
    n = values.size
    errors = np.empty(n)
    first, direction = (n - 1, -1) if backward else (0, 1)
    slope *= direction
    a, b, c = values[first], values[first + direction] - slope, values[first + 2 * direction] - 2.0 * slope
    expected = max(min(a, b), min(max(a, b), c))
    run = 0
    for count in range(n):
        t = first + direction * count
        errors[t] = error = values[t] - expected
        run = run + 1 if abs(error) > limit else 0
        if run == 0:
            slope += LEVEL_RATE * SLOPE_RATE * error
            expected += LEVEL_RATE * error
        elif run >= LONGEST_SPIKE:
            expected = values[t]
        expected += slope
    return errors


@kernel
def _two_sided_errors(forward: np.ndarray, backward: np.ndarray) -> np.ndarray:
    """Return the smaller of each point's forward and backward errors, or 0 if their signs differ."""
    n, errors = forward.size, np.empty(forward.size)
    for t in range(n):
        smaller = forward[t] if abs(forward[t]) < abs(backward[t]) else backward[t]
        errors[t] = smaller if forward[t] * backward[t] > 0.0 else 0.0
    for edge in range(2 * EDGE):
        # One direction decides at an edge, unless the next point agrees: then it may be a new level.
        t, one_way, inward = (edge, backward, 1) if edge < EDGE else (n - 2 * EDGE + edge, forward, -1)
        outer = one_way[t - inward] if 0 < t < n - 1 else 0.0
        alone = max(abs(outer), abs(one_way[t + inward])) < 0.5 * abs(one_way[t])
        errors[t] = one_way[t] if alone else 0.0
    return errors


@reduction
def _rises(values: np.ndarray, floor: float) -> tuple[float, float]:
    """Return how many values lie above the floor, and the sum of their squared heights."""
    rises = squares = 0.0
    for t in range(values.size):
        rises += 1.0 if values[t] > floor else 0.0
        squares += (values[t] - floor) ** 2
    return rises, squares


@kernel
def _scale(values: np.ndarray, changes: np.ndarray) -> float:
    """Return the robust scale of `changes`; for a series mostly at its minimum, at least the size of a rise."""
    floor, highest = extremes(values)
    rises, squares = _rises(values, floor)
    scale = max(robust_scale(changes), 100.0 * ROUNDING * max(highest, -floor))
    if 1.0 < rises < 0.6 * values.size:
        return max(scale, math.sqrt(max(squares - (highest - floor) ** 2, 0.0) / (rises - 1.0)))
    return scale


@kernel
def _unflag_seasonal(batch: Batch, i: int, errors: np.ndarray, scale: float, flagged: np.ndarray) -> None:
    """Unflag the outliers that are seasonal: at least half of the nearby cycles have a like error at that phase."""
    step, months = batch.step[i], batch.months[i]
    clock = batch.clock[batch.offsets[i] : batch.offsets[i] + errors.size]
    places, slots, placed = errors, errors, 0
    for season in seasons_of(batch, i):
        period = slots_per_cycle(season, step, months)
        if period == 0 or cycles_seen(season, clock, step) <= 1.0:
            continue
        if not share_positions(season, placed, step):
            places, placed = positions(season, clock, step, months), season
            slots = to_slots(errors, places)
        # A yearly event may keep its weekday rather than its date.
        play = 0 if season != YEAR or step > WEEK else max(2 * DAY // step, 1)
        for t in range(errors.size):
            if not flagged[t]:
                continue
            sign, needed = math.copysign(1.0, errors[t]), max(0.25 * abs(errors[t]), 1.5 * scale)
            seen = alike = 0
            for cycle in range(-_REPEAT_CYCLES, _REPEAT_CYCLES + 1):
                at = int(places[t] + 0.5) + cycle * period
                if cycle and 0 <= at < slots.size and not math.isnan(slots[at]):
                    seen += 1
                    for slot in range(max(at - play, 0), min(at + play + 1, slots.size)):
                        if sign * slots[slot] >= needed:
                            alike += 1
                            break
            flagged[t] = alike == 0 or 2 * alike < seen


@kernel
def _detect(batch: Batch, i: int, values: np.ndarray, usable: np.ndarray, flagged: np.ndarray) -> tuple[int, float]:
    """Mark the spikes among the `usable` points; return their number and the scale that they were judged by."""
    n = values.size
    changes = minus(values[1:], values)
    slope = quantile(changes, 0.5, False)
    for t in range(n - 1):
        changes[t] -= slope
    usual = _scale(values, changes)
    for t in range(n):
        flagged[t] = False
    if magnitude(changes) < 0.5 * OUTLIER_Z * usual:
        return 0, usual
    forward = _holt_errors(values, slope, 0.7 * OUTLIER_Z * usual, False)
    backward = _holt_errors(values, slope, 0.7 * OUTLIER_Z * usual, True)
    scale = _scale(values, forward)
    errors, count = _two_sided_errors(forward, backward), 0
    for t in range(n):
        if usable[t] and abs(errors[t]) > OUTLIER_Z * scale:
            nearby = forward[max(t - _NEIGHBOURHOOD, 0) : t + _NEIGHBOURHOOD]
            flagged[t] = abs(errors[t]) > 0.8 * OUTLIER_Z * robust_scale(nearby)
            count += flagged[t]
    if count:
        _unflag_seasonal(batch, i, errors, scale, flagged)
        count = 0
        for t in range(n):
            count += flagged[t]
    return count, scale


@kernel
def _masked(values: np.ndarray, removed: np.ndarray) -> np.ndarray:
    masked = copied(values)
    for t in range(values.size):
        if removed[t]:
            masked[t] = math.nan
    return masked


@kernel
def _replace_spikes(batch: Batch, i: int, values: np.ndarray, usable: np.ndarray, episodes: np.ndarray) -> np.ndarray:
    """Return the series with its spikes replaced, detecting them both before and after seasonal adjustment."""
    n = values.size
    large, hidden = np.empty(n, np.bool_), np.zeros(n, np.bool_)
    count, scale = _detect(batch, i, values, usable, large)
    for t in range(n):
        large[t] |= episodes[t]
        count += episodes[t]
    masked = _masked(values, large)
    seasonal = rough_seasons(batch, i, masked, False)
    if dot(seasonal, seasonal) > 0.0:
        adjusted = minus(masked, seasonal)
        bridge(adjusted)
        more, scale = _detect(batch, i, adjusted, usable, hidden)
        count += more
    if count == 0:
        return values
    cleaned = estimate(batch, i, _masked(masked, hidden))[0]
    # A spike leaks into the seasonal estimate of other cycles. Only the real one still stands out once all are gone.
    unflagged = False
    for t in range(n):
        if hidden[t] and abs(values[t] - cleaned[t]) <= 0.8 * OUTLIER_Z * scale:
            hidden[t], unflagged = False, True
    return estimate(batch, i, _masked(masked, hidden))[0] if unflagged else cleaned


@kernel
def find_spikes(batch: Batch, values: np.ndarray, observed: np.ndarray, episodes: np.ndarray) -> np.ndarray:
    """Return the spikes-and-dips component: how far each spike, or point of an episode, lies from its estimate."""
    spikes = np.zeros(values.size)
    for i in range(batch.fitted.size):
        start = batch.offsets[i]
        stop = start + batch.fitted[i]
        if stop - start >= _SHORTEST:
            history = values[start:stop]
            cleaned = _replace_spikes(batch, i, history, observed[start:stop], episodes[start:stop])
            assign(spikes[start:stop], minus(history, cleaned))
    return spikes

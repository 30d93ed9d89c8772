"""Find a seasonal pattern that changed at once and has stayed so, such as new opening hours.

Each cycle's shape is its logarithms less their mean. A boundary is scored by the distance between the median
shapes of the three cycles on either side.
"""

import math

import numpy as np

from ...calendars.units import DAY, WEEK, YEAR
from ...kernels.exponentials import logarithms
from ...kernels.jit import kernel
from ...kernels.numerics import add_scaled, filled, minus, quantile, ramp
from ..batch import Batch
from ..evidence import EXPECTED_Z, FEWEST_REPEATS
from ..seasons.slots import from_slots, positions, slots_per_cycle, to_slots
from .steps import CHANGE

_MOST_CYCLES = 110  # two years of weeks, so that a change that comes every year is no surprise
_SIDE_CYCLES = 8  # the most that measure the pattern on each side
_DOMINANT, _SURELY_DOMINANT = 1.8, 2.5  # times the distance at any other boundary, and between adjacent cycles
_SMALLEST_DISTANCE = 0.03


@kernel
def _distance(one: np.ndarray, other: np.ndarray) -> float:
    """Return the standard deviation of the differences between two shapes, skipping NaN."""
    count = total = squares = 0.0
    for k in range(one.size):
        apart = one[k] - other[k]
        if not math.isnan(apart):
            count, total, squares = count + 1.0, total + apart, squares + apart * apart
    return math.sqrt(max(squares / count - (total / count) ** 2, 0.0)) if count else 0.0


@kernel
def _shapes(slots: np.ndarray, period: int, log_offset: float) -> np.ndarray:
    """Return a row for each of the latest whole cycles, counted back from the last slot."""
    cycles = min(slots.size // period, _MOST_CYCLES)
    shifted = filled(cycles * period, log_offset)
    add_scaled(shifted, slots[slots.size - shifted.size :], 1.0)
    shapes = logarithms(shifted, 0.0).reshape(cycles, period)
    for cycle in range(cycles):
        shape, total, known = shapes[cycle], 0.0, 0.0
        for k in range(period):
            total, known = (total, known) if math.isnan(shape[k]) else (total + shape[k], known + 1.0)
        centre = total / known
        for k in range(period):
            shape[k] -= centre
    return shapes


@kernel
def _boundary_distances(shapes: np.ndarray) -> np.ndarray:
    """Return the distance at the start of each cycle from the fourth to the third last."""
    medians = np.empty((shapes.shape[0] - 2, shapes.shape[1]))
    for cycle in range(medians.shape[0]):
        for k in range(medians.shape[1]):
            a, b, c = shapes[cycle, k], shapes[cycle + 1, k], shapes[cycle + 2, k]
            medians[cycle, k] = math.nan if math.isnan(a + b + c) else max(min(a, b), min(max(a, b), c))
    distances = np.empty(medians.shape[0] - FEWEST_REPEATS)
    for cycle in range(distances.size):
        distances[cycle] = _distance(medians[cycle], medians[cycle + FEWEST_REPEATS])
    return distances


@kernel
def _dominant_boundary(shapes: np.ndarray) -> tuple[int, float, float]:
    """Return the cycle at which the shape changed most, a weight for how far that stands out, and the noise."""
    distances, steps, best = _boundary_distances(shapes), np.empty(shapes.shape[0] - 1), 0
    for cycle in range(distances.size):
        best = cycle if distances[cycle] > distances[best] else best
    for cycle in range(steps.size):
        steps[cycle] = _distance(shapes[cycle], shapes[cycle + 1])
    usual = quantile(steps, 0.5, False)
    rival = max(usual * (1.0 + 4.0 / steps.size), _SMALLEST_DISTANCE)
    rival = max(rival, FEWEST_REPEATS * (steps[-1] - 2.0 * usual))  # a pattern that still moves has not settled
    for cycle in range(distances.size):
        rival = max(rival, distances[cycle]) if abs(cycle - best) > FEWEST_REPEATS else rival
    return best + FEWEST_REPEATS, ramp(distances[best] / rival, _DOMINANT, _SURELY_DOMINANT), usual / math.sqrt(2.0)


@kernel
def _median_shape(shapes: np.ndarray) -> np.ndarray:
    shape, column = np.empty(shapes.shape[1]), np.empty(shapes.shape[0])
    for k in range(shape.size):
        known = False
        for cycle in range(column.size):
            column[cycle] = shapes[cycle, k]
            known |= not math.isnan(column[cycle])
        shape[k] = (quantile(column, 0.499, False) + quantile(column, 0.501, False)) / 2.0 if known else math.nan
    return shape


@kernel
def _first_changed(shapes: np.ndarray, before: np.ndarray, after: np.ndarray) -> int:
    """Return the slot from which `after` fits in place of `before`, by least squares."""
    best, least, cost = 0, 0.0, 0.0
    for slot in range(shapes.size):
        cycle, k = divmod(slot, before.size)
        more = (shapes[cycle, k] - before[k]) ** 2 - (shapes[cycle, k] - after[k]) ** 2
        cost += 0.0 if math.isnan(more) else more
        best, least = (slot + 1, cost) if cost < least else (best, least)
    return best


@kernel
def _old_factors(slots: np.ndarray, period: int, log_offset: float) -> np.ndarray:
    """Return the old pattern relative to the new, for each slot before a break; an empty array if there is none."""
    shapes = _shapes(slots, period, log_offset)
    cycle, weight, noise = _dominant_boundary(shapes)
    if weight == 0.0:
        return np.empty(0)
    before = _median_shape(shapes[max(cycle - _SIDE_CYCLES, 0) : cycle])
    after = _median_shape(shapes[cycle : cycle + _SIDE_CYCLES])
    since = shapes.size - _first_changed(shapes, before, after)
    has_lasted = _distance(shapes[-1], after) < _distance(shapes[-1], before)
    weight *= ramp(since / period, 2.0, 2.0 + 1.0 / 3.0) * has_lasted
    change = minus(before, after)
    level, factors = quantile(change, 0.5, False), np.empty(slots.size - since if weight else 0)
    for slot in range(factors.size):
        own = change[(slot + period - slots.size % period) % period] - level
        kept = ramp(abs(own), noise, EXPECTED_Z * noise + 1e-300)
        factors[slot] = math.exp(weight * kept * own) if kept else 1.0
    return factors


@kernel
def find_pattern_factors(
    batch: Batch, values: np.ndarray, chosen: np.ndarray, log_offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each point's pattern relative to its series' latest, and a `CHANGE` for each series with a break."""
    factors, changes, count = filled(values.size, 1.0), np.zeros(chosen.size, CHANGE), 0
    for i in chosen:
        start, end, step, months = batch.offsets[i], batch.offsets[i] + batch.fitted[i], batch.step[i], batch.months[i]
        for season in (DAY, WEEK, YEAR):
            period = slots_per_cycle(season, step, months) if season != YEAR or months else 0
            if period == 0:
                continue
            places = positions(season, batch.clock[start:end], step, months)
            slots = to_slots(values[start:end], places)
            old = (
                _old_factors(slots, period, log_offsets[i]) if slots.size >= 2 * FEWEST_REPEATS * period else slots[:0]
            )
            if old.size:
                at = 0
                while places[at] < old.size - 0.5:
                    at += 1
                from_slots(old, places, factors[start : start + at])
                change, count = changes[count], count + 1
                change.series, change.begin, change.end = i, at, at
                for t in range(start + max(at - period, 0), start + at):
                    shift = (values[t] + log_offsets[i]) * (1.0 / factors[t] - 1.0)
                    change.level += 0.0 if math.isnan(shift) else shift / min(period, at)
                break
    return factors, changes[:count]

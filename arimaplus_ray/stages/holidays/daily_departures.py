"""A series by day, and how far each day departs from what its weekday and its date would lead one to expect."""

import math
from typing import NamedTuple

import numpy as np

from ...calendars.units import DAY, MONTH
from ...kernels.jit import kernel
from ...kernels.numerics import copied, magnitude, quantile
from ...kernels.sorting import first_at_or_after
from ..seasons.slots import MONTH_SLOTS, positions
from .windows import Calendar

LARGEST_SCORE = 3.0  # what one day may count for, in standard deviations
_MOST_DAYS = 2200
_SIGMA_BY_SIZE = math.sqrt(math.pi / 2.0)  # a normal variable's standard deviation over its mean absolute value


class Days(NamedTuple):
    """A series' mean on each day from `first` on, NaN if it has none, and each day's slot in the monthly season."""

    first: int
    means: np.ndarray
    slots: np.ndarray


class Departures(NamedTuple):
    """Each day's departure from what is usual for it, and what is usual on each day of the month, as z-scores."""

    of_days: np.ndarray
    of_slots: np.ndarray


@kernel
def by_day(values: np.ndarray, clock: np.ndarray, step: int) -> Days:
    """Return the latest days. Below daily data, the first and the last may be incomplete, and are left out."""
    last = clock[-1] // DAY - (step < DAY)
    first = max(clock[0] // DAY + (step < DAY), last - _MOST_DAYS)
    size = max(last + 1 - first, 0)
    means, counts, present, found = np.zeros(size), np.zeros(size), np.empty(size, np.int64), 0
    for t in range(first_at_or_after(clock, first * DAY), first_at_or_after(clock, (last + 1) * DAY)):
        day = clock[t] // DAY - first
        if found == 0 or present[found - 1] < (first + day) * DAY:
            present[found], found = (first + day) * DAY, found + 1
        means[day], counts[day] = means[day] + values[t], counts[day] + 1.0
    slots, places = np.zeros(size, np.int64), positions(MONTH, present[:found], DAY, 0)
    for k in range(found):
        slots[present[k] // DAY - first] = int(places[k]) % MONTH_SLOTS
    for day in range(size):
        means[day] /= counts[day]
    return Days(first, means, slots)


@kernel
def group_means(values: np.ndarray, groups: np.ndarray, count: int, absolute: bool) -> np.ndarray:
    """Return the mean, or the mean size, of each of `count` groups, skipping NaN."""
    totals, sizes = np.zeros(count), np.zeros(count)
    for t in range(values.size):
        if not math.isnan(values[t]):
            totals[groups[t]] += abs(values[t]) if absolute else values[t]
            sizes[groups[t]] += 1.0
    for group in range(count):
        totals[group] /= sizes[group]
    return totals


@kernel
def _slot_medians(values: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """Return the median on each day of the month. A mean would spread a rule's peaks over all the dates it can have."""
    by_slot, counts = np.empty((MONTH_SLOTS, values.size // 14 + 2)), np.zeros(MONTH_SLOTS, np.int64)
    for t in range(values.size):
        if not math.isnan(values[t]) and counts[slots[t]] < by_slot.shape[1]:
            by_slot[slots[t], counts[slots[t]]] = values[t]
            counts[slots[t]] += 1
    medians = np.empty(MONTH_SLOTS)
    for slot in range(MONTH_SLOTS):
        medians[slot] = quantile(by_slot[slot, : counts[slot]], 0.5, False)
    return medians


@kernel
def _less_the_week(means: np.ndarray, ordinary: np.ndarray, weekdays: np.ndarray) -> np.ndarray:
    """Return each day less its weekday's usual value, and the mean of the week around it, as `ordinary` has them."""
    usual, adjusted, rest = (
        group_means(ordinary, weekdays, 7, False),
        np.empty(weekdays.size),
        np.empty(weekdays.size),
    )
    total = known = 0.0
    for t in range(rest.size + 3):
        if t < rest.size:
            adjusted[t] = ordinary[t] - usual[weekdays[t]]
            total, known = (total, known) if math.isnan(adjusted[t]) else (total + adjusted[t], known + 1.0)
        if t >= 7 and not math.isnan(adjusted[t - 7]):
            total, known = total - adjusted[t - 7], known - 1.0
        if t >= 3:
            rest[t - 3] = means[t - 3] - usual[weekdays[t - 3]] - total / known if known else math.nan
    return rest


@kernel
def departures(days: Days, weekdays: np.ndarray, floor: float) -> Departures:
    """Return the departures from the week and the monthly season. Each weekday has its own standard deviation."""
    rest, ordinary = _less_the_week(days.means, days.means, weekdays), copied(days.means)
    limit = LARGEST_SCORE * _SIGMA_BY_SIZE * quantile(group_means(rest, weekdays, 7, True), 0.5, False) + floor
    for t in range(rest.size):  # a peak must not pass for a dip on the days beside it
        ordinary[t] = math.nan if abs(rest[t]) > limit else ordinary[t]
    rest = _less_the_week(days.means, ordinary, weekdays)
    usual = _slot_medians(rest, days.slots)
    for t in range(rest.size):
        rest[t] -= usual[days.slots[t]]
    sizes = group_means(rest, weekdays, 7, True)
    for t in range(rest.size):
        rest[t] /= _SIGMA_BY_SIZE * sizes[weekdays[t]] + floor
        ordinary[t] = min(max(rest[t], -LARGEST_SCORE), LARGEST_SCORE) if not math.isnan(rest[t]) else math.nan
    centres = group_means(ordinary, weekdays, 7, False)
    for t in range(rest.size):
        rest[t] -= centres[weekdays[t]]
    widest = _SIGMA_BY_SIZE * magnitude(sizes) + floor
    for slot in range(MONTH_SLOTS):
        usual[slot] /= widest
    return Departures(rest, usual)


@kernel
def occurrences(calendar: Calendar, rule: int, days: Days) -> np.ndarray:
    """Return the days of a rule that the history spans."""
    own = calendar.days[calendar.offsets[rule] : calendar.offsets[rule + 1]]
    return own[first_at_or_after(own, days.first) : first_at_or_after(own, days.first + days.means.size)]

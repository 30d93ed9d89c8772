"""Standardised cycles: map a series onto a grid where a season has a whole, constant number of slots (section 3.4).

A calendar month always has 31 slots. Days 1 to 25 count from its start and the last three from its end, so both a
fixed date and a month's end keep their slot; shorter months skip the slots between. In data without weekends, the
first and the last three working days keep theirs. A quarter and a year are 3 and 12 such months.
A period that is no whole number of steps, like 52.18 weeks, is resampled linearly.

Throughout this package, a `season` is its length in microseconds.
"""

import math

import numpy as np
from numpy import int32

from ...calendars.units import DAY, HOUR, MONDAY, MONTH, SEASON_LENGTHS, YEAR
from ...grids.months import first_day, month_of
from ...kernels.jit import kernel
from ...kernels.numerics import assign, copied
from ...kernels.sorting import sorted_order
from ..batch import Batch

QUARTER = 3 * MONTH
CALENDAR = np.array(SEASON_LENGTHS)
MONTH_SLOTS = 31
_DAYS_FROM_END = 3
SHORTEST_RESAMPLED = 4


@kernel
def seasons_of(batch: Batch, i: int) -> np.ndarray:
    """Return the lengths of the seasons that series `i` may have: the calendar's, and then its own cycles."""
    lengths = np.empty(CALENDAR.size + batch.cycles.shape[1], np.int64)
    for k in range(lengths.size):
        lengths[k] = CALENDAR[k] if k < CALENDAR.size else batch.cycles[i, k - CALENDAR.size]
    return lengths


@kernel
def shortest_first(lengths: np.ndarray) -> np.ndarray:
    """Return the order in which seasons are taken out, so that what two share is credited to the shorter."""
    return sorted_order(lengths, np.zeros(lengths.size))


@kernel
def follows_months(season: int) -> bool:
    """Tell whether a season is the month, the quarter or the year, whose cycles differ in length."""
    return season in (MONTH, QUARTER, YEAR)


@kernel
def slots_per_cycle(season: int, step: int, months: int) -> int:
    """Return the season's period in slots, or 0 if data at this step cannot show it."""
    if months:
        period = season // MONTH // months if follows_months(season) and season // MONTH % months == 0 else 0
    elif follows_months(season) and DAY % step == 0:
        period = season // MONTH * MONTH_SLOTS * (DAY // step)
    elif season % step == 0:
        period = season // step
    else:
        period = round(season / step) if season >= SHORTEST_RESAMPLED * step else 0
    return period if period >= 2 else 0


@kernel
def cycles_seen(season: int, clock: np.ndarray, step: int) -> float:
    """Return how many cycles the points cover, with a few days' tolerance for unequal months and years."""
    slack = min(3 * DAY, step // 8 + 2 * DAY) if follows_months(season) else 0
    return (clock[-1] - clock[0] + step + slack) / season


@kernel
def clock_for(season: int, clock: np.ndarray, step: int) -> np.ndarray:
    """Return the times for a season: local ones if it aligns with days, or else without daylight saving shifts."""
    if season == 0 or DAY % season == 0 or season % DAY == 0 or follows_months(season):
        return clock
    steady, shift = np.empty(clock.size, np.int64), 0
    for t in range(clock.size):
        jump = clock[t] - clock[t - 1] - step if t else 0
        shift += jump if abs(jump) == HOUR else 0
        steady[t] = clock[t] - shift
    return steady


@kernel
def _weekday(day: int) -> int:
    return (day - MONDAY // DAY) % 7


@kernel
def _lacks_weekends(clock: np.ndarray) -> bool:
    t = 0
    while t < clock.size and _weekday(clock[t] // DAY) < 5:
        t += 1
    return t == clock.size


@kernel
def _month_slot(day: int, begins: int, ends: int, working: bool) -> int:
    """Return the slot of a day in the month from `begins` up to `ends`, counting only `working` days at its edges."""
    left = ends - day
    if working and day - begins <= 2 and _weekday(day) == 0:
        return 0
    if working and left <= 7:
        for later in range(day + 1, ends):
            left -= _weekday(later) >= 5
    return MONTH_SLOTS - left if left <= _DAYS_FROM_END else day - begins


@kernel
def _month_positions(clock: np.ndarray, step: int, result: np.ndarray) -> None:
    per_day, working, is_regular = DAY // step, _lacks_weekends(clock), _skips(clock, step) == 0
    month = begins = ends = t = origin = 0
    while t < clock.size:
        day = clock[t] // DAY
        if not begins <= day < ends:
            month = month_of(day)
            begins, ends = first_day(month), first_day(month + 1)
        slot = _month_slot(day, begins, ends, working)
        place = (month * MONTH_SLOTS + slot) * per_day + int((clock[t] - day * DAY) / step)
        origin = place if t == 0 else origin
        # Slots follow each other up to this time, so the points before it need no calendar.
        until = (day + 1 if working else ends if day >= ends - _DAYS_FROM_END else ends - _DAYS_FROM_END) * DAY
        run = min(int((until - 1 - clock[t]) / step) + 1, clock.size - t) if is_regular else 1
        while t + run < clock.size and clock[t + run] == clock[t] + run * step < until:
            run += 1
        for k in range(run):
            result[t + k] = max(float(place - origin) + int32(k), 0.0)
        t += run


@kernel
def _skips(clock: np.ndarray, step: int) -> int:
    """Count the gaps between consecutive points that are not one step long."""
    count = 0
    for t in range(1, clock.size):
        count += clock[t] - clock[t - 1] != step
    return count


@kernel
def positions(season: int, clock: np.ndarray, step: int, months: int) -> np.ndarray:
    """Return each point's place among the slots, counted from the first point's."""
    result, clock = np.empty(clock.size), clock_for(season, clock, step)
    if not months and follows_months(season) and DAY % step == 0:
        _month_positions(clock, step, result)
    elif months or (season % step == 0 and _skips(clock, step) == 0):
        for t in range(clock.size):
            result[t] = int32(t)
    else:
        width = float(step) if season % step == 0 else season / slots_per_cycle(season, step, 0)
        for t in range(clock.size):
            result[t] = max((clock[t] - clock[0]) / width, 0.0)
    return result


@kernel
def share_positions(season: int, other: int, step: int) -> bool:
    """Tell whether two seasons have the same `positions`, as the month, the quarter and the year do."""
    return follows_months(season) and follows_months(other) and DAY % step == 0


@kernel
def is_even(places: np.ndarray) -> bool:
    """Tell whether each point has the next slot."""
    moved = 0
    for t in range(1, places.size):
        moved += places[t] - places[t - 1] != 1.0
    return moved == 0


@kernel
def to_slots(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Share each value between its two nearest slots. A slot that receives next to nothing is NaN."""
    if is_even(places[: values.size]):
        return copied(values)
    count = int(places[values.size - 1] + 0.5) + 1
    totals, weights = np.zeros(count + 1), np.zeros(count + 1)
    for t in range(values.size):
        slot = int(places[t])
        if slot < count and not math.isnan(values[t]):
            share = places[t] - slot
            totals[slot] += (1.0 - share) * values[t]
            weights[slot] += 1.0 - share
            if share > 0.0:
                totals[slot + 1] += share * values[t]
                weights[slot + 1] += share
    for slot in range(count):
        totals[slot] = totals[slot] / weights[slot] if weights[slot] > 0.25 else math.nan
    return totals[:count]


@kernel
def from_slots(slots: np.ndarray, places: np.ndarray, result: np.ndarray) -> None:
    """Interpolate the slots linearly at the points' places, into `result`."""
    last = slots.size - 1
    if result.size <= slots.size and is_even(places[: result.size]):
        assign(result, slots)
        return
    for t in range(result.size):
        slot = min(int(places[t]), last)
        result[t] = slots[slot] + (places[t] - slot) * (slots[min(slot + 1, last)] - slots[slot])

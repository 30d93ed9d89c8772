"""Find the slots of the week that never or no longer occur, such as weekends, and take them out of a grid."""

import math

import numpy as np

from ..calendars.units import DAY, MINUTE, WEEK
from ..kernels.jit import kernel

_CHANCE = 0.01  # a slot is closed only if P(empty by chance) * min(slots, 50) < 7 * _CHANCE
_CHANCE_OF_CLOSING = 0.002  # the same for a slot that has rows, which the grid would lose
_FEWEST_MISSES = 3
_SATURDAY = 2  # 1970 began on a Thursday


@kernel
def _closed_lately(clock: np.ndarray, step: int) -> np.ndarray:
    """Tell which slots of the week were as regular as the rest, and have been missed in too many of the last weeks."""
    size = WEEK // step
    seen, misses, weeks, present, possible = np.zeros(size, np.int64), np.zeros(size, np.int64), 0, 1, 2
    for row in range(clock.size - 1, -1, -1):
        number = clock[row] // step
        if row == 0 or number != clock[row - 1] // step:
            slot = number % size
            if not seen[slot]:  # misses are counted by the slot that has been seen most since, so an outage is none
                misses[slot] = min(weeks, (clock[-1] // step - number) // size)
                possible += (number - clock[0] // step) // size
            seen[slot], present = seen[slot] + 1, present + (seen[slot] > 0)
            weeks = max(weeks, seen[slot])
    closed = np.empty(size, np.bool_)
    for slot in range(size):
        needed = _FEWEST_MISSES + (not _SATURDAY <= slot * step // DAY <= _SATURDAY + 1)  # holidays may take three
        chance = (1.0 - present / possible) ** misses[slot] * min(size, 50)
        closed[slot] = min(seen[slot], misses[slot]) >= needed and chance < _CHANCE_OF_CLOSING
    return closed


@kernel
def open_slots(clock: np.ndarray, step: int) -> np.ndarray:
    """Return which slots of the week, counted from Thursday, are open; an empty array if all are."""
    none = np.zeros(0, np.bool_)
    if step < MINUTE or DAY % step:
        return none
    per_day, size = DAY // step, WEEK // step
    first, last = clock[0] // step, clock[-1] // step
    if last - first < 2 * per_day or last - first < clock.size:
        return none
    seen, daily, weekday = np.zeros(size, np.int64), np.zeros(per_day, np.int64), np.zeros(7, np.int64)
    for row in range(clock.size):
        number = clock[row] // step
        if row == 0 or number != clock[row - 1] // step:
            seen[number % size] += 1
            daily[number % per_day] += 1
            weekday[number % size // per_day] += 1
    chances = np.empty(size, np.int64)
    present = possible = 0
    for slot in range(size):
        chances[slot] = (last - slot) // size - (first - 1 - slot) // size
        present += seen[slot]
        possible += chances[slot] if seen[slot] else 0
    absence = 1.0 - present / possible
    if absence > 0.5:
        return none
    result, closed, lately = np.empty(size, np.bool_), 0, _closed_lately(clock, step)
    for slot in range(size):
        day = slot // per_day
        misses = chances[slot] if daily[slot % per_day] else (last - first) // per_day
        weekend = weekday[day] == 0 and _SATURDAY <= day <= _SATURDAY + 1
        credible = misses >= (1 if weekend else _FEWEST_MISSES)
        result[slot] = seen[slot] > 0 or not (credible and absence**misses * min(size, 50) < _CHANCE * 7)
        result[slot] &= not lately[slot]
        closed += not result[slot]
    return result if closed else none


@kernel
def close_slots(
    offsets: np.ndarray,
    local: np.ndarray,
    values: np.ndarray,
    table: np.ndarray,
    indices: np.ndarray,
    declared: bool,
    is_shared: bool,
    shared: np.ndarray,
    ends: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Remove closed slots from the grids in `table`, and renumber `indices`, in place. Such grids use local time.

    A row in a closed slot gets the index -1. If `is_shared`, every series takes the `shared` pattern. Returns the count
    of each series' open slots (0 if all are open), and those slots as offsets from the series' start.
    """
    counts = np.zeros(table.size, np.int64)
    slots, total = np.empty(1024, np.int64), 0
    for i in range(counts.size):
        start, stop, step = offsets[i], offsets[i + 1], table[i].step
        if table[i].length == 0 or table[i].months or (table[i].off_grid and not is_shared):
            continue
        pattern = shared if is_shared else open_slots(local[start:stop], step)
        size = pattern.size
        neighbours = 0
        for slot in range(size):
            neighbours += pattern[slot] and pattern[(slot + 1) % size]
        if size * step != WEEK or (declared and neighbours == 0):  # coarser data, to be interpolated as declared
            continue
        while start < stop and (math.isnan(values[start]) or not pattern[local[start] // step % size]):
            start += 1
        if start == stop:
            continue
        origin = local[start] // step
        if total + size > slots.size:
            larger = np.empty(2 * (total + size), np.int64)
            for at in range(total):
                larger[at] = slots[at]
            slots = larger
        rank = np.empty(size, np.int64)
        for slot in range(size):
            if pattern[(origin + slot) % size]:
                slots[total + counts[i]] = slot * step
                counts[i] += 1
            rank[slot] = counts[i] - 1
        total += counts[i]
        for row in range(offsets[i], stop):
            weeks, slot = divmod(max(local[row] // step - origin, 0), size)
            is_kept = pattern[local[row] // step % size] and (row >= start or local[row] // step == origin)
            indices[row] = weeks * counts[i] + rank[slot] if is_kept else -1
        weeks, slot = divmod(max(local[stop - 1], ends[i]) // step - origin, size)
        table[i].length = weeks * counts[i] + rank[slot] + 1
        table[i].start = origin * step if table[i].pooled else local[start]
        table[i].on_local_clock = 1
    return counts, slots[:total]

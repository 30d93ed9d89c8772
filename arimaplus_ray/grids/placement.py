"""Put each series' rows on its own regular grid (paper, section 3.1.1).

Steps of an hour or less run on absolute time, so a clock change makes neither a gap nor a duplicate. Longer steps
run on the local clock. Seasons and holidays read the local clock in both cases.
"""

import math

import numpy as np

from ..calendars.units import HOUR
from ..kernels.jit import kernel
from ..kernels.sorting import sorted_order
from .frequency import Grid, index_before, index_of, infer_grid, point

# A series' grid. `off_grid` counts the rows that moved to the nearest point, `pooled` those that went into periods.
GRID = np.dtype(
    [
        (name, np.int64)
        for name in ("start", "step", "months", "anchor", "on_local_clock", "length", "off_grid", "pooled")
    ]
)
NO_END = np.iinfo(np.int64).min


@kernel
def order_rows(offsets: np.ndarray, times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the order that sorts each series by time, and ties by value, so that sums are reproducible."""
    order = np.empty(times.size, np.int64)
    for i in range(offsets.size - 1):
        start, stop = offsets[i], offsets[i + 1]
        within = sorted_order(times[start:stop], values[start:stop])
        for row in range(within.size):
            order[start + row] = start + within[row]
    return order


@kernel
def _distinct(times: np.ndarray) -> np.ndarray:
    result, count = np.empty(times.size, np.int64), 0
    for row in range(times.size):
        if count == 0 or times[row] > result[count - 1]:
            result[count] = times[row]
            count += 1
    return result[:count]


@kernel
def _choose_grid(
    absolute: np.ndarray, local: np.ndarray, zoned: bool, step: int, months: int, pooled: bool
) -> tuple[Grid, bool, int]:
    """Return the best grid on UTC or local time, whether it is local, and how many timestamps lie exactly on it."""
    grid, held = infer_grid(absolute, step, months, pooled)
    if zoned and grid.step > HOUR:
        wall = _distinct(local)
        if wall.size > 1 or step:
            on_wall, held_on_wall = infer_grid(wall, step, months, pooled)
            if held_on_wall >= held:
                return on_wall, True, held_on_wall
    if zoned and grid.floor:  # hours begin on the local hour, even half an hour off UTC
        return Grid(absolute[0] - local[0], grid.step, grid.months, grid.anchor, True), False, held
    return grid, False, held


@kernel
def lay_grids(
    offsets: np.ndarray,
    absolute: np.ndarray,
    local: np.ndarray,
    values: np.ndarray,
    zoned: bool,
    declared: tuple[int, int, bool],
    ends: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each series' `GRID`, and each sorted row's index on it.

    A grid starts at the first row with a value; earlier rows get a negative index. It runs to the last row, or to
    its column of `ends` (absolute and local) if that is not `NO_END`. `declared` holds the declared step and months
    (or zeros), and whether to aggregate every series into periods. With no inferable frequency, `length` is 0.
    """
    table = np.zeros(offsets.size - 1, GRID)
    indices = np.empty(absolute.size, np.int64)
    for i in range(offsets.size - 1):
        start, stop = offsets[i], offsets[i + 1]
        distinct = _distinct(absolute[start:stop])
        first = start
        while first < stop and math.isnan(values[first]):
            first += 1
        if first == stop or (distinct.size < 2 and declared[0] == 0):
            for row in range(start, stop):
                indices[row] = -1
            continue
        grid, on_local, held = _choose_grid(distinct, local[start:stop], zoned, declared[0], declared[1], declared[2])
        times = local if on_local else absolute
        base = index_of(grid, times[first])
        last = off_grid = 0
        index = index_of(grid, times[start]) - 1
        complete = held == stop - start == index_of(grid, times[stop - 1]) - index
        for row in range(start, stop):
            if complete or times[row] == point(grid, index + 1):
                index += 1
            else:
                index = index_of(grid, times[row])
                off_grid += times[row] != point(grid, index)
            indices[row] = index - base
            last = max(last, index - base)
        if ends[0, i] != NO_END:
            last = max(last, index_before(grid, ends[1, i] if on_local else ends[0, i]) - base)
        laid, moved = table[i], max(off_grid, int(declared[2]))
        laid.start, laid.step, laid.months, laid.anchor = point(grid, base), grid.step, grid.months, grid.anchor
        laid.on_local_clock, laid.length = on_local, last + 1
        laid.pooled, laid.off_grid = (moved, 0) if grid.floor else (0, moved)
    return table, indices


@kernel
def merge_rows(targets: np.ndarray, values: np.ndarray, size: int, add: bool) -> np.ndarray:
    """Return `size` points: point i is the mean (if `add`, the sum) of the values whose target is i.

    Negative targets are skipped. A point with no row, or whose rows are all NaN, is NaN.
    """
    result, counts = np.empty(size), np.empty(size)
    for at in range(size):
        result[at], counts[at] = math.nan, 0.0
    for row in range(targets.size):
        at = targets[row]
        if at >= 0:
            if counts[at] == 0.0:
                result[at] = values[row]
            elif not math.isnan(values[row]):
                result[at] += values[row]
            counts[at] += not math.isnan(values[row])
    if not add:
        for at in range(size):
            result[at] /= max(counts[at], 1.0)
    return result

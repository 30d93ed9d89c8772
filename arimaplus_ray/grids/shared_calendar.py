"""The calendar that the options, or the table's own times, impose on every series."""

from typing import NamedTuple

import numpy as np

from ..calendars.uneven import UnevenCalendar
from ..calendars.units import EARLIEST
from ..calendars.zones import to_local
from ..counts.run_summary import SHARED_TIMES
from ..kernels.jit import writable
from .opening_hours import open_slots
from .placement import NO_END, lay_grids
from .rules import GridRules
from .uneven_search import find_uneven_calendars


class SharedCalendar(NamedTuple):
    """The frequency, span, open slots and uneven calendar that all series share. Unset parts are neutral."""

    declared: tuple[int, int, bool]  # the step, the months, and whether rows are pooled
    first: int
    end: tuple[int, int]  # absolute and local
    open_slots: np.ndarray
    uneven: UnevenCalendar


def shared_calendar(rules: GridRules) -> SharedCalendar:
    """Return the calendar that the options and the table's own times decide."""
    declared, times, zone = (*rules.declared_spacing, False), rules.shared_times, rules.columns.grid_zone
    loose = SharedCalendar(declared, EARLIEST, (NO_END, NO_END), np.zeros(0, bool), UnevenCalendar())
    if times is None or not times.size:
        return loose
    times, local = writable(times), writable(to_local(times, zone))
    offsets, zoned = np.array([0, len(times)]), zone not in (None, "UTC")
    (found,), _ = find_uneven_calendars(offsets, local, np.array([rules.allows_uneven]))
    uneven = UnevenCalendar(*found.tolist())
    if not rules.options.shares_calendar:
        return loose._replace(uneven=uneven)
    (grid,), _ = lay_grids(offsets, times, local, np.zeros(len(times)), zoned, declared, np.full((2, 1), NO_END))
    step, months, pooled = int(grid["step"]), int(grid["months"]), bool(grid["pooled"])
    pattern = open_slots(local, step) if step and not months else np.zeros(0, bool)
    first = int(times[0]) if pooled and len(times) < SHARED_TIMES else EARLIEST  # only pooled sums depend on it
    return SharedCalendar((step, months, pooled), first, (int(times[-1]), int(local[-1])), pattern, uneven)

"""Move the series that follow an uneven calendar from the even grids that they were given onto its dates."""

import numpy as np

from ..arrays.ragged import offsets_of, owners
from ..calendars.uneven import UNEVEN, UnevenCalendar, each_calendar
from ..calendars.units import DAY
from .placement import NO_END
from .rules import GridRules
from .uneven_search import find_uneven_calendars


def choose_calendars(
    offsets: np.ndarray, local: np.ndarray, table: np.ndarray, rules: GridRules, shared: UnevenCalendar
) -> np.ndarray:
    """Return each series' `UNEVEN` record. The `shared` calendar goes to any series with a gap under 1.5 steps."""
    laid, imposed = table["length"] > 0, rules.options.shares_calendar
    misfit = (table["off_grid"] > 0) | (table["length"] > np.diff(offsets)) | (shared.kind > 0)
    calendars, gaps = np.zeros(len(table), UNEVEN), np.zeros(len(table), np.int64)
    if (chosen := laid & misfit & (rules.allows_uneven and not imposed)).any():
        calendars, gaps = find_uneven_calendars(offsets, local, chosen)
    if shared.kind:
        calendars[laid & (imposed | ((gaps > 0) & (gaps * DAY < 1.5 * shared.step)))] = tuple(shared)
    return calendars


def move_to_calendars(
    offsets: np.ndarray,
    local: np.ndarray,
    values: np.ndarray,
    ends: np.ndarray,
    calendars: np.ndarray,
    table: np.ndarray,
    indices: np.ndarray,
) -> None:
    """Rewrite, in place, what `lay_grids` returned for the series that have such a calendar."""
    for calendar, own in each_calendar(calendars):
        rows, counts = np.repeat(own, np.diff(offsets)), np.diff(offsets)[own]
        starts, days = offsets_of(counts)[:-1], local[rows] // DAY
        numbers = calendar.nearest(days)
        last = np.maximum.reduceat(numbers, starts)
        first = np.minimum.reduceat(np.where(np.isnan(values[rows]), last[owners(counts)], numbers), starts)
        if (ends != NO_END).all():
            last = np.maximum(last, calendar.nearest(ends[own] // DAY))
        indices[rows] = numbers - first[owners(counts)]
        laid = {
            "start": calendar.days(first) * DAY + local[offsets[:-1][own]] % DAY,
            "step": calendar.step,
            "months": calendar.months,
            "anchor": 0,
            "on_local_clock": 1,
            "length": last - first + 1,
            "off_grid": np.add.reduceat(calendar.days(numbers) != days, starts, dtype=np.int64),
            "pooled": 0,
        }
        for name, column in laid.items():
            table[name][own] = column

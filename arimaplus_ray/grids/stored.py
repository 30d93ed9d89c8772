"""Time grids as stored: from a point's index to its time and back, for many series at once.

Times are microseconds since 1970: UTC for input with a zone, and local time for input without one.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..calendars.uneven import UnevenCalendar, each_calendar
from ..calendars.units import DAY, WEEK
from ..calendars.zones import to_absolute, to_local


@functools.cache
def _month_starts() -> np.ndarray:
    """The first moment of each month of the years 0 to 10000; looking one up is quicker than computing it."""
    return np.arange("0000-01", "10001-01", dtype="datetime64[M]").astype("datetime64[us]").view(np.int64)


@dataclass(frozen=True)
class Grids:
    """One grid per series: point 0 is at `start`, and the rest follow every `step`, or `months` on day `anchor`.

    Where `on_local_clock`, `start` and the spacing are in the local time of `zone`. Where `open_slots` has a run
    for the series, only those offsets from `start` are points, repeated every week. Where `uneven` has a calendar,
    the points are its dates from `start` on, and `step` and `months` are only nominal.
    """

    start: np.ndarray
    step: np.ndarray
    months: np.ndarray
    anchor: np.ndarray
    on_local_clock: np.ndarray
    open_offsets: np.ndarray
    open_slots: np.ndarray
    uneven: np.ndarray
    zone: str | None

    def times(self, series: np.ndarray, index: np.ndarray) -> np.ndarray:
        """Return the time of each point."""
        times = self._unconverted_times(series, index)
        if self.zone not in (None, "UTC"):
            local = self.on_local_clock[series]
            times[local] = to_absolute(times[local], self.zone)
        return times

    def clock(self, series: np.ndarray, index: np.ndarray) -> np.ndarray:
        """Return the local time of each point."""
        clock = self._unconverted_times(series, index)
        if self.zone not in (None, "UTC"):
            absolute = ~self.on_local_clock[series]
            clock[absolute] = to_local(clock[absolute], self.zone)
        return clock

    def even_clock(self, series: np.ndarray, index: np.ndarray) -> np.ndarray:
        """Return `clock`, but with the points of an uneven calendar evenly spaced, as seasons need them."""
        clock = self.clock(series, index)
        for calendar, rows, first in self._uneven_points(series):
            clock[rows] = calendar.evened(first + index[rows])
        return clock

    def locate(self, series: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the index of the point nearest to each time, and whether the time falls exactly on that point."""
        elapsed = np.where(self.on_local_clock[series], to_local(times, self.zone), times) - self.start[series]
        step = self.step[series]
        index = (elapsed + step // 2) // step
        counts = np.diff(self.open_offsets)
        if (gapped := np.flatnonzero(counts[series])).size:
            weeks, within = np.divmod(elapsed[gapped], WEEK)
            slots = self.open_slots + np.repeat(np.arange(len(counts)), counts) * WEEK
            place = np.searchsorted(slots, series[gapped] * WEEK + within) - self.open_offsets[series[gapped]]
            index[gapped] = weeks * counts[series[gapped]] + place
        for calendar, rows, first in self._uneven_points(series):
            index[rows] = calendar.nearest((elapsed[rows] + self.start[series[rows]]) // DAY) - first
        return index, self.times(series, index) == times

    def _uneven_points(self, series: np.ndarray) -> Iterator[tuple[UnevenCalendar, np.ndarray, np.ndarray]]:
        """Yield each uneven calendar, the positions in `series` that follow it, and their starts' date numbers."""
        for calendar, own in each_calendar(self.uneven):
            rows = np.flatnonzero(own[series])
            yield calendar, rows, calendar.nearest(self.start // DAY)[series[rows]]

    def _unconverted_times(self, series: np.ndarray, index: np.ndarray) -> np.ndarray:
        result = self.start[series] + index * self.step[series]
        if self.months.any():
            starts = _month_starts()
            rows = slice(None) if self.months.all() else self.months[series] > 0
            owner = series[rows]
            month = (np.searchsorted(starts, self.start, "right") - 1)[owner] + index[rows] * self.months[owner]
            month = np.clip(month, 0, len(starts) - 2)
            day = np.minimum(starts[month] + ((self.anchor - 1) * DAY)[owner], starts[month + 1] - DAY)
            result[rows] = day + (self.start % DAY)[owner]
        if self.open_slots.size:
            counts = np.diff(self.open_offsets)[series]
            gapped = counts > 0
            weeks, place = np.divmod(index[gapped], counts[gapped])
            owner = series[gapped]
            result[gapped] = self.start[owner] + weeks * WEEK + self.open_slots[self.open_offsets[owner] + place]
        for calendar, on_it, first in self._uneven_points(series):
            result[on_it] = calendar.days(first + index[on_it]) * DAY + self.start[series[on_it]] % DAY
        return result


# How rows were placed on a grid: exactly, moved to the nearest point, or aggregated into the period that holds them.
EXACT, NEAREST, POOLED = range(3)

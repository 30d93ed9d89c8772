"""Tell whether rows fill the period that they are summed into, by how near its ends a series' rows usually come."""

import numpy as np

from .grids import DAY, Grids

_LONGEST_EVEN_PAUSE = 29 * DAY  # beyond it, rows follow the months, whose lengths differ
_ODD_ONE_IN = 20  # so many periods are allowed one with a hole in it


class Periods:
    """The periods that hold any of some rows, which are in order of series and time."""

    def __init__(self, grids: Grids, series: np.ndarray, points: np.ndarray, times: np.ndarray) -> None:
        opens = (np.diff(series, prepend=-1) != 0) | (np.diff(points, prepend=-1) != 0)
        self.starts = starts = np.flatnonzero(opens)
        self._count = len(grids.step)
        self.series, self.points = series[starts], points[starts]
        begin, end = (grids.times(self.series, self.points + later) for later in (0, 1))
        step = grids.step[self.series]
        self.end = np.where(end - begin > 1.5 * step, begin + step, end)  # the next point may lie beyond a weekend
        self.lead, self.tail = times[starts] - begin, self.end - np.maximum.reduceat(times, starts)
        self._pause = np.maximum.reduceat(np.diff(times, prepend=0) * ~opens, starts)
        self.is_first = np.diff(self.series, prepend=-1) != 0
        self.is_last = np.diff(self.series, append=-1) != 0

    def allowances(self) -> tuple[np.ndarray, np.ndarray]:
        """Return for each series the longest time without a row that a whole period can start with, and end with.

        Both are 0 if most periods have one row, so that nothing can be told.
        """
        pause = self._largest(self._pause, np.ones(len(self.series), bool), 2)
        even = pause * (pause <= _LONGEST_EVEN_PAUSE)
        lead = np.maximum(self._largest(self.lead, ~self.is_first, _ODD_ONE_IN), even - even // 5)
        tail = np.maximum(self._largest(self.tail, ~self.is_last, _ODD_ONE_IN), even)
        play = pause // 10  # for a clock change, or a longer month
        return (lead + play) * (pause > 0), (tail + play) * (pause > 0)

    def cut_short(self, lead: np.ndarray, tail: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return which periods begin late as their series' first, and which end early as its last."""
        lead, tail = lead[self.series], tail[self.series]
        return self.is_first & (lead > 0) & (self.lead > lead), self.is_last & (tail > 0) & (self.tail > tail)

    def _largest(self, values: np.ndarray, chosen: np.ndarray, one_in: int) -> np.ndarray:
        """Return each series' largest chosen value; of four or more, the top one in every `one_in` is set aside."""
        series, values = self.series[chosen], values[chosen]
        counts = np.bincount(series, minlength=self._count)
        aside = np.where(counts >= 4, np.maximum(counts // one_in, 1), 0)
        ordered = np.append(values[np.lexsort((values, series))], 0)
        return ordered[np.cumsum(counts) - 1 - aside] * (counts > 0)

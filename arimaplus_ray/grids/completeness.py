"""Tell whether rows fill the period that they are summed into, by how a series' rows usually fill one."""

from collections.abc import Mapping

import numpy as np

from ..calendars.units import DAY
from .stored import Grids

USUAL = ("lead_allowance", "tail_allowance", "known_share")
_LONGEST_EVEN_PAUSE = 29 * DAY  # beyond it, rows follow the months, whose lengths differ
_FEWEST_PERIODS = 5
_ODD_ONE_IN = 20  # so many periods are allowed one with a hole in it
_LEAST_KNOWN = 0.88  # of the usual share: six days of a week fall short, a month with ten weekend days does not

Span = tuple[int, int]  # the first and the last time of a whole table


class Periods:
    """The periods that hold any of some rows, which are in order of series and time. `known` rows have a value."""

    def __init__(
        self, grids: Grids, series: np.ndarray, points: np.ndarray, times: np.ndarray, known: np.ndarray
    ) -> None:
        opens = (np.diff(series, prepend=-1) != 0) | (np.diff(points, prepend=-1) != 0)
        starts = np.flatnonzero(opens)
        self._count, self._series, self._period_of = len(grids.step), series[starts], np.cumsum(opens) - 1
        begin, end = (grids.times(self._series, points[starts] + later) for later in (0, 1))
        step = grids.step[self._series]
        self._end = np.where(end - begin > 1.5 * step, begin + step, end)  # the next point may lie beyond a weekend
        self._begin = begin
        self._lead, self._tail = times[starts] - begin, self._end - np.maximum.reduceat(times, starts)
        self._pause = np.maximum.reduceat(np.diff(times, prepend=0) * ~opens, starts)
        self._share = np.bincount(self._period_of, known) / np.diff(starts, append=len(times))
        self._is_first = np.diff(self._series, prepend=-1) != 0
        self._is_last = np.diff(self._series, append=-1) != 0

    def usual(self) -> dict[str, np.ndarray]:
        """Return for each series the time without a row that a whole period can start with, and end with, and the
        share of its rows that have a value. All are 0 if the periods are few, or most have one row.
        """
        pause = self._largest(self._pause, np.ones(len(self._series), bool), 2)
        even = pause * (pause <= _LONGEST_EVEN_PAUSE)
        play = pause // 10  # for a clock change, or a longer month
        lead = np.maximum(self._largest(self._lead, ~self._is_first, _ODD_ONE_IN), even - even // 5) + play
        tail = np.maximum(self._largest(self._tail, ~self._is_last, _ODD_ONE_IN), even) + play
        share = self._largest(self._share, self._share > 0, 2)
        judged = (pause > 0) & (np.bincount(self._series, minlength=self._count) >= _FEWEST_PERIODS)
        return {name: values * judged for name, values in zip(USUAL, (lead, tail, share), strict=True)}

    def incomplete(
        self, usual: Mapping[str, np.ndarray], span: Span | None, begun: np.ndarray | None = None
    ) -> np.ndarray:
        """Return which rows lie in a first period that starts late, a last that ends early, or one with few values.

        If absent rows are zeros, only the table's `span` can cut a period short. Series that have `begun` before
        these rows have no first period among them.
        """
        lead, tail, share = (usual[name][self._series] for name in USUAL)
        before, after = (self._lead, self._tail) if span is None else (span[0] - self._begin, self._end - span[1])
        is_first = self._is_first if begun is None else self._is_first & ~begun[self._series]
        cut_short = (is_first & (before > lead)) | (self._is_last & (after > tail))
        return ((tail > 0) & (cut_short | (self._share < _LEAST_KNOWN * share)))[self._period_of]

    def _largest(self, values: np.ndarray, chosen: np.ndarray, one_in: int) -> np.ndarray:
        """Return each series' largest chosen value; of four or more, the top one in every `one_in` is set aside."""
        series, values = self._series[chosen], values[chosen]
        counts = np.bincount(series, minlength=self._count)
        aside = np.where(counts >= 4, np.maximum(counts // one_in, 1), 0)
        ordered = np.append(values[np.lexsort((values, series))], 0)
        return ordered[np.cumsum(counts) - 1 - aside] * (counts > 0)

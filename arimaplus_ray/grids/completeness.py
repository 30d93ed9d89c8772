"""Detect periods whose sum lacks some rows, by comparing each with the series' typical period."""

from collections.abc import Mapping

import numpy as np

from ..calendars.units import DAY
from .stored import Grids

USUAL = ("lead_allowance", "tail_allowance", "known_share")
_MAX_REGULAR_GAP = 29 * DAY  # longer gaps between rows follow the months, whose lengths differ
_MIN_PERIODS = 5
_OUTLIER_ONE_IN = 20  # one period in this many may lack rows without changing what counts as typical
_MIN_KNOWN_SHARE = 0.88  # of the typical share: 6 days of 7 fail, a month with ten weekend days passes

Span = tuple[int, int]  # the first and the last time of a whole table


class Periods:
    """Rows, sorted by series and time, grouped by the period they are summed into. `known` rows have a value."""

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
        self._longest_gap = np.maximum.reduceat(np.diff(times, prepend=0) * ~opens, starts)
        self._share = np.bincount(self._period_of, known) / np.diff(starts, append=len(times))
        self._is_first = np.diff(self._series, prepend=-1) != 0
        self._is_last = np.diff(self._series, append=-1) != 0

    def usual(self) -> dict[str, np.ndarray]:
        """Return for each series the time allowed before a complete period's first row and after its last, and the
        typical share of rows with a value. All are 0 if there are few periods, or most have one row.
        """
        gap = self._trimmed_max(self._longest_gap, np.ones(len(self._series), bool), 2)
        even = gap * (gap <= _MAX_REGULAR_GAP)
        slack = gap // 10  # for a clock change, or a longer month
        lead = np.maximum(self._trimmed_max(self._lead, ~self._is_first, _OUTLIER_ONE_IN), even - even // 5) + slack
        tail = np.maximum(self._trimmed_max(self._tail, ~self._is_last, _OUTLIER_ONE_IN), even) + slack
        share = self._trimmed_max(self._share, self._share > 0, 2)
        judged = (gap > 0) & (np.bincount(self._series, minlength=self._count) >= _MIN_PERIODS)
        return {name: values * judged for name, values in zip(USUAL, (lead, tail, share), strict=True)}

    def incomplete(
        self, usual: Mapping[str, np.ndarray], span: Span | None, begun: np.ndarray | None = None
    ) -> np.ndarray:
        """Tell which rows lie in a first period that starts late, a last that ends early, or one with few values.

        Pass the table's `span` if absent rows mean zero: then only its ends can cut a period short. A series marked
        in `begun` started before these rows, so its first period here is not checked for a late start.
        """
        lead, tail, share = (usual[name][self._series] for name in USUAL)
        before, after = (self._lead, self._tail) if span is None else (span[0] - self._begin, self._end - span[1])
        is_first = self._is_first if begun is None else self._is_first & ~begun[self._series]
        cut_short = (is_first & (before > lead)) | (self._is_last & (after > tail))
        return ((tail > 0) & (cut_short | (self._share < _MIN_KNOWN_SHARE * share)))[self._period_of]

    def _trimmed_max(self, values: np.ndarray, chosen: np.ndarray, one_in: int) -> np.ndarray:
        """Return each series' largest chosen value. With n >= 4, the top max(n // one_in, 1) are dropped first."""
        series, values = self._series[chosen], values[chosen]
        counts = np.bincount(series, minlength=self._count)
        trimmed = np.where(counts >= 4, np.maximum(counts // one_in, 1), 0)
        ordered = np.append(values[np.lexsort((values, series))], 0)
        return ordered[np.cumsum(counts) - 1 - trimmed] * (counts > 0)

"""A bucket's series on their grids, ready to be fitted or looked at as donors."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...counts.run_summary import RunSummary, timed
from ...counts.series_counts import SeriesCounts
from ...grids.gridding import Gridded, lay_out
from ...grids.placement import order_rows
from ...ingest.packed_rows import SeriesRows
from ...kernels.jit import allowance
from ...stages.borrowing.promotion_pools import FEW_RUNS, PROMOTIONS
from ...stages.young.bins import Binning, binnings, cycles_in
from ..plan import Plan
from .stage_inputs import Prepared, encode_features, prepare, refuse_wide_regressions

BATCH_POINTS = 1 << 18  # bounds memory; smaller batches spend more time in Python, where threads take turns
_POINTS_FOR_ANY_SERIES = 40
BORROWERS = "borrowing:allowed"  # the count of the series that may borrow


def in_time_order(rows: SeriesRows) -> SeriesRows:
    """Sort each series' rows, unless they are sorted already."""
    ascending = rows.times[1:] > rows.times[:-1]
    ascending[rows.offsets[1:-1] - 1] = True
    return rows if ascending.all() else rows.reordered(order_rows(rows.offsets, rows.times, rows.values))


@dataclass(frozen=True)
class LaidOut:
    """Sorted rows with their grids. `cycles` say how often each series has seen each season; NaN if it cannot."""

    rows: SeriesRows
    gridded: Gridded
    counts: SeriesCounts
    cycles: dict[Binning, np.ndarray]

    @classmethod
    def of(cls, rows: SeriesRows, plan: Plan, summary: RunSummary, last_times: np.ndarray | None = None) -> "LaidOut":
        """Lay the rows out. `last_times` are as for `lay_out`."""
        allowance.expect(len(rows.times))
        with timed(summary.seconds, "regularisation"):
            rows, counts = in_time_order(rows), SeriesCounts(len(rows.keys))
            gridded = lay_out(rows, plan, counts, last_times)
            if rows.features:
                refuse_wide_regressions(rows, gridded, plan, counts)
            laid = cls(rows, gridded, counts, _cycles_seen(rows, gridded) if plan.borrows else {})
            if plan.borrows and rows.features and not plan.options.plain_regression:
                laid.cycles[PROMOTIONS] = _promotions_seen(rows, gridded, plan)
        counts.add("series", 1)
        counts.add("series_fitted", gridded.lengths > 0)
        counts.add(BORROWERS, laid.borrowers)
        return laid

    @property
    def borrowers(self) -> np.ndarray:
        """Which series have seen some season under twice."""
        return np.any([np.zeros(len(self.rows.keys), bool), *(seen < 2.0 for seen in self.cycles.values())], axis=0)

    def batches(self) -> Iterator[tuple[int, int]]:
        """Yield the first series of each batch, and the one after its last. Batches are about equally large."""
        sizes = self.gridded.lengths + self.gridded.horizons + _POINTS_FOR_ANY_SERIES
        ends = np.cumsum(sizes)
        even = math.ceil(sizes.sum() / max(round(sizes.sum() / BATCH_POINTS), 1))
        starts = np.flatnonzero(np.diff((ends - 1) // even, prepend=-1))
        return itertools.pairwise([*starts, len(sizes)])

    def prepared(self, first: int, last: int, plan: Plan) -> Prepared:
        """Return the stages' input for a batch."""
        return prepare(self.rows, self.gridded, first, last, plan, self.counts, self.borrowers)


def _cycles_seen(rows: SeriesRows, gridded: Gridded) -> dict[Binning, np.ndarray]:
    """Count from the first value that is not zero to the last that is known, so that a late launch is young too."""
    grids, points, starts = gridded.grids, gridded.points, rows.offsets[:-1]
    last = np.maximum.reduceat(np.where(np.isnan(gridded.values), 0, points), starts)
    first = np.minimum.reduceat(np.where(np.abs(gridded.values) > 0, points, np.iinfo(points.dtype).max), starts)
    series, seen = np.flatnonzero(gridded.lengths), np.zeros(len(starts), np.int64)
    seen[series] = grids.clock(series, last[series]) - grids.clock(series, np.minimum(first, last)[series])
    return {
        binning: np.where(shown, cycles_in(binning, seen + grids.step, grids.step), np.nan)
        for binning, shown in binnings(grids.step * (gridded.lengths > 0), grids.months).items()
    }


def _promotions_seen(rows: SeriesRows, gridded: Gridded, plan: Plan) -> np.ndarray:
    """Return 1, as for a young season, if a series may have seen a promotion seldom; or else 2. All may lend."""
    values, starts, seldom = encode_features(rows, plan)[0], rows.offsets[:-1], np.array(any(plan.columns.categorical))
    for numbers in values:
        off = numbers == 0
        runs = np.add.reduceat(~off & np.roll(off, 1) & (gridded.points > 0), starts, dtype=np.int64)
        seldom = seldom | ((runs <= FEW_RUNS) & np.logical_or.reduceat(off, starts))
    return np.where(gridded.lengths > 0, 2.0 - seldom, np.nan)

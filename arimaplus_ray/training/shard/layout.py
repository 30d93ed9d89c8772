"""A bucket's series on their regular time grids, ready to be fitted or summarised as donors."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays.memory import keep_freed_memory
from ...counts.run_summary import RunSummary, timed
from ...counts.series_counts import SeriesCounts
from ...grids.gridding import Gridded, lay_out
from ...grids.placement import order_rows
from ...ingest.packed_rows import SeriesRows
from ...kernels.jit import allowance
from ...stages.pooling.topics import EFFECTS, ZERO_RUNS, Topic
from ...stages.seasons.young.bins import Binning, binnings, cycles_in
from ..plan import Plan
from .stage_inputs import Prepared, encode_features, prepare, refuse_wide_regressions

BATCH_POINTS = 1 << 18  # bounds memory; smaller batches spend more time in Python, where threads take turns
_POINTS_FOR_ANY_SERIES = 40
_NEARLY_A_CYCLE = 0.98
BORROWERS = "borrowing:allowed"  # the count of the series that may borrow


def in_time_order(rows: SeriesRows) -> SeriesRows:
    """Sort each series' rows, unless they are sorted already."""
    ascending = rows.times[1:] > rows.times[:-1]
    ascending[rows.offsets[1:-1] - 1] = True
    return rows if ascending.all() else rows.reordered(order_rows(rows.offsets, rows.times, rows.values))


class Roles(NamedTuple):
    """For one topic: the series that would use its pooled prior, and those that could be donors to it."""

    borrows: np.ndarray
    lends: np.ndarray


@dataclass(frozen=True)
class LaidOut:
    """Sorted rows with their grids, and their `Roles` on each topic that concerns any."""

    rows: SeriesRows
    gridded: Gridded
    counts: SeriesCounts
    roles: dict[Topic, Roles]

    @classmethod
    def of(cls, rows: SeriesRows, plan: Plan, summary: RunSummary, last_times: np.ndarray | None = None) -> "LaidOut":
        """Sort the rows, put them on regular time grids and assign `Roles`. `last_times` are as for `lay_out`."""
        allowance.expect(len(rows.times))
        keep_freed_memory()
        with timed(summary.seconds, "regularisation"):
            rows, counts = in_time_order(rows), SeriesCounts(len(rows.keys))
            gridded = lay_out(rows, plan, counts, last_times)
            plan.limits.check(len(rows.keys), int((gridded.lengths + gridded.horizons).sum()))
            if rows.features:
                refuse_wide_regressions(rows, gridded, plan, counts)
            laid = cls.on_grids(rows, gridded, counts, plan)
        counts.add("series", 1)
        counts.add("series_fitted", gridded.lengths > 0)
        counts.add(BORROWERS, laid.borrowers)
        return laid

    @classmethod
    def on_grids(cls, rows: SeriesRows, gridded: Gridded, counts: SeriesCounts, plan: Plan) -> "LaidOut":
        """Assign `Roles` to series that have their grids already."""
        return cls(rows, gridded, counts, _roles(rows, gridded, plan) if plan.borrows else {})

    @property
    def borrowers(self) -> np.ndarray:
        """Which series would use any pooled prior."""
        return np.any([np.zeros(len(self.rows.keys), bool), *(each.borrows for each in self.roles.values())], axis=0)

    @property
    def wanted_topics(self) -> set[Topic]:
        """The topics on which any series would use a pooled prior."""
        return {topic for topic, roles in self.roles.items() if roles.borrows.any()}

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


def _roles(rows: SeriesRows, gridded: Gridded, plan: Plan) -> dict[Topic, Roles]:
    is_fitted, seasons = gridded.lengths > 0, _cycles_seen(rows, gridded)
    roles: dict[Topic, Roles] = {topic: Roles(seen < 2.0, seen >= _NEARLY_A_CYCLE) for topic, seen in seasons.items()}
    if plan.options.plain_regression:
        return roles
    if rows.features:
        roles[EFFECTS] = Roles(is_fitted, _has_varying_features(rows, plan) & is_fitted)
    is_zero, last, fills = gridded.values == 0, rows.offsets[1:] - 1, plan.options.fill_gaps == "zero"
    ends_in_zeros = is_zero[last] & (is_zero[last - 1] | fills) | fills & (gridded.points[last] < gridded.lengths - 1)
    has_zeros = np.logical_or.reduceat(is_zero, rows.offsets[:-1]) | fills
    return roles | {ZERO_RUNS: Roles(ends_in_zeros & is_fitted, has_zeros & is_fitted)}


def _cycles_seen(rows: SeriesRows, gridded: Gridded) -> dict[Binning, np.ndarray]:
    """Return how often each series has seen each season since its first value that is not zero; NaN if it cannot."""
    grids, points, starts = gridded.grids, gridded.points, rows.offsets[:-1]
    last = np.maximum.reduceat(np.where(np.isnan(gridded.values), 0, points), starts)
    first = np.minimum.reduceat(np.where(np.abs(gridded.values) > 0, points, np.iinfo(points.dtype).max), starts)
    series, seen = np.flatnonzero(gridded.lengths), np.zeros(len(starts), np.int64)
    seen[series] = grids.clock(series, last[series]) - grids.clock(series, np.minimum(first, last)[series])
    return {
        binning: np.where(shown, cycles_in(binning, seen + grids.step, grids.step), np.nan)
        for binning, shown in binnings(grids.step * (gridded.lengths > 0), grids.months).items()
    }


def _has_varying_features(rows: SeriesRows, plan: Plan) -> np.ndarray:
    values, starts = encode_features(rows, plan)[0], rows.offsets[:-1]
    return np.logical_or.reduce(np.fmin.reduceat(values, starts, axis=1) < np.fmax.reduceat(values, starts, axis=1))

"""Rows that are dated far ahead of the others, and the zeros of a model that takes absent rows for those."""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ..calendars.units import DAY, LATEST, SECOND
from ..grids.completeness import Span
from ..ingest.keys import are_totals
from ..ingest.values.timestamps import UNREADABLE
from ..model.new_rows import Matched, NewRows
from ..model.stored.block import Block, Points
from .memory import NEVER

FAR_AHEAD = "far ahead of the rows before it"
_LEAP_INTO_FUTURE = 20  # steps. Such rows are never believed while their date has not come
_LEAP = 200  # steps. Such a row is believed once another follows it
_CLOCK_ERROR = 600 * SECOND


class Clock(NamedTuple):
    """For a model that fills gaps with zeros: the times of a call's whole table, and of the latest row before."""

    times: np.ndarray
    before: int = NEVER
    now: int | None = None  # if given, all points before it are due

    @classmethod
    def of(cls, rows: NewRows, span: Span | None, before: int = NEVER, now: int | None = None) -> "Clock":
        """Return the clock of some rows. They may be a part of a table with this `span`."""
        times = np.union1d(rows.table["time"].unique().to_numpy(), np.array(span or (), np.int64))
        return cls(times[times != UNREADABLE], before, now)


def _present(block: Block) -> int:
    """Return the latest time that a row can have by now. Times without a zone may be on a clock that is a day ahead."""
    return time.time_ns() // 1000 + (_CLOCK_ERROR if block.columns.zone else DAY)


def _first_leaps(
    block: Block, series: np.ndarray, at: np.ndarray, times: np.ndarray, before: np.ndarray, leaps: np.ndarray
) -> np.ndarray:
    """Return the time from which each series' rows are not believed, or `LATEST`.

    `before` has each series' last point so far, and `leaps` the time of a row far ahead that none has followed.
    """
    found, is_first = np.full(len(before), LATEST), np.diff(series, prepend=-1) > 0
    gaps = at - np.maximum(np.where(is_first, 0, np.roll(at, 1)), before[series])
    if (rows := np.flatnonzero(gaps > _LEAP_INTO_FUTURE)).size:
        own, last = series[rows], np.searchsorted(series, series[rows], "right") - 1
        is_followed = (at[last] > at[rows]) | ((leaps[own] != NEVER) & (times[rows] > leaps[own]))
        is_far = (times[rows] > _present(block)) | ((gaps[rows] > _LEAP) & ~is_followed)
        np.minimum.at(found, own[is_far], times[rows][is_far])
    return found


def mark_far_ahead(block: Block, rows: Matched, memory: np.ndarray, clock: Clock | None) -> Span | None:
    """Give a reason to the rows that would leave their series' next ones behind, and note their time in `memory`.

    With a `clock`, the table's times are judged, since any series may pause. The span of the others is returned.
    """
    usable, span = np.flatnonzero(rows.usable), None
    if clock is None:
        series, at = rows.points.where(usable)
        last_points = block["length"] + memory["position"] - 1
        limits = _first_leaps(block, series, at, rows.times[usable], last_points, memory["leap"])
    else:
        limits = np.full(block.size, _first_leap_of_table(block, clock, memory["leap"].max(initial=NEVER)))
        near = clock.times[clock.times < limits.min(initial=LATEST)].tolist()
        ends = [each for each in (clock.before, *near[:1], *near[-1:], clock.now) if each not in (NEVER, None)]
        span = (min(ends), max(ends)) if ends else None  # type: ignore[type-var, assignment]
    is_far = rows.times[usable] >= limits[rows.points.series[usable]]
    rows.reason[usable[is_far]] = FAR_AHEAD
    memory["leap"][rows.points.series[usable[~is_far]]] = NEVER
    memory["leap"][limits < LATEST] = limits[limits < LATEST]
    return span


def _first_leap_of_table(block: Block, clock: Clock, leap: int) -> int:
    if not (fitted := np.flatnonzero(block["length"])[:1]).size:
        return LATEST
    known = [each for each in (clock.before, clock.now) if each not in (NEVER, None)]
    at = block.grids.locate(fitted.repeat(len(clock.times) + len(known)), np.array([*clock.times, *known], np.int64))[0]
    before = np.array([max(block["length"][fitted[0]] - 1, *at[len(clock.times) :], 0)])
    own = np.zeros(len(clock.times), np.int64)
    return int(_first_leaps(block, own, at[: len(own)], clock.times, before, np.array([leap]))[0])


def point_of(block: Block, series: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return the last point that is not after each time."""
    nearest = block.grids.locate(series, times)[0]
    return nearest - (block.grids.times(series, nearest) > times)


def with_zeros(block: Block, rows: Matched, span: Span, seen: np.ndarray, is_complete: bool) -> Matched:
    """Add a zero for each point in the `span` that has no row, after each series' time that was `seen`.

    The span's last point may still get a row, unless the table `is_complete`.
    """
    fitted = np.flatnonzero(block["length"] * (is_complete | ~are_totals(block.arrow("key"))))  # or its children add up
    starts, counts = np.zeros((2, block.size), np.int64)
    first = point_of(block, fitted, np.maximum(seen[fitted], span[0] - 1)) + 1
    starts[fitted] = np.maximum(first, block["length"][fitted])
    counts[fitted] = (point_of(block, fitted, np.full(len(fitted), span[1])) + is_complete - starts[fitted]).clip(min=0)
    due, is_absent = Points.runs(starts, counts), np.ones(counts.sum(), bool)
    series, into = rows.points.series, rows.points.at - starts[rows.points.series]
    is_due = (into >= 0) & (into < counts[series])
    is_absent[(np.cumsum(counts) - counts)[series[is_due]] + into[is_due]] = False
    if not is_absent.any():
        return rows
    zeros, size = due.where(is_absent), int(is_absent.sum())
    times = block.grids.times(*zeros)
    added = pa.table({"key": block.arrow("key").take(zeros.series), "time": times, "value": np.zeros(size)})
    table = pa.concat_tables([rows.table, added], promote_options="default")
    series, at, times = (np.append(*pair) for pair in zip((*rows.points, rows.times), (*zeros, times), strict=True))
    values, reason = np.append(rows.values, np.zeros(size)), np.append(rows.reason, np.full(size, None, object))
    order = np.lexsort((times, series))
    points = Points(series[order], at[order])
    return replace(
        rows, points=points, times=times[order], values=values[order], reason=reason[order], table=table.take(order)
    )

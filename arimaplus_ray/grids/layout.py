"""From sorted rows to each series' grid, and the reasons why some series cannot have one."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..calendars.units import DAY, EARLIEST, LATEST, MINUTE, MONTH, SECOND, WEEK, frequency_name
from ..calendars.zones import to_local
from ..counts.run_summary import SHARED_TIMES
from ..counts.series_counts import SeriesCounts
from ..ingest.packed_rows import SeriesRows
from ..ragged import offsets_of
from . import placement as grid
from .faults import find_faults
from .missing import incomplete_sums, usable_values
from .opening_hours import close_slots, open_slots
from .rules import GridRules
from .stored import EXACT, NEAREST, POOLED, Grids

_LONG_GAP = 30  # times the mean of the others


@dataclass(frozen=True)
class Gridded:
    """Series with their grids. `lengths` count each history's points, 0 where `errors` has the reason.

    `points` holds each row's index on its grid. `values` are the rows' usable values and `ignored` those that
    fall in an ignored period; both are NaN elsewhere.
    """

    grids: Grids
    lengths: np.ndarray
    horizons: np.ndarray
    errors: np.ndarray
    points: np.ndarray
    values: np.ndarray
    ignored: np.ndarray
    placement: np.ndarray
    usual: dict[str, np.ndarray]  # see `Periods.usual`; empty unless rows are summed into periods
    ends_partway: np.ndarray  # of a period whose rows are summed


class SharedCalendar(NamedTuple):
    """What is imposed on every series, as far as anything is."""

    declared: tuple[int, int, bool]  # the step, the months, and whether rows are pooled
    first: int
    end: tuple[int, int]  # absolute and local
    open_slots: np.ndarray


def default_horizons(steps: np.ndarray, open_counts: np.ndarray) -> np.ndarray:
    """Return about one long cycle: a day, a week from 15-minute data, a year from daily, three years from monthly."""
    steps = np.maximum(steps, 1)
    cycle = np.select([steps < 15 * MINUTE, steps < DAY, steps < MONTH], [DAY, WEEK, 365 * DAY], 36 * MONTH)
    horizons = np.where(open_counts > 0, cycle // steps * open_counts * steps // WEEK, cycle // steps)
    return np.clip(horizons, 6, 1440)


def lay_out(
    rows: SeriesRows, rules: GridRules, series_counts: SeriesCounts, last_times: np.ndarray | None = None
) -> Gridded:
    """Mark missing values, infer the grids, and check that each series can be fitted.

    `last_times` are the ends of the histories, where those are neither their last rows nor the table's.
    """
    options, zone = rules.options, rules.columns.grid_zone
    local = _writable(to_local(rows.times, zone))
    values, ignored = usable_values(rows, local, rules, series_counts)
    calendar = shared_calendar(rules)
    ends = (
        np.tile(np.array(calendar.end)[:, None], len(rows.keys))
        if last_times is None
        else np.array([last_times, to_local(last_times, zone)])
    )
    grids, points, table = _lay_grids(rows, local, values, rules, calendar, ends)
    last, partway = rows.offsets[1:] - 1, np.zeros(len(rows.keys), bool)
    usual: dict[str, np.ndarray] = {}
    if options.duplicates == "sum" and table[grid.POOLED].any():
        until = calendar.end[0] if last_times is None else LATEST
        span = (calendar.first, until) if options.fill_gaps == "zero" else None
        incomplete, usual = incomplete_sums(rows, values, grids, points, table[grid.POOLED] > 0, span)
        series_counts.add_rows("values_in_incomplete_periods", incomplete, rows.offsets)
        partway = incomplete[last] & (points[last] == table[grid.LENGTH] - 1)
        values[incomplete] = np.nan
        if (incomplete & (points == 0)).any():  # a grid starts at a value
            grids, points, table = _lay_grids(rows, local, values, rules, calendar, ends)
    lengths, off_grid, pooled = table[grid.LENGTH :]
    step, counts = grids.step, np.diff(grids.open_offsets)
    horizons = np.full(len(step), options.horizon) if options.horizon else default_horizons(step, counts)

    errors = find_faults(rows, values, points, grids, lengths, horizons, rules, series_counts)
    fitted = errors == None  # noqa: E711 (element by element)
    repeated = np.diff(points, prepend=-1) == 0
    repeated[rows.offsets[:-1]] = False
    repeated &= np.repeat(fitted, rows.counts) & (points >= 0)
    duplicates = repeated & (np.diff(rows.times, prepend=0) == 0)
    series_counts.add("rows_stored", rows.counts)
    series_counts.add_rows("rows_merged_as_duplicates", duplicates, rows.offsets)
    series_counts.add_rows("rows_pooled_into_periods", repeated & ~duplicates, rows.offsets)
    series_counts.add("rows_moved_to_the_grid", off_grid * fitted)
    series_counts.add("series_with_closed_slots", (counts > 0) & fitted)
    final_gap = (points[last] - points[last - 1]) * (fitted & (options.fill_gaps == "interpolate"))
    series_counts.add("series_ending_after_a_long_gap", final_gap > _LONG_GAP * (lengths - final_gap) / rows.counts + 1)
    for spacing in np.unique(step[fitted]):
        series_counts.add(f"frequency:{frequency_name(int(spacing))}", fitted & (step == spacing))
    placement = np.select([pooled > 0, off_grid > 0], [POOLED, NEAREST], EXACT).astype(np.int8)
    lengths, horizons = lengths * fitted, horizons * fitted
    return Gridded(grids, lengths, horizons, errors, points, values, ignored, placement, usual, partway & fitted)


def _lay_grids(
    rows: SeriesRows,
    local: np.ndarray,
    values: np.ndarray,
    rules: GridRules,
    calendar: SharedCalendar,
    ends: np.ndarray,
) -> tuple[Grids, np.ndarray, np.ndarray]:
    """Return the grids, each row's point, and the kernel's table of grids, column by column."""
    options, zone, declared = rules.options, rules.columns.grid_zone, calendar.declared
    table, points = grid.lay_grids(rows.offsets, rows.times, local, values, zone not in (None, "UTC"), declared, ends)
    counts, slots = np.zeros(len(table), np.int64), np.empty(0, np.int64)
    if options.preset == "auto" and options.fill_gaps == "interpolate":
        counts, slots = close_slots(
            rows.offsets, local, table, points, declared[0] > 0, options.shares_calendar, calendar.open_slots, ends[1]
        )
    table = np.ascontiguousarray(table.T)
    start, step, months, anchor, on_local = table[: grid.LENGTH]
    return Grids(start, step, months, anchor, on_local.astype(bool), offsets_of(counts), slots, zone), points, table


def _writable(array: np.ndarray) -> np.ndarray:
    """A read-only array is another type to numba, which would compile every kernel again for it."""
    return np.require(array, requirements=["C", "W"])


def shared_calendar(rules: GridRules) -> SharedCalendar:
    """Return the calendar that the options and the table's own times decide."""
    seconds, months = rules.options.declared_spacing
    declared = (seconds * SECOND + months * MONTH, months, False)
    times, zone = rules.shared_times, rules.columns.grid_zone
    if times is None or not times.size:
        return SharedCalendar(declared, EARLIEST, (grid.NO_END, grid.NO_END), np.zeros(0, bool))
    times, local = _writable(times), _writable(to_local(times, zone))
    unbounded = np.full((2, 1), grid.NO_END)
    table = grid.lay_grids(
        np.array([0, len(times)]), times, local, np.zeros(len(times)), zone not in (None, "UTC"), declared, unbounded
    )[0][0]
    step, months = int(table[grid.STEP]), int(table[grid.MONTHS])
    pattern = open_slots(local, step) if step and not months else np.zeros(0, bool)
    pooled = bool(table[grid.POOLED])
    first = int(times[0]) if pooled and len(times) < SHARED_TIMES else EARLIEST  # only pooled sums depend on it
    return SharedCalendar((step, months, pooled), first, (int(times[-1]), int(local[-1])), pattern)

"""From sorted rows to each series' grid, and the reasons why some series cannot have one."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays.ragged import offsets_of
from ..calendars.uneven import MONTH_DAYS, YEARS_OF_52_WEEKS
from ..calendars.units import DAY, LATEST, MINUTE, MONTH, WEEK, YEAR, frequency_name
from ..calendars.zones import to_local
from ..counts.series_counts import SeriesCounts
from ..ingest.packed_rows import SeriesRows
from ..kernels.jit import writable
from .faults import find_faults
from .missing import incomplete_sums, usable_values
from .opening_hours import close_slots
from .placement import NO_END, lay_grids
from .rules import GridRules
from .shared_calendar import SharedCalendar, shared_calendar
from .stored import EXACT, NEAREST, POOLED, Grids
from .uneven_placement import choose_calendars, move_to_calendars

_LONG_GAP = 30  # a final gap is long at this many times the mean of the other gaps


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
    ends_partway: np.ndarray  # whether the series' last period is a sum that lacks rows


def default_horizons(steps: np.ndarray, open_counts: np.ndarray) -> np.ndarray:
    """Return default horizons: a day below 15-minute steps, a week below daily, a year below monthly, else 3 years."""
    steps = np.maximum(steps, 1)
    year = np.where(YEAR % steps, 365 * DAY, YEAR)
    cycle = np.select([steps < 15 * MINUTE, steps < DAY, steps < MONTH], [DAY, WEEK, year], 36 * MONTH)
    horizons = np.where(open_counts > 0, cycle // steps * open_counts * steps // WEEK, cycle // steps)
    return np.clip(horizons, 6, 1440)


def lay_out(
    rows: SeriesRows, rules: GridRules, series_counts: SeriesCounts, last_times: np.ndarray | None = None
) -> Gridded:
    """Mark missing values, infer the grids, and check that each series can be fitted.

    `last_times`, if given, sets where each history ends, in place of its last row or the table's.
    """
    options, zone, calendar = rules.options, rules.columns.grid_zone, shared_calendar(rules)
    local = writable(to_local(rows.times, zone))
    values, ignored = usable_values(rows, local, rules, series_counts)
    end = LATEST if calendar.end[0] == NO_END else calendar.end[0]
    if (strays := rows.times > end).any():  # see `GridRules.sharing`
        series_counts.add_rows("rows_after_the_table", strays, rows.offsets)
        rows, local = replace(rows, times=np.minimum(rows.times, end)), np.where(strays, calendar.end[1], local)
        values[strays] = np.nan
    ends = (
        np.tile(np.array(calendar.end)[:, None], len(rows.keys))
        if last_times is None
        else np.array([last_times, to_local(last_times, zone)])
    )
    grids, points, table = _lay_grids(rows, local, values, rules, calendar, ends)
    last, partway = rows.offsets[1:] - 1, np.zeros(len(rows.keys), bool)
    usual: dict[str, np.ndarray] = {}
    if options.duplicates == "sum" and table["pooled"].any():
        until = calendar.end[0] if last_times is None else LATEST
        span = (calendar.first, until) if options.fill_gaps == "zero" else None
        incomplete, usual = incomplete_sums(rows, values, grids, points, table["pooled"] > 0, span)
        series_counts.add_rows("values_in_incomplete_periods", incomplete, rows.offsets)
        partway = incomplete[last] & (points[last] == table["length"] - 1)
        values[incomplete] = np.nan
        if (incomplete & (points == 0)).any():  # a grid starts at a value
            grids, points, table = _lay_grids(rows, local, values, rules, calendar, ends)

    points[strays] = -1
    usual_horizons = default_horizons(grids.step, np.diff(grids.open_offsets))
    horizons = np.full(len(table), options.horizon) if options.horizon else usual_horizons
    errors = find_faults(rows, values, points, grids, table["length"], horizons, rules, series_counts)
    fitted = errors == None  # noqa: E711 (element by element)
    loose = (table["off_grid"] > 0) | (grids.uneven["kind"] > MONTH_DAYS)  # a 53rd week may come unforeseen
    placement = np.select([table["pooled"] > 0, loose], [POOLED, NEAREST], EXACT).astype(np.int8)
    lengths, horizons = table["length"] * fitted, horizons * fitted
    gridded = Gridded(grids, lengths, horizons, errors, points, values, ignored, placement, usual, partway & fitted)
    series_counts.add("rows_moved_to_the_grid", table["off_grid"] * fitted)
    _record_counts(rows, gridded, rules, series_counts)
    return gridded


def _lay_grids(
    rows: SeriesRows,
    local: np.ndarray,
    values: np.ndarray,
    rules: GridRules,
    calendar: SharedCalendar,
    ends: np.ndarray,
) -> tuple[Grids, np.ndarray, np.ndarray]:
    """Return the grids, each row's point, and the kernel's `GRID` records."""
    options, zone, declared = rules.options, rules.columns.grid_zone, calendar.declared
    table, points = lay_grids(rows.offsets, rows.times, local, values, zone not in (None, "UTC"), declared, ends)
    uneven = choose_calendars(rows.offsets, local, table, rules, calendar.uneven)
    move_to_calendars(rows.offsets, local, values, ends[1], uneven, table, points)
    counts, slots = np.zeros(len(table), np.int64), np.empty(0, np.int64)
    steps = np.maximum(table["step"], 1)
    skips = (local[rows.offsets[1:] - 1] // steps - local[rows.offsets[:-1]] // steps >= rows.counts) & (steps <= DAY)
    if options.preset == "auto" and options.fill_gaps == "interpolate" and (skips.any() or calendar.open_slots.size):
        counts, slots = close_slots(
            rows.offsets,
            local,
            values,
            table,
            points,
            declared[0] > 0,
            options.shares_calendar,
            calendar.open_slots,
            ends[1],
        )
    start, step, months, anchor = (table[name].copy() for name in ("start", "step", "months", "anchor"))
    grids = Grids(start, step, months, anchor, table["on_local_clock"] > 0, offsets_of(counts), slots, uneven, zone)
    return grids, points, table


def _record_counts(rows: SeriesRows, gridded: Gridded, rules: GridRules, series_counts: SeriesCounts) -> None:
    """Record in `series_counts` the rows that share a point, and each series' kind of grid."""
    points, lengths, step, fitted = gridded.points, gridded.lengths, gridded.grids.step, gridded.lengths > 0
    repeated = np.append(False, points[1:] == points[:-1])
    repeated[rows.offsets[:-1]] = False
    repeated &= np.repeat(fitted, rows.counts) & (points >= 0)
    duplicates = repeated & np.append(False, rows.times[1:] == rows.times[:-1])
    series_counts.add("rows_stored", rows.counts)
    series_counts.add_rows("rows_merged_as_duplicates", duplicates, rows.offsets)
    series_counts.add_rows("rows_pooled_into_periods", repeated & ~duplicates, rows.offsets)
    has_closed_slots = (np.diff(gridded.grids.open_offsets) > 0) & fitted
    series_counts.add("series_with_closed_slots", has_closed_slots)
    if has_closed_slots.any():
        unused = np.repeat(has_closed_slots, rows.counts) & (points < 0) & ~np.isnan(gridded.values)
        series_counts.add_rows("rows_at_closed_times", unused, rows.offsets)
    kinds = gridded.grids.uneven["kind"] * fitted
    series_counts.add("series_on_fiscal_periods", kinds > MONTH_DAYS)
    series_counts.add("series_without_a_53rd_week", kinds == YEARS_OF_52_WEEKS)
    last = rows.offsets[1:] - 1
    final_gap = (points[last] - points[last - 1]) * (fitted & (rules.options.fill_gaps == "interpolate"))
    series_counts.add("series_ending_after_a_long_gap", final_gap > _LONG_GAP * (lengths - final_gap) / rows.counts + 1)
    for spacing in np.unique(step[fitted]):
        series_counts.add(f"frequency:{frequency_name(int(spacing))}", fitted & (step == spacing))

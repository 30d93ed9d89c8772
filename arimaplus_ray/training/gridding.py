"""From sorted rows to each series' grid, and the reasons why some series cannot have one."""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from ..ingest.arrays import offsets_of, owners
from ..ingest.grids import DAY, MINUTE, WEEK, Grids, frequency_name, to_local
from ..ingest.periods import Periods
from ..model.schema import EXACT, NEAREST, POOLED
from ..stages import regularise as grid
from ..stages.dates import MONTH, SECOND
from ..stages.opening_hours import close_slots, open_slots
from .faults import find_faults
from .ledger import Ledger
from .packing import SeriesRows
from .plan import Plan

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
    allowances: np.ndarray  # a row for each of `Periods.allowances`
    ends_partway: np.ndarray  # of a period whose rows are summed


def default_horizons(steps: np.ndarray, open_counts: np.ndarray) -> np.ndarray:
    """Return about one long cycle: a day, a week from 15-minute data, a year from daily, three years from monthly."""
    steps = np.maximum(steps, 1)
    cycle = np.select([steps < 15 * MINUTE, steps < DAY, steps < MONTH], [DAY, WEEK, 365 * DAY], 36 * MONTH)
    horizons = np.where(open_counts > 0, cycle // steps * open_counts * steps // WEEK, cycle // steps)
    return np.clip(horizons, 6, 1440)


def lay_out(rows: SeriesRows, plan: Plan, ledger: Ledger, last_times: np.ndarray | None = None) -> Gridded:
    """Mark missing values, infer the grids, and check that each series can be fitted.

    `last_times` are the ends of the histories, where those are neither their last rows nor the table's.
    """
    options, zone = plan.options, plan.columns.grid_zone
    local = to_local(rows.times, zone)
    values, ignored = _usable_values(rows, local, plan, ledger)
    declared, end, pattern = shared_calendar(plan)
    zoned = zone not in (None, "UTC")
    ends = (
        np.tile(np.array(end)[:, None], len(rows.keys))
        if last_times is None
        else np.array([last_times, to_local(last_times, zone)])
    )
    table, points = grid.lay_grids(rows.offsets, rows.times, _writable(local), values, zoned, declared, ends)
    counts, slots = np.zeros(len(table), np.int64), np.empty(0, np.int64)
    if options.preset == "auto" and options.fill_gaps == "interpolate":
        counts, slots = close_slots(
            rows.offsets, _writable(local), table, points, declared[0] > 0, options.shares_calendar, pattern, ends[1]
        )
    start, step, months, anchor, on_local, lengths, off_grid, pooled = np.ascontiguousarray(table.T)
    grids = Grids(start, step, months, anchor, on_local.astype(bool), offsets_of(counts), slots, zone)
    horizons = np.full(len(table), options.horizon) if options.horizon else default_horizons(step, counts)

    errors = find_faults(rows, values, points, grids, lengths, horizons, plan, ledger)
    fitted = errors == None  # noqa: E711 (element by element)
    repeated = np.diff(points, prepend=-1) == 0
    repeated[rows.offsets[:-1]] = False
    repeated &= np.repeat(fitted, rows.counts) & (points >= 0)
    duplicates = repeated & (np.diff(rows.times, prepend=0) == 0)
    ledger.add("rows_stored", rows.counts)
    ledger.add_rows("rows_merged_as_duplicates", duplicates, rows.offsets)
    ledger.add_rows("rows_pooled_into_periods", repeated & ~duplicates, rows.offsets)
    ledger.add("rows_moved_to_the_grid", off_grid * fitted)
    ledger.add("series_with_closed_slots", (counts > 0) & fitted)
    allowances, partway = np.zeros((2, len(table)), np.int64), np.zeros((2, len(table)), bool)
    if options.duplicates == "sum" and (summed := fitted & (pooled > 0)).any():
        series = owners(rows.counts)
        known = summed[series] & ~np.isnan(values)
        periods = Periods(grids, series[known], points[known], rows.times[known])
        allowances[:] = periods.allowances()
        if options.fill_gaps == "zero":  # then a series has zeros for as long as the table goes on
            periods.tail = np.minimum(periods.tail, periods.end - ends[0][periods.series])
        late, early = periods.cut_short(*allowances)
        partway[0, periods.series[late]] = True
        partway[1, periods.series[early & (periods.points == lengths[periods.series] - 1)]] = True
    ledger.add("series_starting_in_a_part_period", partway[0])
    ledger.add("series_ending_in_a_part_period", partway[1])
    last = rows.offsets[1:] - 1
    final_gap = (points[last] - points[last - 1]) * (fitted & (options.fill_gaps == "interpolate"))
    ledger.add("series_ending_after_a_long_gap", final_gap > _LONG_GAP * (lengths - final_gap) / rows.counts + 1)
    for spacing in np.unique(step[fitted]):
        ledger.add(f"frequency:{frequency_name(int(spacing))}", fitted & (step == spacing))
    placement = np.select([pooled > 0, off_grid > 0], [POOLED, NEAREST], EXACT).astype(np.int8)
    lengths, horizons = lengths * fitted, horizons * fitted
    return Gridded(grids, lengths, horizons, errors, points, values, ignored, placement, allowances, partway[1])


def _writable(array: np.ndarray) -> np.ndarray:
    """A read-only array is another type to numba, which would compile every kernel again for it."""
    return np.require(array, requirements=["C", "W"])


def _usable_values(rows: SeriesRows, local: np.ndarray, plan: Plan, ledger: Ledger) -> tuple[np.ndarray, np.ndarray]:
    """Apply the paper's three forms of missing data: empty values, marker numbers and ignored periods."""
    options, values = plan.options, rows.values.copy()
    ledger.add_rows("values_missing", np.isnan(values), rows.offsets)
    for name, gone in (
        ("values_infinite", np.isinf(values)),
        ("values_marked_missing", np.isin(values, options.missing_values)),
    ):
        ledger.add_rows(name, gone, rows.offsets)
        values[gone] = np.nan
    ignored = np.full(len(values), np.nan)
    for first, last in options.ignore_periods:
        start, stop = (_period_end(text, plan.columns.clock_zone) for text in (first, last))
        inside = (local >= start) & (local <= stop + (0 if ":" in last else DAY - 1)) & ~np.isnan(values)
        ledger.add_rows("values_ignored", inside, rows.offsets)
        ignored[inside], values[inside] = values[inside], np.nan
    low, high = options.forecast_limit_lower_bound, options.forecast_limit_upper_bound
    if low is not None or high is not None:
        outside = (values < (-np.inf if low is None else low)) | (values > (np.inf if high is None else high))
        ledger.add_rows("values_beyond_limits", outside, rows.offsets)
    return values, ignored


def _period_end(text: str, zone: str | None) -> int:
    moment = dt.datetime.fromisoformat(text)
    time = np.array([moment.replace(tzinfo=None) - (moment.utcoffset() or dt.timedelta())], "datetime64[us]").view(
        np.int64
    )
    return int((to_local(time, zone) if moment.tzinfo else time)[0])


def shared_calendar(plan: Plan) -> tuple[tuple[int, int], tuple[int, int], np.ndarray]:
    """Return the spacing, the end and the open slots that are imposed on every series, as far as any are."""
    seconds, months = plan.options.declared_spacing
    declared, times, zone = (seconds * SECOND + months * MONTH, months), plan.shared_times, plan.columns.grid_zone
    if times is None or not times.size:
        return declared, (grid.NO_END, grid.NO_END), np.zeros(0, bool)
    times, local = _writable(times), _writable(to_local(times, zone))
    unbounded = np.full((2, 1), grid.NO_END)
    table = grid.lay_grids(
        np.array([0, len(times)]), times, local, np.zeros(len(times)), zone not in (None, "UTC"), declared, unbounded
    )[0][0]
    step, months = int(table[grid.STEP]), int(table[grid.MONTHS])
    pattern = open_slots(local, step) if step and not months else np.zeros(0, bool)
    return (step, months), (int(times[-1]), int(local[-1])), pattern

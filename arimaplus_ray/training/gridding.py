"""From sorted rows to each series' grid, and the reasons why some series cannot have one."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..ingest.arrays import offsets_of, owners
from ..ingest.grids import DAY, HOUR, LATEST, MINUTE, WEEK, Grids, format_time, to_local
from ..model.schema import EXACT, NEAREST, POOLED
from ..options import Options
from ..stages import regularise as grid
from ..stages.dates import MONTH, SECOND
from ..stages.opening_hours import close_slots, open_slots
from .ledger import Ledger
from .packing import SeriesRows
from .plan import Plan

MIN_POINTS = 3
MAX_POINTS = 1_000_000
LARGEST_VALUE = 1e150  # its square still fits a float
# A gap this many times longer than everything on its far side, with few rows beyond it, is a mistyped date.
_STRAY_GAP = 20
_STRAY_POINTS = 2000
_NAMED_STEPS = {MINUTE: "per minute", HOUR: "hourly", DAY: "daily", WEEK: "weekly"}
_NAMED_STEPS |= {MONTH: "monthly", 3 * MONTH: "quarterly", 12 * MONTH: "yearly"}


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


def frequency_name(step: int) -> str:
    """Name a spacing."""
    if step in _NAMED_STEPS:
        return _NAMED_STEPS[step]
    units = (
        (MONTH, "months"),
        (WEEK, "weeks"),
        (DAY, "days"),
        (HOUR, "hours"),
        (MINUTE, "minutes"),
        (SECOND, "seconds"),
    )
    size, name = next(((size, name) for size, name in units if step % size == 0), (1, "microseconds"))
    return f"every {step // size} {name}"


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

    errors = _faults(rows, values, points, grids, lengths, horizons, plan, ledger)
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
    if options.duplicates == "sum" and pooled.any():
        ledger.add("series_ending_in_a_part_period", _ends_early(rows, points, grids) & fitted & (pooled > 0))
    for spacing in np.unique(step[fitted]):
        ledger.add(f"frequency:{frequency_name(int(spacing))}", fitted & (step == spacing))
    placement = np.select([pooled > 0, off_grid > 0], [POOLED, NEAREST], EXACT).astype(np.int8)
    return Gridded(grids, lengths * fitted, horizons * fitted, errors, points, values, ignored, placement)


def _writable(array: np.ndarray) -> np.ndarray:
    """A read-only array is another type to numba, which would compile every kernel again for it."""
    return np.require(array, requirements="CW")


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


def _fewest_points(options: Options) -> int:
    p, d, q = options.non_seasonal_order or (options.auto_arima_min_order, 0, 0)
    return max(MIN_POINTS, p + d + q + 2 + options.include_drift)


def _faults(
    rows: SeriesRows,
    values: np.ndarray,
    points: np.ndarray,
    grids: Grids,
    lengths: np.ndarray,
    horizons: np.ndarray,
    plan: Plan,
    ledger: Ledger,
) -> np.ndarray:
    """Return why each series cannot be fitted, or None. Only a series that fails costs any Python."""
    options, starts, zone = plan.options, rows.offsets[:-1], plan.columns.zone
    known = ~np.isnan(values) & (points >= 0)
    series = owners(rows.counts)[known]
    fresh = (np.diff(points[known], prepend=-1) != 0) | (np.diff(series, prepend=-1) != 0)
    usable = np.bincount(series[fresh], minlength=len(starts))
    if options.fill_gaps == "zero":
        usable = np.where(
            usable > 0, lengths - np.add.reduceat(np.isnan(values) & (points >= 0), starts, dtype=np.int64), 0
        )
    needed = _fewest_points(options)
    errors = np.full(len(starts), None, object)

    def fail(kind: str, chosen: np.ndarray, message: str | Callable[[int], str]) -> None:
        chosen = chosen & (errors == None)  # noqa: E711 (element by element)
        errors[chosen] = message if isinstance(message, str) else [message(i) for i in np.flatnonzero(chosen).tolist()]
        ledger.add(f"failure:{kind}", chosen)

    def stray(i: int) -> str:
        times = rows.times[rows.offsets[i] : rows.offsets[i + 1]]
        if len(times) < 2 or (times[-1] - times[0]) // grids.step[i] < lengths[i] // 2:
            return ""
        gap = int(np.diff(times).argmax())
        before, after, width = times[gap] - times[0], times[-1] - times[gap + 1], times[gap + 1] - times[gap]
        lone = min(gap + 1, len(times) - gap - 1) <= max(2, len(times) // 100)
        if not lone or width < (_STRAY_GAP if lengths[i] <= MAX_POINTS else 1) * (before + after) / 2:
            return ""
        odd, near = (times[gap], times[gap + 1]) if 2 * gap + 2 < len(times) else (times[gap + 1], times[gap])
        return f"The date {format_time(odd, zone)} lies far from the others (the nearest is {format_time(near, zone)}). Correct or remove that row. "

    def grid_size(i: int) -> str:
        return f"{stray(i)}The {frequency_name(int(grids.step[i]))} grid would have {lengths[i]:,} points for {rows.counts[i]:,} rows"

    fail(
        "no values",
        np.add.reduceat(~np.isnan(values), starts, dtype=np.int64) == 0,
        "The series has no values: all are missing or ignored.",
    )
    fail(
        "too few points",
        usable < needed,
        lambda i: f"The series has {max(usable[i], 1)} usable points, and at least {needed} are needed.",
    )
    fail(
        "too many points",
        lengths > MAX_POINTS,
        lambda i: f"{grid_size(i)}, and the limit is {MAX_POINTS:,}. A coarser data_frequency makes fewer.",
    )
    doubtful = (lengths > np.maximum(_STRAY_GAP * rows.counts / 2, _STRAY_POINTS * (grids.months == 0))) & (
        errors == None
    )
    doubtful[doubtful] = [
        rows.counts[i] > 6 and options.fill_gaps != "zero" and bool(stray(i)) for i in np.flatnonzero(doubtful)
    ]
    fail("a stray date", doubtful, lambda i: f"{grid_size(i)}.")
    huge = np.fmax.reduceat(np.abs(values), starts) > LARGEST_VALUE
    fail(
        "values too large",
        huge,
        f"The series has values beyond {LARGEST_VALUE:g}. Rescale it, or list them in missing_values.",
    )
    spacing = np.where(np.diff(grids.open_offsets) > 0, WEEK / np.maximum(np.diff(grids.open_offsets), 1), grids.step)
    late = grids.start + (lengths + horizons) * spacing > LATEST
    fail("dates too late", late, "The forecast would run past the year 9999. Check the dates, or lower horizon.")
    return errors


def _ends_early(rows: SeriesRows, points: np.ndarray, grids: Grids) -> np.ndarray:
    """Tell where one more row at the series' own pace would still have fallen in its last period."""
    last = rows.offsets[1:] - 1
    pace = (rows.times[last] - rows.times[rows.offsets[:-1]]) // np.maximum(rows.counts - 1, 1)
    return rows.times[last] + 1.5 * pace < grids.times(np.arange(len(last)), np.maximum(points[last], 0) + 1)

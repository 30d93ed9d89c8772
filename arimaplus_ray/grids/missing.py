"""Decide which values cannot be used: the paper's three forms of missing data, and sums that lack some rows."""

import datetime as dt

import numpy as np

from ..arrays.ragged import owners
from ..calendars.units import DAY
from ..calendars.zones import to_local
from ..counts.series_counts import SeriesCounts
from ..ingest.packed_rows import SeriesRows
from ..kernels.jit import writable
from ..options import numbers_among
from .completeness import Periods, Span
from .frequency import period_numbers
from .rules import GridRules
from .stored import Grids


def usable_values(
    rows: SeriesRows, local: np.ndarray, rules: GridRules, series_counts: SeriesCounts
) -> tuple[np.ndarray, np.ndarray]:
    """Return the values with NaN for infinities, missing markers and `ignore_periods`; and the ignored values."""
    options, values = rules.options, rows.values.copy()
    series_counts.add_rows("values_missing", np.isnan(values), rows.offsets)
    for name, gone in (
        ("values_infinite", np.isinf(values)),
        ("values_marked_missing", np.isin(values, numbers_among(options.missing_values))),
    ):
        series_counts.add_rows(name, gone, rows.offsets)
        values[gone] = np.nan
    ignored = np.full(len(values), np.nan)
    if options.ignore_periods:
        inside = is_ignored(local, rules) & ~np.isnan(values)
        series_counts.add_rows("values_ignored", inside, rows.offsets)
        ignored[inside], values[inside] = values[inside], np.nan
    low, high = options.forecast_limit_lower_bound, options.forecast_limit_upper_bound
    if low is not None or high is not None:
        outside = (values < (-np.inf if low is None else low)) | (values > (np.inf if high is None else high))
        series_counts.add_rows("values_beyond_limits", outside, rows.offsets)
    return values, ignored


def is_ignored(clock: np.ndarray, rules: GridRules) -> np.ndarray:
    """Tell which local times lie in `ignore_periods`. A period whose rows are summed is ignored whole or not at all."""
    inside = np.zeros(len(clock), bool)
    if not rules.options.ignore_periods:
        return inside
    clock = _summed_period(clock, rules)
    for first, last in rules.options.ignore_periods:
        start, stop = _summed_period(local_period(first, last, rules.columns.clock_zone), rules)
        inside |= (clock >= start) & (clock <= stop)
    return inside


def local_period(first: str, last: str, zone: str | None) -> np.ndarray:
    """Return the first and the last moment of a period, on the local clock. A last date counts whole."""
    ends = np.array([_parse_local_time(text, zone) for text in (first, last)])
    ends[1] += 0 if ":" in last else DAY - 1
    return ends


def _summed_period(clock: np.ndarray, rules: GridRules) -> np.ndarray:
    """Return the number of the calendar period that each time is summed into; without such sums, the time itself."""
    step, months = rules.declared_spacing
    return period_numbers(writable(clock), step, months) if step and rules.options.duplicates == "sum" else clock


def _parse_local_time(text: str, zone: str | None) -> int:
    moment = dt.datetime.fromisoformat(text)
    utc = moment.replace(tzinfo=None) - (moment.utcoffset() or dt.timedelta())
    time = np.array([utc], "datetime64[us]").view(np.int64)
    return int((to_local(time, zone) if moment.tzinfo else time)[0])


def incomplete_sums(
    rows: SeriesRows, values: np.ndarray, grids: Grids, points: np.ndarray, summed: np.ndarray, span: Span | None
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return a mask of the `summed` series' rows in incomplete periods, and `Periods.usual` for each series."""
    series, incomplete = owners(rows.counts), np.zeros(len(values), bool)
    chosen = summed[series]
    known = ~np.isnan(values[chosen])
    periods = Periods(grids, series[chosen], points[chosen], rows.times[chosen], known)
    usual = periods.usual()
    incomplete[chosen] = periods.incomplete(usual, span) & known
    return incomplete, usual

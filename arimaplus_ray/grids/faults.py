"""Find why a series cannot be fitted. The checks are vectorised; only suspect series are looped over."""

from collections.abc import Callable

import numpy as np

from ..arrays.ragged import offsets_of
from ..calendars.units import LATEST, WEEK, frequency_name
from ..calendars.zones import format_time
from ..counts.series_counts import SeriesCounts
from ..ingest.packed_rows import SeriesRows
from ..options import Options
from .rules import GridRules
from .stored import Grids

MIN_POINTS = 3
MAX_POINTS = 1_000_000
LARGEST_VALUE = 1e150  # its square still fits a float
_STRAY_RATIO = 10  # a stray date makes the grid this many times the rows, and one gap this many times the rest
_MIN_STRAY_GRID_POINTS = 2000  # a shorter fixed-step grid is cheap to fit, so it does not count as too sparse
_MIN_ROWS_FOR_STRAY = 7
_MANY_ROWS, _STRAY_RATIO_OF_MANY = 30, 2


def _min_points(options: Options) -> int:
    p, d, q = options.non_seasonal_order or (options.auto_arima_min_order, 0, 0)
    return max(MIN_POINTS, p + d + q + 2 + options.include_drift)


def _count_usable_points(
    rows: SeriesRows, values: np.ndarray, points: np.ndarray, lengths: np.ndarray, zero_filled: bool
) -> np.ndarray:
    known = ~np.isnan(values) & (points >= 0)
    starts, own = offsets_of(np.add.reduceat(known, rows.offsets[:-1], dtype=np.int64)), points[known]
    repeats = np.flatnonzero(own[1:] == own[:-1]) + 1
    usable = np.diff(starts) - (
        np.searchsorted(repeats, starts[1:]) - np.searchsorted(repeats, starts[:-1], "right")
    ).clip(0)
    if not zero_filled:
        return usable
    empty = np.add.reduceat(~known & (points >= 0), rows.offsets[:-1], dtype=np.int64)
    return np.maximum(usable, (lengths - empty) * (usable > 0))


def _stray_date_message(times: np.ndarray, ratio: float, zone: str | None) -> str:
    """Return a message if a few rows lie beyond a gap of `ratio` times the rest of the span; otherwise ""."""
    if len(times) < 2:
        return ""
    gap = int(np.diff(times).argmax())
    width, before, after = times[gap + 1] - times[gap], gap + 1, len(times) - gap - 1
    if min(before, after) > max(2, len(times) // 100) or width < ratio * (times[-1] - times[0] - width):
        return ""
    odd, near = (format_time(time, zone) for time in times[gap : gap + 2][:: 1 if before < after else -1])
    return f"The date {odd} lies far from the others (the nearest is {near}). Correct or remove that row. "


def find_faults(
    rows: SeriesRows,
    values: np.ndarray,
    points: np.ndarray,
    grids: Grids,
    lengths: np.ndarray,
    horizons: np.ndarray,
    rules: GridRules,
    series_counts: SeriesCounts,
) -> np.ndarray:
    """Return each series' first fault as a message, or None."""
    zero_filled, starts, counts = rules.options.fill_gaps == "zero", rows.offsets[:-1], rows.counts
    usable, needed = _count_usable_points(rows, values, points, lengths, zero_filled), _min_points(rules.options)
    errors, passing = np.full(len(starts), None, object), np.ones(len(starts), bool)

    def fail(kind: str, chosen: np.ndarray, message: Callable[[int], str]) -> None:
        chosen = chosen & passing
        errors[chosen], passing[chosen] = [message(i) for i in np.flatnonzero(chosen).tolist()], False
        series_counts.add(f"failure:{kind}", chosen)

    def stray(i: int, ratio: float) -> str:
        return _stray_date_message(rows.times[rows.offsets[i] : rows.offsets[i + 1]], ratio, rules.columns.zone)

    def size(i: int) -> str:
        return f"The {frequency_name(int(grids.step[i]))} grid would have {lengths[i]:,} points for {counts[i]:,} rows"

    largest = np.fmax.reduceat(np.abs(values), starts)
    fail("no values", np.isnan(largest), lambda i: "The series has no values: all are missing or ignored.")
    fail(
        "too few points",
        usable < needed,
        lambda i: f"The series has {max(usable[i], 1)} usable points, and at least {needed} are needed.",
    )
    fail(
        "too many points",
        lengths > MAX_POINTS,
        lambda i: f"{stray(i, 1)}{size(i)}, and the limit is {MAX_POINTS:,}. A coarser data_frequency makes fewer.",
    )
    sparse = lengths > np.maximum(_STRAY_RATIO * counts, _MIN_STRAY_GRID_POINTS * (grids.months == 0))
    # A mistyped year also shows as a last row that comes more than a year after the one before it.
    ends = rows.offsets[1:] - 1
    lone = (counts >= _MANY_ROWS) & (rows.times[ends] - rows.times[ends - 1] > 53 * WEEK)
    sparse, ratios = sparse | lone, np.where(lone, _STRAY_RATIO_OF_MANY, _STRAY_RATIO)
    sparse &= passing & (counts >= _MIN_ROWS_FOR_STRAY) & (not zero_filled)
    sparse[sparse] = [bool(stray(i, ratios[i])) for i in np.flatnonzero(sparse).tolist()]
    fail("a stray date", sparse, lambda i: f"{stray(i, ratios[i])}{size(i)}.")
    fail(
        "values too large",
        largest > LARGEST_VALUE,
        lambda i: f"The series has values beyond {LARGEST_VALUE:g}. Rescale it, or list them in missing_values.",
    )
    slots = np.diff(grids.open_offsets)
    late = grids.start + (lengths + horizons) * np.where(slots > 0, WEEK / np.maximum(slots, 1), grids.step) > LATEST
    fail(
        "dates too late",
        late,
        lambda i: "The forecast would run past the year 9999. Check the dates, or lower horizon.",
    )
    return errors

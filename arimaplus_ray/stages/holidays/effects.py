"""Estimate each holiday's effect, point by point through its window, and carry it forward (paper, section 3.2)."""

import math

import numpy as np

from ...calendars.rules import MONTHLY_RULES
from ...calendars.units import DAY, WEEK
from ...kernels.jit import kernel
from ...kernels.numerics import ROUNDING, assign, copied, magnitude, minus, quantile
from ...kernels.sorting import first_at_or_after
from ..batch import Batch
from ..evidence import EXPECTED_Z, FEWEST_REPEATS
from ..interpolation.gaps import estimate
from .windows import Calendar, locate_windows

_FALSE_DETECTIONS = 0.005  # nominal; the variances are estimates too, and the measured rate is near 2%
_YEAR_DECAY = 0.85  # the weight of an occurrence relative to the next nearer one

# What one holiday does to one point of a series, before holidays that collide are reconciled.
SINGLE_EFFECT = np.dtype(
    [("series", np.int64), ("holiday", np.int64), ("place", np.int64), ("point", np.int64), ("effect", np.float64)]
)


@kernel
def _z_score(raw: np.ndarray, variances: np.ndarray) -> float:
    """Return the z-score of one window day's mean effect, capped at 1 if the years are inconsistent."""
    count = total = expected = 0.0
    for k in range(raw.size):
        if not math.isnan(raw[k]):
            count += 1.0
            total += raw[k]
            expected += variances[k]
    if count == 0.0:
        return 0.0
    squares = 0.0
    for k in range(raw.size):
        if not math.isnan(raw[k]):
            squares += (raw[k] - total / count) ** 2
    score = abs(total) / math.sqrt(expected)
    # One wild year has a t statistic near 1, however large it is.
    consistent = count < FEWEST_REPEATS or abs(total) > 1.7 * math.sqrt(squares * count / (count - 1.0))
    return score if consistent else min(score, 1.0)


@kernel
def _smooth(raw: np.ndarray, usual: np.ndarray, variances: np.ndarray, effects: np.ndarray) -> None:
    """Write one window day's effect in each year, future ones included, by two-sided exponential smoothing.

    A day off brings a working day down further than a Sunday, so where the years support it the effect also
    follows `usual`, the seasonal value that the point would have had.
    """
    count = mean_raw = mean_usual = noise = 0.0
    for k in range(raw.size):
        if not math.isnan(raw[k]):
            count += 1.0
            mean_raw, mean_usual, noise = mean_raw + raw[k], mean_usual + usual[k], noise + variances[k]
    spread = joint = squares = slope = 0.0
    for k in range(raw.size):
        if not math.isnan(raw[k]):
            x, y = usual[k] - mean_usual / count, raw[k] - mean_raw / count
            spread, joint, squares = spread + x * x, joint + x * y, squares + y * y
    if count > FEWEST_REPEATS and spread > 0.0 and joint != 0.0:
        explained = joint * joint / spread
        residual_variance = max((squares - explained) / (count - 2.0), noise / count)
        slope = min(max(joint / spread * max(1.0 - 4.0 * residual_variance / explained, 0.0), -1.2), 1.2)

    weights = np.zeros(raw.size)
    for backward in range(2):
        total = weight = 0.0
        for number in range(raw.size):
            k = raw.size - 1 - number if backward else number
            known = not math.isnan(raw[k])
            value = raw[k] - slope * usual[k] if known else 0.0
            if backward:
                effects[k] = (effects[k] + total) / (weights[k] + weight) + slope * usual[k]
            total, weight = total + value, weight + known
            if not backward:
                effects[k], weights[k] = total, weight
            if known:
                total, weight = total * _YEAR_DECAY, weight * _YEAR_DECAY


@kernel
def _add_yearly_deviations(raw: np.ndarray, variances: np.ndarray, effects: np.ndarray) -> None:
    """Add to each past year's effect a share of its own deviation, where the years differ by more than noise.

    Left in the series, an unusual Christmas would pass for a change of level.
    """
    departures = minus(raw, effects)
    typical = quantile(departures, 0.5, True) / 0.6745
    for k in range(raw.size):
        if typical > 0.0 and not math.isnan(raw[k]):
            own = max(1.0 - variances[k] / typical**2, 0.0)
            effects[k] += own * min(max(departures[k], -3.0 * typical), 3.0 * typical)


@kernel
def needed_score(tests: int) -> float:
    """Return the two-sided Bonferroni threshold, from the normal tail's asymptotic form."""
    bound = -2.0 * math.log(_FALSE_DETECTIONS / (2.0 * tests) * math.sqrt(2.0 * math.pi))
    return math.sqrt(bound - math.log(bound))


@kernel
def _estimate_effects(
    rows: np.ndarray, raw: np.ndarray, usual: np.ndarray, variances: np.ndarray, per_day: int, final: bool
) -> np.ndarray:
    """Return each row's smoothed effect, or 0 where it is not significant."""
    starts, groups = np.empty(raw.size + 1, np.int64), 0
    for row in range(raw.size):
        if row == 0 or rows[row].holiday != rows[row - 1].holiday or rows[row].place != rows[row - 1].place:
            starts[groups] = row
            groups += 1
    starts[groups] = raw.size
    scores, tests = np.empty(groups), 1
    for g in range(groups):
        scores[g] = _z_score(raw[starts[g] : starts[g + 1]], variances[starts[g] : starts[g + 1]])
        tests += scores[g] > 0.0
    needed = needed_score(tests)

    effects = np.zeros(raw.size)
    first = 0
    while first < groups:
        last = first
        while last < groups and rows[starts[last]].holiday == rows[starts[first]].holiday:
            last += 1
        if magnitude(scores[first:last]) > needed:
            for g in range(first, last):
                # Below daily data, a day's points stand or fall together.
                day, total, count = rows[starts[g]].place // per_day, 0.0, 0.0
                for other in range(max(g - per_day, first), min(g + per_day, last)):
                    if rows[starts[other]].place // per_day == day:
                        total, count = total + scores[other] ** 2, count + 1.0
                if scores[g] > needed or (scores[g] > 0.0 and total > EXPECTED_Z**2 * count):
                    a, b = starts[g], starts[g + 1]
                    _smooth(raw[a:b], usual[a:b], variances[a:b], effects[a:b])
                    if final:
                        _add_yearly_deviations(raw[a:b], variances[a:b], effects[a:b])
        first = last
    return effects


@kernel
def _shutdown_effects(rows: np.ndarray, raw: np.ndarray, usual: np.ndarray, first_rule: int) -> np.ndarray:
    """Return the effects of the last rows, whose rules are a shutdown's days: one value, whatever the weekday."""
    start = rows.size
    while start > 0 and rows[start - 1].holiday >= first_rule:
        start -= 1
    effects, first = np.empty(rows.size - start), start
    while first < rows.size:
        last, total, known = first, 0.0, 0
        while last < rows.size and rows[last].holiday == rows[first].holiday and rows[last].place == rows[first].place:
            if not math.isnan(raw[last]):
                total, known = total + raw[last] + usual[last], known + 1
            last += 1
        for row in range(first, last):
            effects[row - start] = total / known - usual[row] if known else 0.0
        first = last
    return effects


@kernel
def _extremes(rows: np.ndarray, effects: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each point's largest positive and most negative effect, 0 where it has none."""
    highest, lowest = np.zeros(size), np.zeros(size)
    for row in range(effects.size):
        t = rows[row].point
        highest[t], lowest[t] = max(highest[t], effects[row]), min(lowest[t], effects[row])
    return highest, lowest


@kernel
def _seasonal_at(seasonal: np.ndarray, clock: np.ndarray, t: int) -> float:
    """Return a point's seasonal value; for a future point, that of the same time in the last observed week."""
    if t >= seasonal.size:
        weeks = (clock[t] - clock[seasonal.size - 1] + WEEK - 1) // WEEK
        t = min(first_at_or_after(clock, clock[t] - weeks * WEEK), seasonal.size - 1)
    return seasonal[t]


@kernel
def series_effects(
    batch: Batch, i: int, values: np.ndarray, observed: np.ndarray, calendar: Calendar
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return series `i`'s `WINDOW_POINT` rows, their effects, and whether it had enough data to estimate any."""
    n, step = values.size, batch.step[i]
    clock = batch.clock[batch.offsets[i] : batch.offsets[i + 1]]
    rows = locate_windows(calendar, i, clock, step)
    size = rows.size
    masked, hidden = copied(values), 0
    for row in range(size):
        t = rows[row].point
        if t < n and not math.isnan(masked[t]):
            masked[t] = math.nan
            hidden += 1
    if hidden == 0 or n - hidden < max(n // 8, 14):
        return rows, np.zeros(size), False

    expected, point_variances, seasonal = estimate(batch, i, masked)
    floor = (1000.0 * ROUNDING * magnitude(values)) ** 2 + 1e-300
    raw, usual, variances = np.empty(size), np.zeros(size), np.empty(size)
    for row in range(size):
        t = rows[row].point
        known = t < n and observed[t]
        raw[row] = values[t] - expected[t] if known else math.nan
        variances[row] = max(point_variances[t], floor) if known else 0.0
        if step <= DAY:
            usual[row] = _seasonal_at(seasonal, clock, t)
    per_day, shut = max(DAY // step, 1), _shutdown_effects(rows, raw, usual, calendar.stop_holiday[i] + MONTHLY_RULES)
    effects = _estimate_effects(rows, raw, usual, variances, per_day, False)

    # Where holidays collide, the point shows only the strongest of each sign. The weaker one learns from its
    # other years; if it has none, the two cannot be told apart and both keep the joint effect.
    highest, lowest = _extremes(rows, effects, clock.size)
    for row in range(size):
        t = rows[row].point
        strongest, opposite = (highest[t], lowest[t]) if raw[row] > 0.0 else (lowest[t], highest[t])
        if abs(strongest) > 1.2 * abs(effects[row]) and effects[row] * strongest >= 0.0:
            raw[row] = math.nan
        elif opposite != 0.0 and strongest != 0.0 and not math.isnan(raw[row]):
            raw[row] -= lowest[t] if effects[row] > 0.0 else highest[t]
    effects = _estimate_effects(rows, raw, usual, variances, per_day, True)
    assign(effects[size - shut.size :], shut)
    return rows, effects, True


@kernel
def with_effects(
    singles: np.ndarray, count: int, i: int, rows: np.ndarray, effects: np.ndarray
) -> tuple[np.ndarray, int]:
    """Append series `i`'s effects at its `WINDOW_POINT` rows, where not 0, to the first `count` single effects."""
    if count + effects.size > singles.size:
        larger = np.empty(2 * (count + effects.size), SINGLE_EFFECT)
        for row in range(count):
            larger[row] = singles[row]
        singles = larger
    for row in range(effects.size):
        if effects[row] != 0.0:
            single = singles[count]
            single.series, single.holiday, single.place = i, rows[row].holiday, rows[row].place
            single.point, single.effect = rows[row].point, effects[row]
            count += 1
    return singles, count


@kernel
def find_holiday_effects(
    batch: Batch, values: np.ndarray, observed: np.ndarray, calendar: Calendar
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the combined holiday effect at every point, each `SINGLE_EFFECT`, and the series with enough data."""
    total, judged = np.zeros(values.size), np.zeros(batch.fitted.size, np.bool_)
    singles, count = np.empty(1024, SINGLE_EFFECT), 0
    for i in range(batch.fitted.size):
        follows_rules = calendar.rules.shape[1] > 0 and calendar.rules[i, 0] >= 0
        if batch.step[i] > WEEK or not (follows_rules or calendar.stop_holiday[i] > calendar.first_holiday[i]):
            continue
        start, stop = batch.offsets[i], batch.offsets[i + 1]
        end = start + batch.fitted[i]
        rows, effects, judged[i] = series_effects(batch, i, values[start:end], observed[start:end], calendar)
        highest, lowest = _extremes(rows, effects, stop - start)
        for t in range(stop - start):
            total[start + t] = highest[t] + lowest[t]
        singles, count = with_effects(singles, count, i, rows, effects)
    return total, singles[:count], judged

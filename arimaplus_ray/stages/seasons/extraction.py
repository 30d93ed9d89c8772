"""Detect, extract and extend every seasonal component of a series (paper, section 3.4)."""

import numpy as np

from ...calendars.units import DAY, WEEK
from ...kernels.jit import kernel
from ...kernels.numerics import ROUNDING, add_scaled, assign, bridge, copied, filled, magnitude, minus
from ..batch import Batch
from .modulation import yearly_modulation
from .patterns import complete, cycle_trend
from .shape import choose_form, smooth_phases
from .significance import season_score, stands_out
from .slots import (
    DAILY,
    MONTHLY,
    SEASONS,
    WEEKLY,
    YEARLY,
    cycles_seen,
    from_slots,
    positions,
    slots_per_cycle,
    to_slots,
)
from .stl import leap, stl

# What the user asked of each season.
OFF, TESTED, FORCED = range(3)
# The normal scores that a season must reach. The usual ones get most of the allowance for false detections.
USUAL_SCORE = 2.0
UNUSUAL_SCORE = 3.3


@kernel
def period_of(season: int, clock: np.ndarray, step: int, months: int) -> int:
    """Return the season's period in slots, or 0 if the step is too coarse or the history under two cycles."""
    return slots_per_cycle(season, step, months) if cycles_seen(season, clock, step) >= 2.0 else 0


@kernel
def slots_for(season: int, values: np.ndarray, places: np.ndarray, period: int) -> np.ndarray:
    """Return a series on a season's slots, without its trend if they are uneven: they would bend it into a pattern."""
    n = values.size
    even = True
    for t in range(n):
        even &= places[t] == t
    window = round(period * (n - 1) / max(places[n - 1], 1.0))
    if season <= WEEKLY and not even:
        # With closed hours, only a whole week has the same points wherever it starts.
        week = period * (7 if season == DAILY else 1)
        week = week if week < places[n - 1] else period
        window = 0
        while window < n and places[window] < week:
            window += 1
    window = min(window, n - 1)
    if even or window < 2:
        return to_slots(values, places)
    whole = copied(values)
    bridge(whole)
    rest = minus(values, cycle_trend(whole, window))
    return to_slots(rest if magnitude(rest) > 10.0 * ROUNDING * magnitude(values) else filled(n, 0.0), places)


@kernel
def is_significant(season: int, slots: np.ndarray, period: int, step: int) -> bool:
    """Test one season. Only the shortest that the step allows, or the year from weekly data up, is usual."""
    usual = season == (DAILY if step < DAY else WEEKLY if step < WEEK else YEARLY)
    return season_score(slots, period) > (USUAL_SCORE if usual else UNUSUAL_SCORE - 0.6 * (season in (WEEKLY, YEARLY)))


@kernel
def _is_its_own(season: int, slots: np.ndarray, clock: np.ndarray, step: int, months: int, asked: np.ndarray) -> bool:
    """Refuse a monthly or quarterly pattern that is only an echo of a longer one."""
    period = slots_per_cycle(season, step, months)
    for other in range(season + 1, SEASONS if season >= MONTHLY else 0):
        longer = period_of(other, clock, step, months) if asked[other] else 0
        if longer and longer % period == 0 and not stands_out(slots, period, longer):
            return False
    return True


@kernel
def _extract(season: int, slots: np.ndarray, period: int, length: int, shrink: float) -> np.ndarray:
    """Return one season's component over `length` slots, future included."""
    whole, trend = complete(slots, period)
    wave = np.empty(0)
    if season <= WEEKLY:
        wave = yearly_modulation(minus(whole, trend), period, DAY if season == DAILY else WEEK, length)
        if wave.size:
            whole = minus(whole, wave)
    window, degree = choose_form(minus(whole, trend), period)
    seasonal = leap(stl(whole, period, window, degree, trend), period, degree == 1, length)
    seasonal = smooth_phases(seasonal, minus(slots, trend), period, shrink)
    add_scaled(seasonal[: wave.size], wave, 1.0)
    return seasonal


@kernel
def _decompose(
    values: np.ndarray,
    clock: np.ndarray,
    step: int,
    months: int,
    asked: np.ndarray,
    shrink: float,
    parts: np.ndarray,
    start: int,
    found: np.ndarray,
) -> None:
    """Take the seasons out shortest first, so that what two periods share is credited to the shorter."""
    n, span = values.size, clock.size
    rest = copied(values)
    latest = -1
    for sweep in range(2):
        # The second sweep revisits each season that was judged before a later one had been taken out.
        for season in range(SEASONS if sweep == 0 else latest):
            period = period_of(season, clock[:n], step, months) if asked[season] else 0
            if period == 0:
                continue
            part = parts[season, start : start + span]
            if found[season]:
                add_scaled(rest, part, 1.0)
            places = positions(season, clock, step, months)
            slots = slots_for(season, rest, places, period)
            if not found[season]:
                found[season] = asked[season] == FORCED or (
                    is_significant(season, slots, period, step)
                    and _is_its_own(season, slots, clock[:n], step, months, asked)
                )
            if found[season]:
                from_slots(_extract(season, slots, period, int(places[-1]) + 2, shrink), places, part)
                add_scaled(rest, part, -1.0)
                if sweep == 0 and (season < YEARLY or step >= WEEK):  # a smoothed year hides no shorter season
                    latest = season


@kernel
def extract_seasons(
    batch: Batch,
    values: np.ndarray,
    asked: np.ndarray,
    shrink: float,
    chosen: np.ndarray,
    parts: np.ndarray,
    found: np.ndarray,
) -> None:
    """Write the components of the `chosen` series to `parts[season]`, and mark them in `found[series, season]`."""
    for i in range(batch.fitted.size):
        if chosen[i]:
            start, stop = batch.offsets[i], batch.offsets[i + 1]
            for season in range(SEASONS):
                if found[i, season]:
                    found[i, season] = False
                    assign(parts[season, start:stop], filled(stop - start, 0.0))
            history = values[start : start + batch.fitted[i]]
            _decompose(
                history, batch.clock[start:stop], batch.step[i], batch.months[i], asked, shrink, parts, start, found[i]
            )

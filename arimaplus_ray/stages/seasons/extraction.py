"""Detect, extract and extend every seasonal component of a series (paper, section 3.4)."""

import numpy as np

from ...calendars.units import DAY, WEEK, YEAR
from ...kernels.jit import kernel
from ...kernels.numerics import ROUNDING, add_scaled, assign, copied, filled, magnitude, minus
from ..batch import Batch
from ..evidence import EXPECTED_Z, SIGNIFICANT_Z
from .modulation import yearly_modulation
from .patterns import complete, detrended
from .shape import choose_form, smooth_phases
from .significance import season_score, stands_out
from .slots import (
    CALENDAR,
    cycles_seen,
    follows_months,
    from_slots,
    is_even,
    positions,
    seasons_of,
    share_positions,
    shortest_first,
    slots_per_cycle,
    to_slots,
)
from .stl import leap, stl

# What the user asked of each season.
OFF, TESTED, FORCED = range(3)


@kernel
def period_of(season: int, clock: np.ndarray, step: int, months: int) -> int:
    """Return the season's period in slots, or 0 if the step is too coarse or the history under two cycles."""
    return slots_per_cycle(season, step, months) if season and cycles_seen(season, clock, step) >= 2.0 else 0


@kernel
def slots_for(season: int, values: np.ndarray, places: np.ndarray, period: int) -> np.ndarray:
    """Return a series resampled to a season's slots; detrended if they are uneven, lest a trend look seasonal."""
    n, even = values.size, is_even(places[: values.size])
    window = round(period * (n - 1) / max(places[n - 1], 1.0))
    if not follows_months(season) and not even:
        # With closed hours, only a whole week has the same points wherever it starts.
        week = period * (WEEK // season if WEEK % season == 0 else 1)
        week = week if week < places[n - 1] else period
        window = 0
        while window < n and places[window] < week:
            window += 1
    window = min(window, n - 1)
    if even or window < 2:
        return to_slots(values, places)
    rest = detrended(values, window)
    return to_slots(rest if magnitude(rest) > 10.0 * ROUNDING * magnitude(values) else filled(n, 0.0), places)


@kernel
def is_significant(season: int, slots: np.ndarray, period: int, step: int) -> bool:
    """Tell whether a season passes its F test. The threshold is lowest for the usual season of this frequency."""
    usual = season == (DAY if step < DAY else WEEK if step < WEEK else YEAR)
    return season_score(slots, period) > (EXPECTED_Z if usual else SIGNIFICANT_Z - 0.6 * (season in (WEEK, YEAR)))


@kernel
def _is_distinct(season: int, slots: np.ndarray, clock: np.ndarray, step: int, months: int, asked: np.ndarray) -> bool:
    """Tell whether a season is more than the harmonics of a longer one. Only months and quarters are tested."""
    period = slots_per_cycle(season, step, months)
    for k in range(CALENDAR.size if follows_months(season) else 0):
        longer = period_of(CALENDAR[k], clock, step, months) if asked[k] and CALENDAR[k] > season else 0
        if longer and longer % period == 0 and not stands_out(slots, period, longer):
            return False
    return True


@kernel
def _extract(season: int, slots: np.ndarray, period: int, length: int, shrink: float) -> np.ndarray:
    """Return one season's component over `length` slots, future included."""
    whole, trend = complete(slots, period)
    wave = np.empty(0)
    if season in (DAY, WEEK):
        wave = yearly_modulation(minus(whole, trend), period, season, length)
        if wave.size:
            whole = minus(whole, wave)
    window, degree = choose_form(minus(whole, trend), period)
    seasonal = leap(stl(whole, period, window, degree, trend), period, degree == 1, length)
    seasonal = smooth_phases(seasonal, minus(slots, trend), period, shrink)
    add_scaled(seasonal[: wave.size], wave, 1.0)
    return seasonal


@kernel
def _decompose(
    batch: Batch, i: int, values: np.ndarray, asked: np.ndarray, shrink: float, parts: np.ndarray, found: np.ndarray
) -> None:
    """Test and extract series `i`'s seasons by STL, the shortest first, writing to `parts` and `found`."""
    start, stop, step, months = batch.offsets[i], batch.offsets[i + 1], batch.step[i], batch.months[i]
    n, clock, rest, seasons = values.size, batch.clock[start:stop], copied(values), seasons_of(batch, i)
    order, latest, places, placed = shortest_first(seasons), -1, np.empty(0), 0
    for sweep in range(2):
        # The second sweep revisits each season that was judged before a later one had been taken out.
        for turn in range(order.size if sweep == 0 else latest):
            k = order[turn]
            season, part = seasons[k], parts[k, start:stop]
            period = period_of(season, clock[:n], step, months) if asked[k] else 0
            if period == 0:
                continue
            if found[k]:
                add_scaled(rest, part, 1.0)
            places = places if share_positions(season, placed, step) else positions(season, clock, step, months)
            placed = season
            slots = slots_for(season, rest, places, period)
            if not found[k]:
                found[k] = asked[k] == FORCED or (
                    is_significant(season, slots, period, step)
                    and _is_distinct(season, slots, clock[:n], step, months, asked)
                )
            if found[k]:
                from_slots(_extract(season, slots, period, int(places[-1]) + 2, shrink), places, part)
                add_scaled(rest, part, -1.0)
                if sweep == 0 and (season != YEAR or step >= WEEK):  # a smoothed year hides no shorter season
                    latest = turn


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
    """Write the `chosen` series' components to `parts[k]` and mark them in `found[i, k]`, in `seasons_of`'s order."""
    for i in range(batch.fitted.size):
        if chosen[i]:
            start, stop = batch.offsets[i], batch.offsets[i + 1]
            for k in range(asked.size):
                if found[i, k]:
                    found[i, k] = False
                    assign(parts[k, start:stop], filled(stop - start, 0.0))
            _decompose(batch, i, values[start : start + batch.fitted[i]], asked, shrink, parts, found[i])

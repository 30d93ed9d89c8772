"""Find the days of the year on which a series has no weekly pattern, year after year, as in a works holiday.

A shutdown may keep its dates, or its ISO weeks. Both are tried, and the one that covers more shut days is kept.
"""

import math
from typing import NamedTuple

import numpy as np

from ...calendars.rules import DATES_OF_A_YEAR
from ...kernels.jit import kernel
from ...kernels.numerics import extremes, filled, minus, moving_average, quantile, robust_scale
from ..evidence import SAME_LEVEL, STRONG_Z
from ..seasons.patterns import phase_means
from .daily_departures import Days, occurrences
from .windows import Calendar

_OPEN, _UNCLEAR, _SHUT = range(-1, 2)
_FEWEST_DAYS, _FEWEST_YEARS = 5, 2
_YEAR, _QUARTER = 364, 91


class Week(NamedTuple):
    """Each day's value over the level of the year around it, and the usual such ratio by `day % 7`, with its range."""

    ratios: np.ndarray
    usual: np.ndarray
    low: float
    high: float


@kernel
def _week_of(means: np.ndarray) -> Week:
    known, ratios = np.empty(means.size), np.empty(means.size)
    for t in range(means.size):
        known[t] = means[t] if not math.isnan(means[t]) else known[t - 7] if t >= 7 else 0.0
    levels = moving_average(known, 7)[::7].copy()
    for start in range(0, means.size, _QUARTER):
        first = max((start + _QUARTER // 2 - _YEAR // 2) // 7, 0)
        level = quantile(levels[first : first + _YEAR // 7], 0.5, False)
        for t in range(start, min(start + _QUARTER, means.size)):
            ratios[t] = means[t] / level if level > 0.0 else math.nan
    usual = phase_means(ratios, 7, 0, 1)[0]
    for weekday in range(7):  # a few peaks would give a weekday's mean a pattern that ordinary weeks lack
        if not math.isnan(usual[weekday]):
            usual[weekday] = quantile(np.ascontiguousarray(ratios[weekday::7]), 0.5, False)
    low, high = extremes(usual)
    return Week(ratios, usual, low, high)


@kernel
def _is_working(week: Week, t: int) -> bool:
    return week.usual[t % 7] > (week.low + week.high) / 2.0


@kernel
def _state_of(week: Week, t: int) -> int:
    """Tell whether a day was shut. A working day is so at the quietest weekday's level, and any other far below it."""
    if _is_working(week, t) and not math.isnan(week.ratios[t]):
        return _SHUT if week.ratios[t] < week.low + SAME_LEVEL * (week.high - week.low) else _OPEN
    return _SHUT if week.ratios[t] < week.low / 2.0 else _UNCLEAR


@kernel
def _states(calendar: Calendar, rules: np.ndarray, days: Days, week: Week) -> np.ndarray:
    """Return for each day of the year whether it is shut: in at least three of four years that can tell."""
    states = np.empty(rules.size, np.int64)
    for k in range(rules.size):
        shut = told = 0
        for at in range(calendar.offsets[rules[k]], calendar.offsets[rules[k] + 1]):
            t = calendar.days[at] - days.first
            state = _state_of(week, t) if 0 <= t < week.ratios.size else _UNCLEAR
            shut, told = shut + (state == _SHUT), told + (state != _UNCLEAR)
        states[k] = _UNCLEAR if told == 0 else _SHUT if 4 * shut >= 3 * told else _OPEN
    return states


@kernel
def _shut_days(calendar: Calendar, run: np.ndarray, days: Days, week: Week) -> int:
    """Return how many shut days a run of rules holds; 0 unless it is long, has recurred, and is without a week."""
    sums, counts, shut, seen = np.zeros(2), np.zeros(2), 0, 0
    for rule in run:
        for day in occurrences(calendar, rule, days):
            t = day - days.first
            if not math.isnan(week.ratios[t]):
                kind = int(_is_working(week, t))
                sums[kind], counts[kind] = sums[kind] + week.ratios[t], counts[kind] + 1.0
                shut, seen = shut + (_state_of(week, t) == _SHUT), seen + 1
    working, resting = sums[1] / counts[1], sums[0] / counts[0] if counts[0] else week.low
    is_flat = working - resting < SAME_LEVEL * (1.0 - week.low / week.high) * max(working, 0.1)
    return shut if is_flat and run.size >= _FEWEST_DAYS and seen > (_FEWEST_YEARS - 0.5) * run.size else 0


@kernel
def _shutdowns(calendar: Calendar, rules: np.ndarray, days: Days, week: Week, chosen: np.ndarray) -> int:
    """Write the rules of every shutdown to `chosen`, and return how many shut days they hold. The year is a circle."""
    states, run, count, covered = _states(calendar, rules, days, week), np.empty(rules.size, np.int64), 0, 0
    first = length = kept = 0
    while first < rules.size and states[first] != _OPEN:
        first += 1
    for step in range(1, rules.size + 1):
        k = (first + step) % rules.size
        if states[k] == _SHUT or (states[k] == _UNCLEAR and length):
            run[length], length = rules[k], length + 1
            kept = length if states[k] == _SHUT else kept
        elif states[k] == _OPEN and length:
            shut = _shut_days(calendar, run[:kept], days, week) if count + kept <= chosen.size else 0
            for j in range(kept if shut else 0):
                chosen[count], count = run[j], count + 1
            covered, length = covered + shut, 0
    return covered


@kernel
def add_shutdowns(calendar: Calendar, rules: np.ndarray, days: Days, chosen: np.ndarray) -> None:
    """Write a series' shut days of the year to `chosen`. `rules` are those of the dates, and then of the ISO weeks."""
    if days.means.size < _YEAR + _FEWEST_DAYS:
        return
    week = _week_of(days.means)
    noise = robust_scale(minus(week.ratios[7:], week.ratios)) / math.sqrt(2.0)
    if not week.high - week.low > STRONG_Z * noise:
        return
    by_week = filled(chosen.size, -1.0).astype(np.int64)
    by_date = _shutdowns(calendar, rules[:DATES_OF_A_YEAR], days, week, chosen)
    if _shutdowns(calendar, rules[DATES_OF_A_YEAR:], days, week, by_week) >= by_date:
        for k in range(chosen.size):
            chosen[k] = by_week[k]

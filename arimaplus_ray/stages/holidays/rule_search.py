"""Choose the calendar rules that a series follows. Their effects are then estimated like those of holidays."""

import math

import numpy as np

from ...calendars.rules import MONTHLY_RULES
from ...kernels.jit import kernel
from ...kernels.numerics import ROUNDING, filled, magnitude, quantile
from ..batch import Batch
from ..seasons.slots import MONTH_SLOTS
from .daily_departures import LARGEST_SCORE, Days, Departures, by_day, departures, group_means, occurrences
from .effects import needed_score
from .shutdowns import add_shutdowns
from .windows import Calendar

MOST_RULES = 100
_MOST_DAY_RULES = 6
_FEWEST_DAYS = 112
_FEWEST_OCCURRENCES = 4


@kernel
def _score(dates: np.ndarray, days: Days, found: Departures, in_slot: np.ndarray, kept: np.ndarray) -> float:
    """Return the lower of the z-scores of a rule's mean and median departure. `in_slot` and `kept` are scratch.

    Days on the date where the rule mostly falls do not count, as the monthly season explains those just as well.
    The others must show at least half of what those do.
    """
    for slot in range(MONTH_SLOTS):
        in_slot[slot] = 0
    for day in dates:
        in_slot[days.slots[day - days.first]] += 1
    count, total, on_its_date = 0, 0.0, 0.0
    for day in dates:
        slot, score = days.slots[day - days.first], found.of_days[day - days.first]
        if 2 * in_slot[slot] > dates.size:
            on_its_date = found.of_slots[slot]
        elif not math.isnan(score):
            kept[count], count, total = score, count + 1, total + min(max(score, -LARGEST_SCORE), LARGEST_SCORE)
    if count < _FEWEST_OCCURRENCES or abs(total) < LARGEST_SCORE * math.sqrt(count):
        return 0.0
    median = quantile(kept[:count], 0.499 if total > 0.0 else 0.501, False) * math.copysign(1.0, total)
    return min(abs(total) / count, median) * math.sqrt(count) if 2.0 * median > abs(on_its_date) else 0.0


@kernel
def _remove(dates: np.ndarray, days: Days) -> None:
    """Treat a chosen rule's days as missing."""
    for day in dates:
        days.means[day - days.first] = math.nan


@kernel
def _add_day_rules(calendar: Calendar, candidates: np.ndarray, days: Days, chosen: np.ndarray) -> int:
    """Choose among rules of one day by forward selection, write them to `chosen`, and return how many."""
    weekdays, in_slot, kept = (
        np.empty(days.means.size, np.int64),
        np.empty(MONTH_SLOTS, np.int64),
        filled(days.means.size, 0.0),
    )
    for t in range(weekdays.size):
        weekdays[t] = t % 7
    floor = 1000.0 * ROUNDING * magnitude(group_means(days.means, weekdays, 7, True)) + 1e-300
    for count in range(_MOST_DAY_RULES):
        found = departures(days, weekdays, floor)
        best, highest = -1, needed_score(candidates.size)
        for rule in candidates:
            score = _score(occurrences(calendar, rule, days), days, found, in_slot, kept)
            best, highest = (rule, score) if score > highest else (best, highest)
        if best < 0:
            return count
        chosen[count] = best
        _remove(occurrences(calendar, best, days), days)
    return _MOST_DAY_RULES


@kernel
def choose_rules(batch: Batch, values: np.ndarray, calendar: Calendar, chosen: np.ndarray, rules: np.ndarray) -> None:
    """Write the numbers of the rules that each `chosen` series follows to the start of its row of `rules`."""
    for i in chosen:
        start, end = batch.offsets[i], batch.offsets[i] + batch.fitted[i]
        days = by_day(values[start:end], batch.clock[start:end], batch.step[i])
        if days.means.size >= _FEWEST_DAYS:
            offered = np.arange(calendar.stop_holiday[i], calendar.stop_rule[i])
            count = _add_day_rules(calendar, offered[:MONTHLY_RULES], days, rules[i])
            add_shutdowns(calendar, offered[MONTHLY_RULES:], days, rules[i, count:])

"""Choose the calendar rules that a series follows. Their effects are then estimated like those of holidays."""

import math
from typing import NamedTuple

import numpy as np

from ...calendars.units import DAY, MONTH
from ...kernels.jit import kernel
from ...kernels.numerics import ROUNDING, filled, magnitude, quantile
from ...kernels.sorting import first_at_or_after
from ..batch import Batch
from ..seasons.slots import MONTH_SLOTS, positions
from .effects import needed_score
from .flat_weeks import add_flat_weeks
from .windows import Calendar

MOST_RULES = 20
_MOST_DAY_RULES = 6
_FEWEST_DAYS, _MOST_DAYS = 112, 2200
_FEWEST_OCCURRENCES = 4
_SIGMA_BY_SIZE = math.sqrt(math.pi / 2.0)  # a normal variable's standard deviation over its mean absolute value
_LARGEST_SCORE = 3.0  # what one day may count for, in standard deviations


class Days(NamedTuple):
    """A series' mean on each day from `first` on, NaN if it has none, and each day's slot in the monthly season."""

    first: int
    means: np.ndarray
    slots: np.ndarray


class Departures(NamedTuple):
    """Each day's departure from what is usual for it, and what is usual on each day of the month, as z-scores."""

    of_days: np.ndarray
    of_slots: np.ndarray


@kernel
def _by_day(values: np.ndarray, clock: np.ndarray, step: int) -> Days:
    """Return the latest days. Below daily data, the first and the last may be incomplete, and are left out."""
    last = clock[-1] // DAY - (step < DAY)
    first = max(clock[0] // DAY + (step < DAY), last - _MOST_DAYS)
    size = max(last + 1 - first, 0)
    means, counts, present, found = np.zeros(size), np.zeros(size), np.empty(size, np.int64), 0
    for t in range(first_at_or_after(clock, first * DAY), first_at_or_after(clock, (last + 1) * DAY)):
        day = clock[t] // DAY - first
        if found == 0 or present[found - 1] < (first + day) * DAY:
            present[found], found = (first + day) * DAY, found + 1
        means[day], counts[day] = means[day] + values[t], counts[day] + 1.0
    slots, places = np.zeros(size, np.int64), positions(MONTH, present[:found], DAY, 0)
    for k in range(found):
        slots[present[k] // DAY - first] = int(places[k]) % MONTH_SLOTS
    for day in range(size):
        means[day] /= counts[day]
    return Days(first, means, slots)


@kernel
def _group_means(values: np.ndarray, groups: np.ndarray, count: int, absolute: bool) -> np.ndarray:
    totals, sizes = np.zeros(count), np.zeros(count)
    for t in range(values.size):
        if not math.isnan(values[t]):
            totals[groups[t]] += abs(values[t]) if absolute else values[t]
            sizes[groups[t]] += 1.0
    for group in range(count):
        totals[group] /= sizes[group]
    return totals


@kernel
def _less_the_week(days: Days, weekdays: np.ndarray) -> np.ndarray:
    """Return each day less its weekday's usual value, and less the mean of the week around it."""
    usual, adjusted, rest = (
        _group_means(days.means, weekdays, 7, False),
        np.empty(weekdays.size),
        np.empty(weekdays.size),
    )
    total = known = 0.0
    for t in range(rest.size + 3):
        if t < rest.size:
            adjusted[t] = days.means[t] - usual[weekdays[t]]
            total, known = (total, known) if math.isnan(adjusted[t]) else (total + adjusted[t], known + 1.0)
        if t >= 7 and not math.isnan(adjusted[t - 7]):
            total, known = total - adjusted[t - 7], known - 1.0
        if t >= 3:
            rest[t - 3] = adjusted[t - 3] - total / known
    return rest


@kernel
def _departures(days: Days, weekdays: np.ndarray, floor: float) -> Departures:
    """Return the departures from the week and the monthly season. Each weekday has its own standard deviation."""
    rest = _less_the_week(days, weekdays)
    usual = _group_means(rest, days.slots, MONTH_SLOTS, False)
    for t in range(rest.size):
        rest[t] -= usual[days.slots[t]]
    sizes = _group_means(rest, weekdays, 7, True)
    for t in range(rest.size):
        rest[t] /= _SIGMA_BY_SIZE * sizes[weekdays[t]] + floor
    for slot in range(MONTH_SLOTS):
        usual[slot] /= _SIGMA_BY_SIZE * quantile(sizes, 0.5, False) + floor
    return Departures(rest, usual)


@kernel
def _occurrences(calendar: Calendar, rule: int, days: Days) -> np.ndarray:
    """Return the days of a rule that the history spans."""
    own = calendar.days[calendar.offsets[rule] : calendar.offsets[rule + 1]]
    return own[first_at_or_after(own, days.first) : first_at_or_after(own, days.first + days.means.size)]


@kernel
def _score(occurrences: np.ndarray, days: Days, found: Departures, in_slot: np.ndarray, kept: np.ndarray) -> float:
    """Return the lower of the z-scores of a rule's mean and median departure. `in_slot` and `kept` are scratch.

    Days on the date where the rule mostly falls do not count, as the monthly season explains those just as well.
    The others must show at least half of what those do.
    """
    for slot in range(MONTH_SLOTS):
        in_slot[slot] = 0
    for day in occurrences:
        in_slot[days.slots[day - days.first]] += 1
    count, total, on_its_date = 0, 0.0, 0.0
    for day in occurrences:
        slot, score = days.slots[day - days.first], found.of_days[day - days.first]
        if 2 * in_slot[slot] > occurrences.size:
            on_its_date = found.of_slots[slot]
        elif not math.isnan(score):
            kept[count], count, total = score, count + 1, total + min(max(score, -_LARGEST_SCORE), _LARGEST_SCORE)
    if count < _FEWEST_OCCURRENCES or abs(total) < _LARGEST_SCORE * math.sqrt(count):
        return 0.0
    median = quantile(kept[:count], 0.499 if total > 0.0 else 0.501, False) * math.copysign(1.0, total)
    return min(abs(total) / count, median) * math.sqrt(count) if 2.0 * median > abs(on_its_date) else 0.0


@kernel
def _remove(occurrences: np.ndarray, days: Days) -> None:
    """Treat a chosen rule's days as missing."""
    for day in occurrences:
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
    floor = 1000.0 * ROUNDING * magnitude(_group_means(days.means, weekdays, 7, True)) + 1e-300
    for count in range(_MOST_DAY_RULES):
        found = _departures(days, weekdays, floor)
        best, highest = -1, needed_score(candidates.size)
        for rule in candidates:
            score = _score(_occurrences(calendar, rule, days), days, found, in_slot, kept)
            best, highest = (rule, score) if score > highest else (best, highest)
        if best < 0:
            return count
        chosen[count] = best
        _remove(_occurrences(calendar, best, days), days)
    return _MOST_DAY_RULES


@kernel
def _rules_lasting(calendar: Calendar, i: int, length: int) -> np.ndarray:
    rules, count = np.empty(calendar.stop_rule[i] - calendar.stop_holiday[i], np.int64), 0
    for rule in range(calendar.stop_holiday[i], calendar.stop_rule[i]):
        rules[count] = rule
        count += calendar.days_after[rule] == length - 1
    return rules[:count]


@kernel
def choose_rules(batch: Batch, values: np.ndarray, calendar: Calendar, chosen: np.ndarray, rules: np.ndarray) -> None:
    """Write the numbers of the rules that each `chosen` series follows to the start of its row of `rules`."""
    for i in chosen:
        start, end = batch.offsets[i], batch.offsets[i] + batch.fitted[i]
        days = _by_day(values[start:end], batch.clock[start:end], batch.step[i])
        if days.means.size >= _FEWEST_DAYS:
            count = _add_day_rules(calendar, _rules_lasting(calendar, i, 1), days, rules[i])
            add_flat_weeks(calendar, _rules_lasting(calendar, i, 7), days.first, days.means, rules[i, count:])

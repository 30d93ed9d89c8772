"""Detect launches and discontinuations: leading and trailing runs of zeros that are too long to be chance."""

import math
from typing import NamedTuple

import numpy as np

from ...calendars.units import DAY, WEEK, YEAR
from ...kernels.jit import kernel
from ...kernels.numerics import assign, copied, filled
from ..evidence import IMPROBABLE

_LONGER = 1.5  # times any other run of zeros; or else a quarter of a year longer
FEWEST_POINTS = 3
_REMEMBERED = 100  # points, after which even slow smoothing has forgotten a closure

# A run of zeros between sales, or after the last. At `noticed_at` points, it became too long to be chance.
ZERO_RUN = np.dtype([(name, np.int64) for name in ("series", "length", "noticed_at", "has_ended")])


class LifeCycle(NamedTuple):
    """The unexplained zeros at the two ends of each series."""

    before_launch: np.ndarray
    zeros: np.ndarray  # the length of a run that goes on, or ended lately
    since: np.ndarray  # the points since it ended


@kernel
def _is_unexplained(run: int, life: np.ndarray, step: int) -> bool:
    """Tell whether a run of zeros is too long for the rate of sales and the other runs in the active period `life`."""
    known = sales = zeros = longest = 0
    for t in range(life.size):
        zeros = zeros + 1 if life[t] == 0.0 else zeros * math.isnan(life[t])
        known, sales, longest = known + (life[t] >= 0.0), sales + (life[t] > 0.0), max(longest, zeros)
        if life[t] < 0.0:
            return False
    chance = 1.0
    for k in range(sales):
        chance *= (known - k) / (known + run - k)
    return chance < IMPROBABLE and run > min(_LONGER * longest, longest + max(YEAR / 4.0 / step, 1.0))


@kernel
def _zeros_from(values: np.ndarray, start: int, direction: int) -> tuple[int, int]:
    """Return how many points from one end have no sale, and how many of those are known zeros."""
    points = zeros = 0
    while points < values.size and not abs(values[start + direction * points]) > 0.0:
        zeros += values[start + direction * points] == 0.0
        points += 1
    return points, zeros


@kernel
def _zero_last_year(history: np.ndarray, run: int, step: int) -> bool:
    """Tell whether the dates of the trailing zeros had almost no sales a year earlier either."""
    year = round(YEAR / step)
    overlap = history[max(history.size - run - year, 0) : max(history.size - year, 0)]
    sales = 0
    for t in range(overlap.size):
        sales += overlap[t] > 0.0
    return run < year and overlap.size >= max(year // 12, 2) and sales <= overlap.size // 8


@kernel
def _last_closure(life: np.ndarray, step: int) -> tuple[int, int]:
    """Return the longest recent run of zeros and the points since, if the sales around it leave it unexplained."""
    points = zeros = since = 0
    end = life.size - _zeros_from(life, life.size - 1, -1)[0]
    while end > max(life.size - _REMEMBERED, 0):
        length, known = _zeros_from(life[:end], end - 1, -1)
        if known > zeros:
            points, zeros, since = length, known, life.size - end
        end -= max(length, 1)
    if zeros < 2 or _zero_last_year(life[: life.size - since], points, step):
        return 0, 0
    others = copied(life)
    assign(others[life.size - since - points : life.size - since], filled(points, math.nan))
    return (points, since) if _is_unexplained(zeros, others, step) else (0, 0)


@kernel
def find_life_cycles(offsets: np.ndarray, fitted: np.ndarray, step: np.ndarray, values: np.ndarray) -> LifeCycle:
    """Return each series' zeros before its launch, and its trailing or recent run of unexplained zeros."""
    found = LifeCycle(np.zeros(fitted.size, np.int64), np.zeros(fitted.size, np.int64), np.zeros(fitted.size, np.int64))
    for i in range(fitted.size):
        history, is_fine = values[offsets[i] : offsets[i] + fitted[i]], step[i] < DAY
        (before, leading), (after, trailing) = _zeros_from(history, 0, 1), _zeros_from(history, history.size - 1, -1)
        if before == history.size or (history.size * step[i] < 2 * YEAR and _zero_last_year(history, after, step[i])):
            continue
        has_ended = trailing >= 2 and _is_unexplained(trailing, history[before : history.size - after], step[i])
        life = history[before : history.size - after * has_ended]
        shows_closed_times = max(life.size, leading) * step[i] >= (DAY if is_fine else WEEK)
        if leading >= 2 and life.size >= FEWEST_POINTS and shows_closed_times:
            found.before_launch[i] = before * _is_unexplained(leading, life, step[i])
        if has_ended and (found.before_launch[i] or trailing > leading):
            found.zeros[i] = after
        elif not has_ended:
            found.zeros[i], found.since[i] = _last_closure(history[found.before_launch[i] :], step[i])
    return found


@kernel
def list_zero_runs(offsets: np.ndarray, fitted: np.ndarray, values: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Return every `ZERO_RUN` of the chosen series that is improbably long for the series' rate of sales."""
    runs, count = np.empty(values.size // 2, ZERO_RUN), 0
    for i in chosen:
        history = values[offsets[i] : offsets[i] + fitted[i]]
        history = history[_zeros_from(history, 0, 1)[0] :]
        life, zeros, length = history.size - _zeros_from(history, history.size - 1, -1)[0], 0.5, 0
        for t in range(life):
            zeros += history[t] == 0.0
        noticed_at = max(math.ceil(math.log(IMPROBABLE) / math.log(zeros / (life + 1.0))), 2)
        for t in range(history.size + 1):
            if t < history.size and not abs(history[t]) > 0.0:
                length += history[t] == 0.0
                continue
            if length >= noticed_at:
                run, count = runs[count], count + 1
                run.series, run.length, run.noticed_at, run.has_ended = i, length, noticed_at, t < history.size
            length = 0
    return runs[:count]

"""Runs of zeros at the two ends of a history, which the rest of it cannot explain."""

import math
from typing import NamedTuple

import numpy as np

from ...calendars.units import DAY, WEEK, YEAR
from ...kernels.jit import kernel

_CHANCE = 0.002  # that sales at the series' own rate would all have missed the run
_LONGER = 1.5  # times any other run of zeros; or else a quarter of a year longer
_FEWEST_POINTS = 3
_SHORTEST_STOP, _SHORTEST_FINE_STOP = 10 * DAY, 4 * DAY  # longer than a week's closure, or than a long weekend


class Lives(NamedTuple):
    """For each series: its points before a launch, its final zeros if they are too few for a stop, and any stop."""

    launches: np.ndarray
    pauses: np.ndarray
    stopped: np.ndarray


@kernel
def _is_unexplained(run: int, life: np.ndarray, step: int) -> bool:
    """Tell whether a run of zeros beside a `life` is more than its rare sales, closed days or off-seasons give."""
    known = sales = zeros = longest = 0
    for t in range(life.size):
        zeros = zeros + 1 if life[t] == 0.0 else zeros * math.isnan(life[t])
        known, sales, longest = known + (life[t] >= 0.0), sales + (life[t] > 0.0), max(longest, zeros)
        if life[t] < 0.0:
            return False
    chance = 1.0
    for k in range(sales):
        chance *= (known - k) / (known + run - k)
    return chance < _CHANCE and run > min(_LONGER * longest, longest + max(YEAR / 4.0 / step, 1.0))


@kernel
def _zeros_from(values: np.ndarray, start: int, direction: int) -> tuple[int, int]:
    """Return how many points from one end have no sale, and how many of those are known zeros."""
    points = zeros = 0
    while points < values.size and not abs(values[start + direction * points]) > 0.0:
        zeros += values[start + direction * points] == 0.0
        points += 1
    return points, zeros


@kernel
def find_lives(offsets: np.ndarray, fitted: np.ndarray, step: np.ndarray, values: np.ndarray) -> Lives:
    """Look at both ends of each history."""
    count = fitted.size
    lives = Lives(np.zeros(count, np.int64), np.zeros(count, np.int64), np.zeros(count, np.bool_))
    for i in range(count):
        history, is_fine = values[offsets[i] : offsets[i] + fitted[i]], step[i] < DAY
        (before, leading), (after, trailing) = _zeros_from(history, 0, 1), _zeros_from(history, history.size - 1, -1)
        if before == history.size:
            continue
        has_ended = trailing >= 2 and _is_unexplained(trailing, history[before : history.size - after], step[i])
        life = history[before : history.size - after * has_ended]
        if leading >= 2 and life.size >= _FEWEST_POINTS and life.size * step[i] >= (DAY if is_fine else WEEK):
            lives.launches[i] = before * _is_unexplained(leading, life, step[i])
        if has_ended and (lives.launches[i] or trailing > leading):
            shortest = _SHORTEST_FINE_STOP if is_fine else _SHORTEST_STOP
            lives.stopped[i] = trailing >= _FEWEST_POINTS and trailing * step[i] >= shortest
            lives.pauses[i] = 0 if lives.stopped[i] else after
    return lives

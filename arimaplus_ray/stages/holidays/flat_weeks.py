"""Find the weeks of the year that lack the weekly pattern in every year, as a works holiday does."""

import math

import numpy as np

from ...calendars.units import DAY, MONDAY
from ...kernels.jit import kernel
from ...kernels.numerics import minus, quantile, robust_scale
from ..seasons.patterns import phase_means
from .effects import needed_score
from .windows import Calendar

_FLAT = 0.5  # the share of its usual pattern below which a week is flat
_HALF_YEAR = 26
_FEWEST_YEARS = 2


@kernel
def _weekly_strengths(means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each whole week's regression coefficient on the usual pattern, and its mean. Days start on a Monday."""
    usual = phase_means(means, 7, 0, 1)[0]
    strengths, levels = np.empty(means.size // 7), np.empty(means.size // 7)
    for week in range(strengths.size):
        count = x = y = xx = xy = 0.0
        for k in range(7):
            value = means[7 * week + k]
            if not math.isnan(value):
                count, x, y, xx, xy = count + 1.0, x + usual[k], y + value, xx + usual[k] ** 2, xy + usual[k] * value
        strengths[week], levels[week] = (count * xy - x * y) / (count * xx - x * x), y / count
    return strengths, levels


@kernel
def _share_of_usual(strengths: np.ndarray, levels: np.ndarray, week: int) -> float:
    """Return a week's pattern as a share of the year's around it, or of what its low level would leave of that."""
    first, stop = max(week - _HALF_YEAR, 0), week + _HALF_YEAR
    usual, level = quantile(strengths[first:stop], 0.5, False), levels[week] / quantile(levels[first:stop], 0.5, False)
    return strengths[week] / (usual * min(max(level, 0.0) + 0.1, 1.0)) if usual > 0.0 else 1.0


@kernel
def add_flat_weeks(
    calendar: Calendar, candidates: np.ndarray, first: int, means: np.ndarray, chosen: np.ndarray
) -> None:
    """Write to `chosen` the `candidates` that are flat, by more than chance, in at least three years out of four.

    `means` are those of the days from day number `first` on.
    """
    if means.size < 7 * 2 * _HALF_YEAR + 14:
        return
    monday = first + (MONDAY // DAY - first) % 7
    strengths, levels = _weekly_strengths(means[monday - first :])
    noise = robust_scale(minus(strengths[1:], strengths)) / math.sqrt(2.0)
    weeks, shares, count = np.empty(strengths.size, np.int64), np.empty(strengths.size), 0
    for rule in candidates:
        years = weak = 0
        for day in calendar.days[calendar.offsets[rule] : calendar.offsets[rule + 1]]:
            week = (day - monday) // 7
            if 0 <= week < strengths.size and not math.isnan(strengths[week]):
                weeks[years], years, weak = week, years + 1, weak + (strengths[week] < (1.0 + _FLAT) / 2.0)
        if years < _FEWEST_YEARS or 4 * weak < 3 * years or math.sqrt(years) < needed_score(candidates.size) * noise:
            continue
        for year in range(years):
            shares[year] = _share_of_usual(strengths, levels, weeks[year])
        share = quantile(shares[:years], 0.75, False)
        if (
            share < _FLAT
            and (1.0 - share) * math.sqrt(years) > needed_score(candidates.size) * noise
            and count < chosen.size
        ):
            chosen[count], count = rule, count + 1

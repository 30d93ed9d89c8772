"""Seasonal heteroscedasticity: multipliers for the size of the errors, as busy hours are noisier than quiet ones.

Points are grouped in several ways, and each grouping has a multiplier for each of its groups.
"""

import math

import numpy as np

from ...calendars.units import MONTH, WEEK, YEAR
from ...distribution.student import MIN_ERROR_SCALE
from ...kernels.jit import kernel
from ...kernels.numerics import dot, extremes, f_to_z, mean
from ..batch import Batch
from ..evidence import SIGNIFICANT_Z
from ..seasons.slots import QUARTER, clock_for

MOST_GROUPS = 28
_LEVEL_GROUPS = 6
_DEPENDENCE = 1.5  # large errors come in runs, so this many count as one
_HISTORY = 8192  # the latest points
_LARGEST_SIZE = 8.0  # times the mean; one wild error says little about its phase


@kernel
def group_points(clock: np.ndarray, step: int, seasonal: np.ndarray, n: int, seasons: np.ndarray) -> np.ndarray:
    """Return a row of group numbers by the height of the `seasonal` sum, and one by the phase of each season.

    The first `n` points are the history. A season of length 0 is one that the series lacks.
    """
    groups, count = np.empty((1 + seasons.size, clock.size), np.uint8), 1
    low, high = extremes(seasonal[:n])
    scale = _LEVEL_GROUPS / (high - low) if high > low else 0.0
    for t in range(clock.size):
        groups[0, t] = int(min(max((seasonal[t] - low) * scale, 0.0), _LEVEL_GROUPS - 1.0))
    for season in seasons:
        if season and season not in (MONTH, QUARTER):
            size = min(round(season / step), MOST_GROUPS if season == WEEK else 12 if season == YEAR else 24)
            own = clock_for(season, clock, step)
            for t in range(clock.size):
                cycles = (own[t] + 0.5 * step) / season
                groups[count, t] = int((cycles - math.floor(cycles)) * size)
            count += 1
    return groups[:count]


@kernel
def _refine_one(group: np.ndarray, points: np.ndarray, sizes: np.ndarray, multipliers: np.ndarray) -> bool:
    """Update one grouping's multipliers with its shrunk mean error sizes, if an F test passes; tell whether it did."""
    means, squares, counts = np.zeros(MOST_GROUPS), np.zeros(MOST_GROUPS), np.zeros(MOST_GROUPS)
    share = 1.0 / mean(sizes)
    for k in range(points.size):
        g, size = group[points[k]], min(sizes[k] * share, _LARGEST_SIZE)
        means[g], squares[g], counts[g] = means[g] + size, squares[g] + size * size, counts[g] + 1.0
    overall = mean(means) * MOST_GROUPS / points.size
    used = between = within = 0.0
    for g in range(MOST_GROUPS):
        total, means[g] = means[g], max(means[g] / max(counts[g], 1.0), MIN_ERROR_SCALE * overall)
        if counts[g] > 0.0:
            used += 1.0
            between += counts[g] * math.log(means[g] / overall) ** 2
            within += (squares[g] / means[g] - 2.0 * total) / means[g] + counts[g]
    freedom = points.size - used
    if used < 2.0 or freedom < 3.0 * used:
        return False
    sampling_variance = _DEPENDENCE * max(within / freedom, 0.3)
    if not f_to_z(between / (used - 1.0) / sampling_variance, used - 1.0, freedom) > SIGNIFICANT_Z:
        return False
    real = (between - (used - 1.0) * sampling_variance) / points.size
    for g in range(MOST_GROUPS):
        if counts[g] > 0.0:
            means[g] = (means[g] / overall) ** (real * counts[g] / (real * counts[g] + sampling_variance))
            multipliers[g] *= means[g]
    for k in range(points.size):
        sizes[k] /= means[group[points[k]]]
    return True


@kernel
def multiplier_at(groups: np.ndarray, multipliers: np.ndarray, t: int) -> float:
    """Return a point's error multiplier: the product of those of its groups."""
    result = 1.0
    for row in range(groups.shape[0]):
        result *= multipliers[row, groups[row, t]]
    return result


@kernel
def refine(groups: np.ndarray, points: np.ndarray, errors: np.ndarray, multipliers: np.ndarray) -> bool:
    """Fit the multipliers, a row for each grouping, to the errors at some points; tell whether they changed."""
    sizes, changed = np.empty(points.size), False
    for k in range(points.size):
        sizes[k] = abs(errors[k]) / multiplier_at(groups, multipliers, points[k])
    for row in range(groups.shape[0] if mean(sizes) > 0.0 else 0):
        changed |= _refine_one(groups[row], points, sizes, multipliers[row])
    return changed


@kernel
def phase_noise(
    batch: Batch, residuals: np.ndarray, usable: np.ndarray, seasonal: np.ndarray, seasons: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each point's error scale relative to its series' overall one, and the series in which it varies."""
    noise, varies = np.ones(residuals.size), np.zeros(batch.fitted.size, np.bool_)
    for i in range(varies.size):
        start, stop, n = batch.offsets[i], batch.offsets[i + 1], batch.fitted[i]
        points, errors, count = np.empty(n, np.int64), np.empty(n), 0
        for t in range(max(n - _HISTORY, 2), n):
            points[count], errors[count] = t, residuals[start + t]
            count += usable[start + t]
        groups = group_points(batch.clock[start:stop], batch.step[i], seasonal[start:stop], n, seasons[i])
        multipliers, errors = np.ones((groups.shape[0], MOST_GROUPS)), errors[:count]
        varies[i] = groups.shape[0] > 1 and count > 0 and refine(groups, points[:count], errors, multipliers)
        if varies[i]:
            squares = 0.0
            for k in range(count):
                squares += (errors[k] / multiplier_at(groups, multipliers, points[k])) ** 2
            unit = math.sqrt(squares / dot(errors, errors))
            for t in range(stop - start):
                noise[start + t] = unit * multiplier_at(groups, multipliers, t)
    return noise, varies

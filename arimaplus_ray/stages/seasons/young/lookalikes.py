"""Detect what misleads the models of a short history: a final peak passes for trend, a step or spike for a season."""

import numpy as np

from ....kernels.jit import kernel
from ....kernels.numerics import copied, magnitude, minus, quantile
from ...evidence import EXPECTED_Z, LEVEL_POINTS, SAME_LEVEL, STRONG_Z
from .bins import Histories
from .posterior import unexplained

MOST_OF_A_CYCLE = 0.9
_CLEAR = 8.0  # standard deviations of the other bins
_MIN_SCALE = 0.01


@kernel
def _peak_start(values: np.ndarray, period: int) -> tuple[int, float]:
    """Return where a final peak begins, or else the length; and the level before it."""
    n, calm = values.size, values[: values.size - max(period // 4, 1)]
    level = quantile(calm, 0.5, False)
    spread = (quantile(calm, 0.9, False) - quantile(calm, 0.1, False)) / 2.56
    spread = max(spread, quantile(minus(calm[1:], calm), 0.68, True) / 1.41, _MIN_SCALE)
    height, start = values[n - 1] - level, n
    while start > calm.size and (values[start - 1] - level) * np.sign(height) > EXPECTED_Z * spread:
        start -= 1
    is_step = n - start >= 3 and max(
        abs(values[n - 2] - values[-1]), abs(values[start] - values[-1])
    ) < SAME_LEVEL * abs(height)
    return start if abs(height) > _CLEAR * spread and not is_step else n, level


@kernel
def final_peaks(histories: Histories, period: int) -> np.ndarray:
    """Return, by phase, the height of a peak at the end of a history of about one cycle; 0 if there is none."""
    shapes = np.zeros((histories.counts.size, period))
    for row in range(shapes.shape[0]):
        values = histories.means[row, : histories.counts[row]]
        if max(MOST_OF_A_CYCLE * period, LEVEL_POINTS) <= values.size <= period:
            start, level = _peak_start(values, period)
            for t in range(start, values.size):
                shapes[row, (histories.first[row] + t) % period] = values[t] - level
    return shapes


@kernel
def _only_step(values: np.ndarray) -> tuple[int, int]:
    """Return the bins on either side of a lasting level shift that dominates all other changes; (0, 0) if none does.

    A shift within a bin leaves that bin between the two levels.
    """
    changes, at = minus(values[1:], values), 0
    for t in range(changes.size):
        at = t if abs(changes[t]) > abs(changes[at]) else at
    if changes.size == 0 or changes[at] == 0.0:
        return 0, 0
    earlier = changes[at - 1] / changes[at] if at else 0.0
    later = changes[at + 1] / changes[at] if at + 1 < changes.size else 0.0
    is_split = max(earlier, later) > SAME_LEVEL / 2.0 and values.size >= LEVEL_POINTS
    before, after = at - (is_split and earlier > later), at + 1 + (is_split and earlier <= later)
    jump, second = values[after] - values[before], max(magnitude(changes[:before]), magnitude(changes[after:]))
    is_only = second < SAME_LEVEL * abs(jump) and (values[-1] - values[0]) / jump > 1.0 - SAME_LEVEL
    return (before, after) if is_only else (0, 0)


@kernel
def are_steps(histories: Histories) -> np.ndarray:
    """Tell which histories are dominated by a single level shift, lone outliers apart."""
    found = np.zeros(histories.counts.size, np.bool_)
    for row in range(found.size):
        values = histories.means[row, : histories.counts[row]]
        cleaned = copied(values)
        for t in range(1, values.size - 1):
            cleaned[t] -= _excess(values, t, (-1, 1))
        found[row] = _only_step(values)[1] > 0 or (values.size >= LEVEL_POINTS and _only_step(cleaned)[1] > 0)
    return found


@kernel
def _excess(values: np.ndarray, t: int, beside: tuple[int, int]) -> float:
    """Return how far a bin lies beyond both of two others, given by their distances; round the ends, if need be."""
    one, other = values[(t + beside[0]) % values.size], values[(t + beside[1]) % values.size]
    return values[t] - min(max(values[t], min(one, other)), max(one, other))


@kernel
def _plateau(values: np.ndarray, period: int) -> tuple[int, int]:
    """Return the start and stop of a temporary level shift at phases that were seen only once; (0, 0) if none."""
    level, n = quantile(values, 0.5, False), values.size
    limit, top = STRONG_Z * (quantile(values, 0.75, False) - quantile(values, 0.25, False)) / 1.35, 0
    for t in range(n):
        top = t if abs(values[t] - level) > abs(values[top] - level) else top
    height, start, stop, flat = values[top] - level, top, top, 0
    while start > 0 and (values[start - 1] - level) / height > SAME_LEVEL:
        start -= 1
    while stop < n and (values[stop] - level) / height > SAME_LEVEL:
        stop += 1
    for t in range(start, stop):
        flat += (values[t] - level) / height > 1.0 - SAME_LEVEL
    is_once = max(n - period, 1) <= start and stop <= min(period, n - 1)
    return (start, stop) if is_once and abs(height) > limit > 0.0 and flat >= max(stop - start - 2, 3) else (0, 0)


@kernel
def remove_bin_outliers(histories: Histories, shapes: np.ndarray) -> None:
    """Remove from the histories, in place, the level shifts and spikes that are not seasonal.

    A spike is not seasonal if the pooled shape or another cycle lacks it. A temporary shift seen once is removed too.
    """
    period = shapes.shape[1]
    for row in range(shapes.shape[0]):
        means, is_lent = histories.means[row], magnitude(shapes[row]) > 0.0
        if histories.counts[row] < LEVEL_POINTS:
            continue
        rest = unexplained(histories, row, shapes[row])
        before, after = _only_step(rest)
        if is_lent and 0 < after < rest.size - 1:
            for t in range(after):
                means[t] += rest[after] - rest[max(t, before)]
            continue
        start, stop = _plateau(rest, period)
        for t in range(start, stop):
            means[t], rest[t] = means[t] - rest[t] + rest[start - 1], rest[start - 1]
        limit = _CLEAR * max(quantile(minus(rest[1:], rest), 0.5, True), _MIN_SCALE)
        for t in range(rest.size):
            beside, other = (-1 if t else 2, 1 if t < rest.size - 1 else -2), t - period if t >= period else t + period
            excess = _excess(rest, t, beside)
            if other + min(beside) >= 0 and other + max(max(beside), 0) < rest.size:
                usual = _excess(means[: rest.size], other, beside)
            else:
                usual = _excess(shapes[row], (histories.first[row] + t) % period, (-1, 1)) if is_lent else excess
            means[t] -= excess * (abs(excess) > limit and abs(usual) < SAME_LEVEL * abs(excess))

"""A series' own seasonal shape, by classical decomposition of its bins."""

import math

import numpy as np

from ...kernels.jit import kernel
from ...kernels.numerics import assign, copied, filled, mean
from ..evidence import EXPECTED_Z
from ..seasons.significance import season_score
from ..seasons.young.bins import Histories


@kernel
def _detrended(values: np.ndarray, period: int) -> np.ndarray:
    """Return a history less its trend: a centred moving average of one cycle, extended linearly at both ends."""
    n, rest = values.size, copied(values)
    level = np.empty(n - period + 1)
    for start in range(level.size):
        level[start] = mean(values[start : start + period])
    reach = min(level.size - 1, period)
    early = (level[reach] - level[0]) / reach if reach else 0.0
    late = (level[-1] - level[level.size - 1 - reach]) / reach if reach else early
    for t in range(n):
        at = t - (period - 1) / 2.0
        inside = min(max(at, 0.0), level.size - 1.0)
        around = (level[math.floor(inside)] + level[math.ceil(inside)]) / 2.0
        rest[t] -= around + (at - inside) * (early if at < 0.0 else late)
    return rest


@kernel
def own_shapes(histories: Histories, period: int, proven: np.ndarray) -> np.ndarray:
    """Return each history's seasonal indices; zeros if it has two cycles (`proven`) and fails the seasonality test."""
    shapes = np.zeros((histories.counts.size, period))
    for row in range(shapes.shape[0]):
        n, first, shape, seen = histories.counts[row], histories.first[row], shapes[row], np.zeros(period)
        slots = filled(max(n, 2 * period), math.nan)
        assign(slots[slots.size - n :], histories.means[row])
        if n < period or (proven[row] and not season_score(slots, period) > EXPECTED_Z):
            continue
        rest = _detrended(histories.means[row, :n], period)
        for t in range(n):
            seen[(first + t) % period] += 1.0
            shape[(first + t) % period] += (rest[t] - shape[(first + t) % period]) / seen[(first + t) % period]
        centre = mean(shape)
        for phase in range(period):
            shape[phase] -= centre
    return shapes

"""What the hypotheses would mistake in a short history: a final peak for a trend, and a step for a season."""

import numpy as np

from ...kernels.jit import kernel
from ...kernels.numerics import minus, quantile
from .bins import Histories

MOST_OF_A_CYCLE = 0.9
_CLEAR, _FRINGE = 8.0, 2.5  # standard deviations of the earlier bins
_LEVEL = 0.25  # three bins that stay within this share of their height are a step


@kernel
def _peak_start(values: np.ndarray, period: int) -> tuple[int, float]:
    """Return where a final peak begins, or else the length; and the level before it."""
    n, calm = values.size, values[: values.size - max(period // 4, 1)]
    level = quantile(calm, 0.5, False)
    spread = (quantile(calm, 0.9, False) - quantile(calm, 0.1, False)) / 2.56
    spread = max(spread, quantile(minus(calm[1:], calm), 0.68, True) / 1.41, 0.01)
    height, start = values[n - 1] - level, n
    while start > calm.size and (values[start - 1] - level) * np.sign(height) > _FRINGE * spread:
        start -= 1
    is_step = n - start >= 3 and max(abs(values[n - 2] - values[-1]), abs(values[start] - values[-1])) < _LEVEL * abs(
        height
    )
    return start if abs(height) > _CLEAR * spread and not is_step else n, level


@kernel
def final_peaks(histories: Histories, period: int) -> np.ndarray:
    """Return, by phase, how far the end of each first cycle stands out from all the rest; 0 unless it is a peak."""
    shapes = np.zeros((histories.counts.size, period))
    for row in range(shapes.shape[0]):
        values = histories.means[row, : histories.counts[row]]
        if max(MOST_OF_A_CYCLE * period, 6) <= values.size <= period:
            start, level = _peak_start(values, period)
            for t in range(start, values.size):
                shapes[row, (histories.first[row] + t) % period] = values[t] - level
    return shapes


@kernel
def are_steps(histories: Histories) -> np.ndarray:
    """Tell which histories are one jump that stayed, beside which every other change is small."""
    found = np.zeros(histories.counts.size, np.bool_)
    for row in range(found.size):
        values, jump, second = histories.means[row, : histories.counts[row]], 0.0, 0.0
        for t in range(1, values.size):
            change = values[t] - values[t - 1]
            jump, second = (change, abs(jump)) if abs(change) > abs(jump) else (jump, max(second, abs(change)))
        found[row] = second < _LEVEL * abs(jump) and (values[-1] - values[0]) / jump > 1.0 - _LEVEL
    return found

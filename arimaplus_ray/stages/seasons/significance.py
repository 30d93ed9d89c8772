"""Whether a period is really there: an F test across its phases, after detrending and prewhitening."""

import math

import numpy as np

from ...kernels.jit import kernel, reduction
from ...kernels.numerics import ROUNDING, count_nan, f_to_z, magnitude
from .patterns import detrended, phase_means

_COARSE_BINS = 12
_COARSE_FROM = 48  # periods this long are also tested in bins, where a smooth pattern stands out of the noise


@kernel
def _less_phase_means(values: np.ndarray, period: int) -> tuple[np.ndarray, float, float, float]:
    """Return the residuals from the phase means, the between-phase sum of squares, and the phase and value counts."""
    means, counts = phase_means(values, period, 0, 1)
    rest = np.empty(values.size)
    for start in range(0, values.size, period):
        cycle, left = values[start : start + period], rest[start:]
        for k in range(cycle.size):
            left[k] = cycle[k] - means[k]
    total = squares = phases = count = 0.0
    for k in range(period):
        if counts[k] > 0.0:
            total += counts[k] * means[k]
            squares += counts[k] * means[k] * means[k]
            phases += 1.0
            count += counts[k]
    return rest, squares - total * total / max(count, 1.0), phases, count


@reduction
def _lagged_sum(values: np.ndarray, lag: int) -> float:
    total, later = 0.0, values[lag:]
    for t in range(later.size):
        product = later[t] * values[t]
        total += 0.0 if math.isnan(product) else product
    return total


@kernel
def _whitened(values: np.ndarray, correlation: float) -> np.ndarray:
    """Remove first-order autocorrelation, taking each value's predecessor to be the last one that is known."""
    result = np.empty(values.size)
    result[0] = previous = math.nan
    for t in range(1, values.size):
        result[t] = values[t] - correlation * values[t - 1]
    for t in range(values.size if count_nan(values) else 0):
        result[t] = values[t] - correlation * previous
        previous = previous if math.isnan(values[t]) else values[t]
    return result


@kernel
def _phase_score(slots: np.ndarray, period: int) -> float:
    """Return the z-score of a one-way ANOVA across phases, after detrending and AR(1) prewhitening."""
    deviations = detrended(slots, period)
    if magnitude(deviations) <= 10.0 * ROUNDING * magnitude(slots):
        return -math.inf
    rest = _less_phase_means(deviations, period)[0]
    spread = _lagged_sum(rest, 0)
    # Over a very short period, the detrending itself decides the correlation that is left.
    correlation = max(_lagged_sum(rest, 1) / spread, 0.0) if spread > 0.0 and period > 4 else 0.0
    rest, between, phases, count = _less_phase_means(
        _whitened(deviations, correlation) if correlation else deviations, period
    )
    freedom = (count - phases) * (1.0 - 1.0 / period)
    if phases < 2.0 or freedom < 1.0 or not between > 0.0:
        return -math.inf
    score = f_to_z(between / (phases - 1.0) / (_lagged_sum(rest, 0) / freedom), phases - 1.0, freedom)
    return score - 0.5 * phases / count  # few cycles leave the trend and the correlation poorly known


@kernel
def season_score(slots: np.ndarray, period: int) -> float:
    """Return the z-score for seasonality of this period. A long one is also tested in 12 bins. NaN is skipped."""
    score = _phase_score(slots, period)
    bins = (slots.size * _COARSE_BINS + period // 2) // period
    if period < _COARSE_FROM or bins < 2 * _COARSE_BINS:
        return score
    coarse = np.empty(bins)
    for number in range(bins):
        total = count = 0.0
        for t in range(number * period // _COARSE_BINS, min((number + 1) * period // _COARSE_BINS, slots.size)):
            if not math.isnan(slots[t]):
                total += slots[t]
                count += 1.0
        coarse[number] = total / count if count else math.nan
    return max(score, _phase_score(coarse, _COARSE_BINS)) - 0.3  # the price of two tries


@kernel
def stands_out(slots: np.ndarray, period: int, longer: int) -> bool:
    """Tell by an F test whether a period's harmonics are stronger than the others of a `longer` multiple of it.

    Any yearly pattern has some variation at the quarterly harmonics, a December peak for one. Only an excess
    makes a quarterly season.
    """
    steps = _whitened(detrended(slots, longer), 1.0)
    _, own, own_phases, _ = _less_phase_means(steps, period)
    _, whole, phases, _ = _less_phase_means(steps, longer)
    if phases <= own_phases or whole <= own:
        return True
    ratio = own / (own_phases - 1.0) / ((whole - own) / (phases - own_phases))
    return f_to_z(ratio, own_phases - 1.0, phases - own_phases) > 2.0

"""Effects that come some steps after their cause, at once or fading: a geometric distributed lag (Koyck, 1954)."""

import math

import numpy as np

from ...kernels.jit import Record, kernel
from ...kernels.numerics import dot
from ...model.stored.terms import LAGS
from ..evidence import SIGNIFICANT_Z
from .restraint import points_behind

_LONGEST_DELAY = 7
_DECAYS = (0.0, 0.4, 0.6, 0.8)
_FEWEST_POINTS = 3 * LAGS
_FEWEST_CAUSES = 4.0  # fewer could precede some peaks by chance


@kernel
def lag_weights(lag: int, decay: float) -> np.ndarray:
    """Return the weights of lags 0 to `LAGS`, as `terms.lag_weights` does."""
    weights, total = np.zeros(LAGS + 1), 0.0
    for k in range(lag, LAGS + 1):
        weights[k] = decay ** (k - lag)
        total += weights[k]
    for k in range(lag, LAGS + 1):
        weights[k] /= total
    return weights


@kernel
def delay(term: Record, values: np.ndarray) -> None:
    """Replace a term's basis by its weighted earlier values, in place. An unknown one counts as the term's mean."""
    weights = lag_weights(term.lag, term.decay)
    for t in range(values.size - 1, -1, -1):
        total = 0.0
        for k in range(term.lag, LAGS + 1 if term.decay else term.lag + 1):
            total += weights[k] * (term.mean if k > t or math.isnan(values[t - k]) else values[t - k])
        values[t] = total


@kernel
def likeliest_delay(column: np.ndarray, response: np.ndarray, term: Record) -> bool:
    """Write to `term` the delay that adds most to a filtered `column`'s own fit, and tell if it is worth a test."""
    size = dot(column, column)
    if column.size < _FEWEST_POINTS or size == 0.0 or points_behind(column) < _FEWEST_CAUSES:
        return False
    own, cross, best = np.empty(LAGS + 1), np.empty(LAGS + 1), 0.0
    for k in range(LAGS + 1):
        own[k], cross[k] = dot(column[k:], column), dot(response[k:], column)
    for decay in _DECAYS:
        for lag in range(1, _LONGEST_DELAY + 1):
            weights, variance = lag_weights(lag, decay), 0.0
            stop = LAGS + 1 if decay else lag + 1
            for j in range(lag, stop):
                for k in range(lag, stop):
                    variance += weights[j] * weights[k] * own[abs(j - k)]
            shared = dot(weights, own) / size
            explained = (dot(weights, cross) - shared * cross[0]) ** 2 / max(
                variance - shared**2 * size, 0.01 * variance
            )
            if explained > best:
                best, term.lag, term.decay = explained, lag, decay
    return best * column.size > SIGNIFICANT_Z**2 * (dot(response, response) - cross[0] ** 2 / size)

"""Effects that come some steps after their cause, at once or fading: a geometric distributed lag (Koyck, 1954)."""

import math

import numpy as np

from ...kernels.jit import Record, kernel
from ...kernels.numerics import dot
from ...model.stored.terms import LAGS, lag_weights
from ..evidence import SIGNIFICANT_Z
from .restraint import points_behind

# The delays that are tried: each one's lag and decay, and its weights.
_LAGS, _DECAYS = (np.ravel(each) for each in np.meshgrid(np.arange(1, 8), [0.0, 0.4, 0.6, 0.8]))
_WEIGHTS = lag_weights(_LAGS, _DECAYS)
# The variance of a delayed column is these times the column's own products at lags 0 to `LAGS`.
_OVERLAPS = np.array([np.correlate(each, each, "full")[LAGS:] * np.append(1, [2] * LAGS) for each in _WEIGHTS])
_FEWEST_POINTS = 3 * LAGS
_FEWEST_CAUSES = 4.0  # fewer could precede some peaks by chance


@kernel
def delay(term: Record, values: np.ndarray) -> None:
    """Replace a term's basis by its weighted earlier values, in place. An unknown one counts as the term's mean."""
    number = 0
    while _LAGS[number] != term.lag or _DECAYS[number] != term.decay:
        number += 1
    weights = _WEIGHTS[number]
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
    for number in range(_LAGS.size):
        variance = shared = gained = 0.0
        for k in range(LAGS + 1):
            variance += _OVERLAPS[number, k] * own[k]
            shared, gained = shared + _WEIGHTS[number, k] * own[k] / size, gained + _WEIGHTS[number, k] * cross[k]
        explained = (gained - shared * cross[0]) ** 2 / max(variance - shared**2 * size, 0.01 * variance)
        if explained > best:
            best, term.lag, term.decay = explained, _LAGS[number], _DECAYS[number]
    return best * column.size > SIGNIFICANT_Z**2 * (dot(response, response) - cross[0] ** 2 / size)

"""Estimate the demand on days that sold out, by stochastic EM for a censored regression (Tobin, 1958).

A power of demand is taken as normal around a local level and its seasons. Each round fits those to the
completed series, and replaces each sale that was cut short by a draw from above it.
"""

import math

import numpy as np
from scipy import special

from ...arrays.ragged import owners
from ...kernels.jit import kernel
from ...kernels.numerics import copied, dot
from ..batch import Batch
from ..regression.filtering import filter_for, high_pass

_ROUNDS = 8
_POWER = 0.6  # of demand, which is then about normal: 2/3 suits Poisson counts, and 1/2 real sales
_GOLDEN_RATIO = 0.6180339887498949  # its multiples spread evenly between 0 and 1, and stand in for random draws


@kernel
def smooth_fits(batch: Batch, values: np.ndarray, chosen: np.ndarray, seasons: np.ndarray) -> np.ndarray:
    """Return two rows over every span: the `chosen` series' level with its seasons, and the residuals' deviation."""
    found = np.zeros((2, values.size))
    for i in chosen:
        start, known = batch.offsets[i], 0
        by = filter_for(batch, i, copied(values[start : start + batch.fitted[i]]), seasons)
        residuals = high_pass(by.target, by)
        for t in range(residuals.size):
            known += not math.isnan(by.target[t])
        deviation = math.sqrt(dot(residuals, residuals) / max(known * (1.0 - 0.75 / by.memory) - 2.0, 1.0))
        for t in range(residuals.size):
            found[0, start + t], found[1, start + t] = values[start + t] - residuals[t], deviation
    return found


def with_lost_demand(batch: Batch, values: np.ndarray, sold: np.ndarray, seasons: np.ndarray) -> np.ndarray:
    """Return the `values`, with an estimate of the demand wherever something was `sold` before stock ran out."""
    points, starts, whose = np.flatnonzero(sold > 0), batch.offsets[:-1], owners(np.diff(batch.offsets))
    series, roots = whose[points], np.maximum(np.where(sold > 0, sold, values), 0.0) ** _POWER
    is_whole = ~np.logical_or.reduceat(np.fmax(values, sold) % 1 > 0, starts)[series]
    lowest = (sold[points] - 0.5 * is_whole) ** _POWER  # a count stands for all that rounds to it
    draws = ((points - starts[series]) * _GOLDEN_RATIO % 1.0).clip(0.01, 0.99)
    for _ in range(_ROUNDS):
        level, deviation = smooth_fits(batch, roots, np.unique(series), seasons)[:, points]
        above = special.ndtr((level - lowest) / (deviation + 1e-300))
        estimates = np.maximum(level - deviation * special.ndtri(np.maximum(draws * above, 1e-300)), lowest)
        estimates = np.where(above > 1e-12, estimates, lowest) ** (1.0 / _POWER)
        demand = np.maximum(np.where(is_whole, np.rint(estimates), estimates), sold[points])
        roots[points] = demand**_POWER
    completed = values.copy()
    completed[points] = demand
    return completed

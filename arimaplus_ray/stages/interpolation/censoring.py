"""Estimate the demand on days that sold out, by EM for a censored regression (Tobin, 1958).

A power of demand is taken as normal around a local level and its seasons. Each round fits those to the completed
series, and replaces each sale that was cut short by the mean of what lies above it.
"""

import math

import numpy as np
from scipy import special

from ...arrays.ragged import owners
from ...kernels.jit import kernel
from ...kernels.numerics import assign, copied, dot
from ..batch import Batch
from ..regression.filtering import filter_for, high_pass, local_level

_ROUNDS = 8
_MEMORY = 20.0  # in points, of the level that the rounds start from
_POWER = 0.6  # of demand, which is then about normal: 2/3 suits Poisson counts, and 1/2 real sales
_SAYS_NOTHING = 0.98  # a sale that demand exceeds with this probability anyway is no evidence
_GOLDEN_RATIO = 0.6180339887498949  # its multiples spread evenly between 0 and 1, and stand in for random draws


@kernel
def _smooth_fits(batch: Batch, values: np.ndarray, chosen: np.ndarray, seasons: np.ndarray) -> np.ndarray:
    """Return three rows over every span, for the `chosen` series.

    They are the level with its seasons, the sum of the squared residuals, and their degrees of freedom.
    """
    found = np.zeros((3, values.size))
    for i in chosen:
        start, known = batch.offsets[i], 0
        by = filter_for(batch, i, copied(values[start : start + batch.fitted[i]]), seasons)
        residuals = high_pass(by.target, by)
        for t in range(residuals.size):
            known += not math.isnan(by.target[t])
        squares, freedom = dot(residuals, residuals), max(known * (1.0 - 0.75 / by.memory) - 2.0, 1.0)
        for t in range(residuals.size):
            found[0, start + t] = values[start + t] - residuals[t]
            found[1, start + t], found[2, start + t] = squares, freedom
    return found


@kernel
def _levels_around(batch: Batch, values: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Return the level of the nearest known values at each point of the `chosen` series."""
    levels = np.zeros(values.size)
    for i in chosen:
        history = values[batch.offsets[i] : batch.offsets[i] + batch.fitted[i]]
        assign(levels[batch.offsets[i] : batch.offsets[i] + history.size], local_level(history, history, _MEMORY))
    return levels


def _fit(
    batch: Batch, values: np.ndarray, points: np.ndarray, series: np.ndarray, lowest: np.ndarray, seasons: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the standard deviation at the censored `points`, which are at least `lowest`."""
    chosen, values, unseen = np.unique(series), values.copy(), np.zeros(len(points))
    values[points] = np.maximum(_levels_around(batch, values, chosen)[points], lowest)
    for _ in range(_ROUNDS):
        level, squares, freedom = _smooth_fits(batch, values, chosen, seasons)[:, points]
        deviation = np.sqrt((squares + np.bincount(series, unseen)[series]) / freedom) + 1e-150
        scores = ((lowest - level) / deviation).clip(-30.0, 30.0)
        mills_ratio = math.sqrt(2.0 / math.pi) / special.erfcx(scores / math.sqrt(2.0))
        values[points] = np.maximum(level + deviation * mills_ratio, lowest)
        unseen = deviation**2 * np.maximum(1.0 + mills_ratio * (scores - mills_ratio), 0.0)
    return level, deviation


def with_lost_demand(batch: Batch, values: np.ndarray, sold: np.ndarray, seasons: np.ndarray) -> np.ndarray:
    """Return the `values`, with a draw of the demand wherever enough was `sold` before stock ran out to tell."""
    points, starts = np.flatnonzero(sold > 0), batch.offsets[:-1]
    series = owners(np.diff(batch.offsets))[points]
    is_whole = ~np.logical_or.reduceat(np.fmax(values, sold) % 1 > 0, starts)[series]
    lowest = (sold[points] - 0.5 * is_whole) ** _POWER  # a count stands for all that rounds to it
    level, deviation = _fit(batch, np.maximum(values, 0.0) ** _POWER, points, series, lowest, seasons)
    above = special.ndtr((level - lowest) / deviation)
    shares = ((points - starts[series]) * _GOLDEN_RATIO % 1.0).clip(0.01, 0.99) * above
    draws = np.where(above > 1e-12, level - deviation * special.ndtri(np.maximum(shares, 1e-300)), lowest)
    demand = np.maximum(draws, lowest) ** (1.0 / _POWER)
    demand = np.maximum(np.where(is_whole, np.rint(demand), demand), sold[points])
    completed = values.copy()
    seen = np.append(0, np.cumsum(~np.isnan(values)))
    is_first = (np.diff(series, prepend=-1) > 0) & (seen[points] == seen[starts[series]])  # and so the launch
    completed[points] = np.where((above < _SAYS_NOTHING) | is_first, demand, np.nan)
    return completed

"""The candidate models (hypotheses) for a short history: each has a kind of trend and a strength of seasonality.

Each is a Gaussian process over the logarithms of the bins, of unknown scale. The Cholesky factor for two cycles holds
that for every shorter history, so one table serves all series.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np

# Variances are relative to that of an unseasonal change from one bin to the next.
_STRENGTHS = (0.5, 3.0, 20.0, 300.0)  # of a season's changes
_SMOOTHNESS = (1.0, 3.0)  # a season's spectrum falls with this power of the frequency
_PERMANENT_SHARES = (0.02, 0.2, 0.9)
_SLOPES = (0.02, 2.0)  # times the bins in a cycle
# Non-seasonal models that could pass for a season: curved growth, AR(1) swings, and a random walk's means over bins.
_NON_SEASONAL_RIVALS = (
    (0.25, 50.0, 10.0), (0.9, 2000.0, 500.0), (0.01, 0.02, 0.0, 0.06), (0.01, 0.02, 0.0, 0.2), (1.45, 0.02), (1.45, 2.0)
)  # fmt: skip
_UNKNOWN_LEVEL = 1e6
_SEASONAL_PRIOR = 0.35
_TYPICAL = 2  # the hypothesis of an ordinary level without a season


class Hypotheses(NamedTuple):
    """The first index of each array is the hypothesis. Bins and phases count from the history's first."""

    whitening: np.ndarray  # turns the bins into independent innovations
    log_scales: np.ndarray  # for each length of history, the logarithm of the determinant of that
    readings: np.ndarray  # turn innovations into each phase's season, then the future level's intercept and slope
    variances: np.ndarray  # of the forecast, by the length of the history and the bins ahead
    seasonal: np.ndarray
    sharp: np.ndarray  # seasonal, with a shape too rough for any level to pass for it
    prior: np.ndarray
    typical: int


class _Level(NamedTuple):
    permanent: float  # the share of a change that stays
    slope: float
    bend: float = 0.0
    memory: float = 0.0  # the share of a cycle over which the rest of a change fades


def _season_covariance(period: int, smoothness: float) -> np.ndarray:
    """Return the covariance at each lag of a season whose changes have variance 1."""
    waves = np.arange(1, period // 2 + 1)
    covariance = (np.cos(2.0 * np.pi * np.outer(np.arange(period), waves) / period) / waves**smoothness).sum(axis=1)
    return covariance / (2.0 * (covariance[0] - covariance[1]))


def _tables(period: int, season: np.ndarray, level: _Level) -> tuple[np.ndarray, ...]:
    """Return one hypothesis' `whitening`, `log_scales`, `readings` and `variances`."""
    (permanent, slope, bend, memory), t, seen = level, np.arange(3.0 * period), slice(2 * period)
    lags, phi = np.subtract.outer(t, t).astype(int), np.exp(-1.0 / (memory * period)) if memory else 0.0
    seasonal, transient = season[lags % period], (1.0 - permanent) / (2.0 - 2.0 * phi) * phi ** np.abs(lags)
    # The covariance of the level at t with that at any later time u is `fixed + u * rising`.
    fixed = _UNKNOWN_LEVEL + permanent * t - bend / period**2 * t**3 / 6.0
    rising = slope / period * t + bend / period**2 * t**2 / 2.0
    lasting = np.triu(fixed[:, None] + np.outer(rising, t))
    factor = np.linalg.cholesky(seasonal + lasting + np.triu(lasting, 1).T + transient)
    whitening = np.tril(np.linalg.inv(factor[seen, seen]))
    readings = np.vstack([seasonal[:period], fixed, rising])[:, seen] @ whitening.T
    unseen = np.cumsum(factor[:, ::-1] ** 2, axis=1)[:, ::-1]
    lengths = np.arange(2 * period + 1)[:, None]
    log_scales = np.cumsum(np.log(np.append([1.0, 1.0], np.diag(factor)[1 : 2 * period])))
    return whitening, log_scales, readings, unseen[lengths + np.arange(period), lengths]


@functools.lru_cache(maxsize=16)
def hypotheses_for(period: int) -> Hypotheses:
    """Return the `Hypotheses` for a cycle of this many bins."""
    levels = [_Level(permanent, slope) for permanent in _PERMANENT_SHARES for slope in _SLOPES]
    seasons = [
        strength * _season_covariance(period, smoothness) for strength in _STRENGTHS for smoothness in _SMOOTHNESS
    ]
    cases = [
        *itertools.product([np.zeros(period)], [*levels, *(_Level(*level) for level in _NON_SEASONAL_RIVALS)]),
        *itertools.product(seasons, levels),
    ]
    whitening, log_scales, readings, variances = map(
        np.array, zip(*(_tables(period, season, level) for season, level in cases), strict=True)
    )
    seasonal = np.array([season.any() for season, _ in cases])
    prior = np.where(seasonal, _SEASONAL_PRIOR / seasonal.sum(), (1.0 - _SEASONAL_PRIOR) / (~seasonal).sum())
    sharp = np.array([any(season is own for own in seasons[:: len(_SMOOTHNESS)]) for season, _ in cases])
    return Hypotheses(whitening, log_scales, readings, variances, seasonal, sharp, prior, _TYPICAL)

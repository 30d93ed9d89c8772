"""The shape of a forecast's errors: normal, or Student's t scaled so that 1.96 standard errors still hold 95%."""

import functools
from statistics import NormalDist

import numpy as np

ANCHOR = 0.95
_FREEDOMS = np.array([2.0, 2.5, 3.0, 3.5, 4.0, 5.0, 6.0, 8.0, 12.0, 20.0])


def z_score(level: float) -> float:
    """Return the half-width, in standard deviations, of the normal interval that holds `level`."""
    return -NormalDist().inv_cdf((1.0 - level) / 2.0)


@functools.lru_cache(maxsize=4096)
def _t_score(freedom: float, level: float) -> float:
    from scipy.special import stdtrit

    return -float(stdtrit(freedom, (1.0 - level) / 2.0))


def _by_series(tails: np.ndarray, level: float) -> np.ndarray:
    distinct, which = np.unique(tails, return_inverse=True)
    return np.array([_t_score(freedom, level) if freedom else z_score(level) for freedom in distinct.tolist()])[which]


def half_widths(tails: np.ndarray, series: np.ndarray, level: float) -> np.ndarray | float:
    """Return how many standard errors each way hold `level`. `tails` are degrees of freedom by series; 0 is normal."""
    if level == ANCHOR or not tails.any():
        return z_score(level)
    return (z_score(ANCHOR) * _by_series(tails, level) / _by_series(tails, ANCHOR))[series]


def level_of(tails: np.ndarray, series: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Invert `half_widths`: return the level of the interval that just reaches each score."""
    from scipy.special import erf, stdtr

    levels, heavy = erf(scores / np.sqrt(2.0)), tails[series] > 0
    if heavy.any():
        stretch = (_by_series(tails, ANCHOR) / z_score(ANCHOR))[series[heavy]]
        levels[heavy] = 1.0 - 2.0 * stdtr(tails[series[heavy]], -scores[heavy] * stretch)
    return levels


def freedom_for(ratios: np.ndarray, level: float) -> np.ndarray:
    """Return the degrees of freedom at which the 95% interval is about `ratios` times as wide as that of `level`."""
    known = _by_series(_FREEDOMS, ANCHOR) / _by_series(_FREEDOMS, level)
    return _FREEDOMS[np.abs(np.minimum(ratios, known[0])[:, None] - known).argmin(axis=1)]


def to_grain(values: np.ndarray, grain: np.ndarray | float) -> np.ndarray:
    """Round the quantiles of something that is counted to multiples of its `grain`; where that is 0, leave them."""
    return np.where(np.greater(grain, 0), np.rint(values / np.where(grain, grain, 1.0)) * grain + 0.0, values)

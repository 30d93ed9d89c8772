"""The shape of a forecast's errors: normal, or Student's t scaled so that 1.96 standard errors still hold 95%."""

import functools
from statistics import NormalDist

import numpy as np

_ANCHOR = 0.95
KNEE = 4.0
LOWEST_RECORD = 5.2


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
    if level == _ANCHOR or not tails.any():
        return z_score(level)
    return (z_score(_ANCHOR) * _by_series(tails, level) / _by_series(tails, _ANCHOR))[series]


def level_of(tails: np.ndarray, series: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Invert `half_widths`: return the level of the interval that just reaches each score."""
    from scipy.special import erf, stdtr

    levels, heavy = erf(scores / np.sqrt(2.0)), tails[series] > 0
    if heavy.any():
        stretch = (_by_series(tails, _ANCHOR) / z_score(_ANCHOR))[series[heavy]]
        levels[heavy] = 1.0 - 2.0 * stdtr(tails[series[heavy]], -scores[heavy] * stretch)
    return levels


def far_score(scores: np.ndarray, records: np.ndarray) -> np.ndarray:
    """Return the normal score that an error is worth in monitoring, where real tails are far heavier than normal.

    Up to `KNEE` a score stands, so no outlier can hide another at any threshold up to 0.9999. Beyond, it counts by
    its logarithm, and by 1 more if it equals the series' recent record. So the strictest thresholds keep what is new.
    """
    return np.where(scores > KNEE, KNEE + np.log(np.maximum(scores, KNEE) / KNEE) / np.log(records / KNEE), scores)


def far_half_widths(level: float, records: np.ndarray) -> np.ndarray | float:
    """Return the score whose `far_score` just reaches `level`."""
    score = z_score(level)
    return score if score <= KNEE else KNEE * (records / KNEE) ** (score - KNEE)

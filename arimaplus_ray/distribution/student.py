"""The base of every distribution: Student's t, with a scale of its own on each side of the median.

It is standardised so that 1.96 scales hold 95%, whatever the degrees of freedom. With 0 of them it is the normal.
"""

import functools
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from .protocol import Numbers, Probabilities

_ANCHOR = 0.025  # the tail probability at which all degrees of freedom agree
_DEGREES = np.array([2.0, 2.5, 3.0, 3.5, 4.0, 5.0, 6.0, 8.0, 12.0, 20.0, 40.0, 0.0])
MIN_ERROR_SCALE = 0.05  # the share of its usual errors that a series keeps at its quietest, as while it is closed
ROUNDING = 1e-9  # an exact series has no spread; a miss this small, relative to the value, is still none


class TwoPieceT(NamedTuple):
    """X = median + scale * T, with `scale_below` where T < 0 and `scale_above` elsewhere."""

    median: np.ndarray
    scale_below: np.ndarray
    scale_above: np.ndarray
    degrees_of_freedom: Numbers = 0.0

    @classmethod
    def symmetric(cls, scale: np.ndarray, degrees_of_freedom: np.ndarray) -> "TwoPieceT":
        """Return the textbook distribution of `scale * t`, about zero."""
        anchored = scale * _widening(degrees_of_freedom)
        return cls(np.zeros(len(scale)), anchored, anchored, degrees_of_freedom)

    def cdf(self, values: np.ndarray) -> Probabilities:
        """See `Distribution`."""
        from scipy.special import ndtr, stdtr

        misses, rounding = values - self.median, ROUNDING * np.abs(self.median)
        scale = np.where(misses < 0, self.scale_below, self.scale_above)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            scores = misses / scale
        shares, degrees = ndtr(scores), np.broadcast_to(self.degrees_of_freedom, scores.shape)
        if (heavy := degrees > 0).any():
            shares[heavy] = stdtr(degrees[heavy], scores[heavy] * _widening(degrees[heavy]))
        if not (is_exact := (scale <= rounding) & (np.abs(misses) <= rounding)).any():
            return Probabilities(shares, shares)
        return Probabilities(np.where(is_exact, 0.0, shares), np.where(is_exact, 1.0, shares))

    def quantile(self, share: Numbers) -> np.ndarray:
        """See `Distribution`."""
        scores = standard_quantile(share, self.degrees_of_freedom)
        if np.ndim(share) == 0:
            return self.median + scores * (self.scale_below if share < 0.5 else self.scale_above)
        return self.median + scores * np.where(scores < 0, self.scale_below, self.scale_above)


def standard_quantile(share: Numbers, degrees_of_freedom: Numbers) -> Numbers:
    """Return a quantile of the standardised t."""
    if isinstance(share, np.ndarray):
        from scipy.special import ndtri, stdtrit

        scores, degrees = ndtri(share), np.broadcast_to(degrees_of_freedom, share.shape)
        scores[degrees > 0] = stdtrit(degrees[degrees > 0], share[degrees > 0]) / _widening(degrees[degrees > 0])
        return scores
    if abs(min(share, 1.0 - share) - _ANCHOR) < 1e-12 or not np.any(degrees_of_freedom):
        return _t_quantile(0.0, share)  # the usual case, which needs no scipy
    return _t_quantiles(degrees_of_freedom, share) / _widening(degrees_of_freedom)


def degrees_of_freedom_for(ratios: np.ndarray, outer: float, inner: float) -> np.ndarray:
    """Return the degrees of freedom at which the quantile of `outer` is about `ratios` times that of `inner`."""
    known = np.array([_t_quantile(each, outer) / _t_quantile(each, inner) for each in _DEGREES.tolist()])
    return _DEGREES[np.searchsorted(-(known[1:] + known[:-1]) / 2.0, -ratios)]


def _widening(degrees_of_freedom: Numbers) -> np.ndarray:
    """Return how many times wider the textbook t's 95% interval is than the normal's."""
    return _t_quantiles(degrees_of_freedom, _ANCHOR) / _t_quantile(0.0, _ANCHOR)


def _t_quantiles(degrees_of_freedom: Numbers, share: float) -> np.ndarray:
    """Return the textbook t's quantile. It is worked out once for each distinct value, which come in long runs."""
    degrees = np.atleast_1d(degrees_of_freedom)
    if degrees.size and (degrees == degrees[0]).all():
        return np.full(len(degrees), _t_quantile(float(degrees[0]), share))
    starts = np.flatnonzero(np.diff(degrees, prepend=-1.0))
    distinct, which = np.unique(degrees[starts], return_inverse=True)
    scores = np.array([_t_quantile(each, share) for each in distinct.tolist()])
    return np.repeat(scores[which], np.diff(starts, append=len(degrees)))


@functools.lru_cache(maxsize=4096)
def _t_quantile(degrees_of_freedom: float, share: float) -> float:
    if not degrees_of_freedom:
        return NormalDist().inv_cdf(share)
    from scipy.special import stdtrit

    return float(stdtrit(degrees_of_freedom, share))

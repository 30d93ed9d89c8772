"""What monitoring learns beside the filters: a changed level, a changed noise, and the largest recent surprise."""

import numpy as np

from .far_tails import KNEE, LOWEST_RECORD

_CONFIRMATIONS = 2  # outliers in a row on one side, after which they are the new level
_SCALE_RATE = 0.002
_SCALE_CLIP = 3.0
_SCALE_FLOOR = 0.7  # of the stored standard error
_RECORD_DECAY = 0.985
_RECORD_GROWTH = 4.0
_BIAS_RATE = 0.1
_BIAS_LIMIT = 1.2  # standard errors; about five times the spread of the running mean of unbiased errors
_OUTLIER_SHARE_RATE = 0.05
_OUTLIER_SHARE_LIMIT = 0.4  # the running share of outliers beyond which it is the scale that is wrong


class Adaptation:
    """One element a series. `offset` is added to the filters' prediction, and `variance` is the one-step error's.

    `record` is the largest recent score, fading; see `far_score`.
    """

    def __init__(self, standard_errors: np.ndarray) -> None:
        self.variance, self._lowest_variance = standard_errors**2, (_SCALE_FLOOR * standard_errors) ** 2
        self.record = np.full(len(standard_errors), LOWEST_RECORD)
        self.offset, self._run, self._bias, self._outlier_share = np.zeros((4, len(standard_errors)))

    def learn(self, series: np.ndarray, error: np.ndarray, noise: np.ndarray, widening: np.ndarray) -> np.ndarray:
        """Take in one error of each of some series, and tell which are outliers, from which filters must not learn.

        `noise` is that of the points' phases, and `widening` the filters'.
        """
        spread = np.sqrt(self.variance[series] * widening) * noise
        outlying = np.abs(error) > KNEE * spread
        self._raise_record(series, error, spread)
        shifted = self._follow_shift(series, error, outlying)
        self._follow_bias(series, error * ~outlying / noise, spread / noise, noise)
        self._follow_noise(series, error / noise, widening, outlying)
        return outlying & ~shifted

    def _raise_record(self, series: np.ndarray, error: np.ndarray, spread: np.ndarray) -> None:
        score, record = np.abs(error) / np.maximum(spread, np.abs(error) * 1e-12 + 1e-300), self.record[series]
        faded = LOWEST_RECORD + _RECORD_DECAY * (record - LOWEST_RECORD)
        self.record[series] = np.maximum(faded, np.minimum(score, _RECORD_GROWTH * record))

    def _follow_shift(self, series: np.ndarray, error: np.ndarray, outlying: np.ndarray) -> np.ndarray:
        """Move to the level of a run of outliers, and tell which series did."""
        run = self._run[series]
        run = np.where(outlying, np.where(run * error > 0, run, 0) + np.sign(error), 0)
        shifted = np.abs(run) >= _CONFIRMATIONS
        self.offset[series] += error * shifted
        self._run[series] = run * ~shifted
        return shifted

    def _follow_bias(self, series: np.ndarray, error: np.ndarray, spread: np.ndarray, noise: np.ndarray) -> None:
        """A model that takes its level as known for good would never follow a change too small to be an outlier.

        `error` and `spread` are in units of the `noise`, so that a noisy phase leaves no bias behind in a quiet one.
        """
        self._bias[series] += _BIAS_RATE * (error - self._bias[series])
        biased = np.abs(self._bias[series]) > _BIAS_LIMIT * spread
        self.offset[series[biased]] += (self._bias[series] * noise)[biased]
        self._bias[series[biased]] = 0.0

    def _follow_noise(self, series: np.ndarray, error: np.ndarray, widening: np.ndarray, outlying: np.ndarray) -> None:
        self._outlier_share[series] += _OUTLIER_SHARE_RATE * (outlying - self._outlier_share[series])
        too_many = self._outlier_share[series] > _OUTLIER_SHARE_LIMIT
        variance = np.maximum(self.variance[series], too_many * (error / KNEE) ** 2 / widening)
        clipped = np.minimum(error**2 / widening, _SCALE_CLIP**2 * variance)
        self.variance[series] = np.maximum(variance + _SCALE_RATE * (clipped - variance), self._lowest_variance[series])

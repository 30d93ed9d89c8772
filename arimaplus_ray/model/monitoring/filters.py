"""A Kalman filter for each member of each series' trend.

An ARIMA model is linear, so its prediction is the stored forecast plus what it makes of the new points' departures
from that forecast. Each filter therefore starts at rest, and needs only its member's coefficients.
"""

import numpy as np
import pyarrow as pa

from ...ragged import owners, unpack
from ..stored.block import Block

_TERMS = 8  # a lag polynomial has a leading 1, at most five coefficients, and two differences


def _polynomial(coefficients: pa.Array, sign: float) -> np.ndarray:
    offsets, values = unpack(coefficients)
    rows = owners(np.diff(offsets))
    polynomial = np.zeros((len(coefficients), _TERMS))
    polynomial[:, 0] = 1.0
    polynomial[rows, 1 + np.arange(len(rows)) - offsets[rows]] = sign * values.to_numpy()
    return polynomial


class Filters:
    """The filters of a block. Arguments and results have one element a series; the fields have one row a member."""

    def __init__(self, block: Block) -> None:
        self._count, (self._series, members) = block.size, block.records("members")
        ar, ma = _polynomial(members.field("ar_coefficients"), -1.0), _polynomial(members.field("ma_coefficients"), 1.0)
        d = members.field("d").to_numpy()
        for times in (1, 2):
            ar[d >= times, 1:] -= ar[d >= times, :-1]
        size = max(int(np.flatnonzero((ar != 0).any(axis=0) | (ma != 0).any(axis=0)).max(initial=1)), 1)
        self._weight, self._gain = members.field("weight").to_numpy(), (ma - ar)[:, 1 : size + 1]
        self._transition = np.tile(np.eye(size, k=1), (len(d), 1, 1))
        self._transition[:, :, 0] = -ar[:, 1 : size + 1]
        self._shock = self._gain[:, :, None] * self._gain[:, None, :]
        # `_doubt` is the covariance of a member's state, in units of the one-step variance: what unseen points add.
        self._state, self._doubt = np.zeros(self._gain.shape), np.zeros(self._transition.shape)

    def prediction(self) -> np.ndarray:
        """Return the departure that is expected next."""
        return np.bincount(self._series, self._weight * self._state[:, 0], self._count)

    def widening(self) -> np.ndarray:
        """Return the variance of that prediction's error, relative to the one-step variance."""
        return 1.0 + np.bincount(self._series, self._weight * self._doubt[:, 0, 0], self._count)

    def observe(self, series: np.ndarray, departures: np.ndarray) -> None:
        """Move some series on by one point; where its departure is NaN, without learning from it."""
        seen, moving = np.full(self._count, np.nan), np.zeros(self._count, bool)
        seen[series], moving[series] = departures, True
        at, state, doubt = np.flatnonzero(moving[self._series]), self._state, self._doubt
        step, seen = self._transition[at], seen[self._series[at]]
        known, carried = ~np.isnan(seen), step @ doubt[at]
        joint = (carried[:, :, 0] + self._gain[at]) * known[:, None]
        kalman = joint / (1.0 + doubt[at, 0, 0])[:, None]
        error = np.where(known, seen - state[at, 0], 0.0)
        state[at] = (step @ state[at, :, None])[:, :, 0] + kalman * error[:, None]
        doubt[at] = carried @ step.transpose(0, 2, 1) + self._shock[at] - kalman[:, :, None] * joint[:, None, :]

    def skip(self, gaps: np.ndarray) -> None:
        """Move each series over its number of unobserved points, by repeated doubling."""
        at, state, doubt = np.flatnonzero(gaps[self._series]), self._state, self._doubt
        gaps, step, added = gaps[self._series[at]], self._transition[at], self._shock[at]
        while gaps.any():
            odd = (gaps & 1) > 0
            state[at[odd]] = (step[odd] @ state[at[odd], :, None])[:, :, 0]
            doubt[at[odd]] = step[odd] @ doubt[at[odd]] @ step[odd].transpose(0, 2, 1) + added[odd]
            gaps, step, added = gaps >> 1, step @ step, step @ added @ step.transpose(0, 2, 1) + added

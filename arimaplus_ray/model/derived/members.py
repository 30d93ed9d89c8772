"""The ARIMA models of each series' trend in state-space form, and their psi weights."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...arrays.ragged import offsets_of, owners, unpack
from ...ingest.keys import are_totals
from ..stored.block import Block, Points
from .decomposition import one_step_errors

_TERMS = 8  # a lag polynomial has a leading 1, at most five coefficients, and two differences
_RECENT = 200  # points of a total's history that its model is estimated from


class Members(NamedTuple):
    """A row for each member. Its filter has `size` numbers of state, and then their covariance, from `starts` on."""

    offsets: np.ndarray  # of each series' members
    weight: np.ndarray
    ar: np.ndarray  # with the differences
    gain: np.ndarray
    size: np.ndarray
    starts: np.ndarray

    @property
    def lengths(self) -> np.ndarray:
        """How many numbers each series' filters have."""
        return np.diff(self.starts[self.offsets])

    def followed_by(self, other: "Members") -> "Members":
        """Return the members of two blocks, end to end."""
        offsets, starts = (
            np.append(a, a[-1] + b[1:]) for a, b in ((self.offsets, other.offsets), (self.starts, other.starts))
        )
        return Members._make([offsets, *map(np.concatenate, zip(self[1:-1], other[1:-1], strict=True)), starts])


def _polynomial(coefficients: pa.Array, sign: float) -> np.ndarray:
    offsets, values = unpack(coefficients)
    rows = owners(np.diff(offsets))
    polynomial = np.zeros((len(coefficients), _TERMS))
    polynomial[:, 0] = 1.0
    polynomial[rows, 1 + np.arange(len(rows)) - offsets[rows]] = sign * values.to_numpy()
    return polynomial


def totals_in(block: Block) -> np.ndarray:
    """Tell which series are sums of others."""
    return are_totals(block.arrow("key")) & (block["length"] > 0)


def members_of(block: Block, own_fits: bool = False) -> Members:
    """Return a block's members. A total gets one that is estimated from its summed components, and so suits them.

    With `own_fits` it keeps those of its own fit instead, if the model has stored them.
    """
    (series, members), estimated = block.records("members"), totals_in(block)
    if own_fits:
        estimated &= np.bincount(series, minlength=block.size) == 0
    elif estimated.any():
        series, members = series[~estimated[series]], members.filter(pa.array(~estimated[series]))
    ar, ma = _polynomial(members.field("ar_coefficients"), -1.0), _polynomial(members.field("ma_coefficients"), 1.0)
    d, weight = members.field("d").to_numpy(), members.field("weight").to_numpy().copy()
    for times in (1, 2):
        ar[d >= times, 1:] -= ar[d >= times, :-1]
    size, gain, ar = (((ar != 0) | (ma != 0)) * np.arange(_TERMS)).max(axis=1), ma[:, 1:] - ar[:, 1:], -ar[:, 1:]
    if (totals := np.flatnonzero(estimated)).size:
        at, first_lag = np.searchsorted(series, totals), np.eye(1, _TERMS - 1)
        own_gain, own_ar = (values[totals, None] * first_lag for values in _arma_of_totals(block))
        added = ((series, totals), (weight, 1.0), (size, 1), (gain, own_gain), (ar, own_ar))
        series, weight, size, gain, ar = (np.insert(rows, at, own, axis=0) for rows, own in added)
    offsets = offsets_of(np.bincount(series, minlength=block.size))
    return Members(offsets, weight, ar, gain, size, offsets_of(size * (size + 1)))


def _arma_of_totals(block: Block) -> tuple[np.ndarray, np.ndarray]:
    """Return g and a of the regression trend[t + 1] = a * trend[t] + g * error[t], for each total.

    Its trend is a one-step forecast, so this is an ARMA(1, 1). That covers white noise, an AR(1), exponential
    smoothing and a random walk.
    """
    counts = np.clip(block["length"] - 3, 0, _RECENT) * totals_in(block)
    now = Points.runs(block["length"] - 1 - counts, counts)
    error = one_step_errors(block, now) - np.nan_to_num(block.take("spikes_and_dips", now))
    columns = np.array([error, block.take("trend", now), block.take("trend", Points(now.series, now.at + 1))])

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(now.series, values, block.size)

    centred = [column - (total(column) / np.maximum(counts, 1))[now.series] for column in columns]
    products = np.array([[total(row * column) for column in centred] for row in centred[:2]]).transpose(2, 0, 1)
    gain, ar = (np.linalg.pinv(products[:, :, :2]) @ products[:, :, 2:])[:, :, 0].T
    return gain.clip(0.0, 2.0), ar.clip(0.0, 1.0)


def psi_weights(members: Members, steps: int) -> np.ndarray:
    """Return a row for each series: its ensemble's psi weights (impulse response) at lags 0 to `steps - 1`."""
    psi, state = np.ones((len(members.weight), steps)), np.pad(members.gain, ((0, 0), (0, 1)))
    for step in range(1, steps):
        psi[:, step] = state[:, 0]
        state[:, :-1] = members.ar * state[:, :1] + state[:, 1:]
    combined = np.zeros((len(members.offsets) - 1, steps))
    np.add.at(combined, owners(np.diff(members.offsets)), members.weight[:, None] * psi)
    combined[:, 0] = 1.0
    return combined

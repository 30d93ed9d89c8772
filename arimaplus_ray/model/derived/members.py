"""The members of each series' trend, as the filters take them."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...arrays.ragged import offsets_of, owners, unpack
from ..stored.block import Block

_TERMS = 8  # a lag polynomial has a leading 1, at most five coefficients, and two differences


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


def _polynomial(coefficients: pa.Array, sign: float) -> np.ndarray:
    offsets, values = unpack(coefficients)
    rows = owners(np.diff(offsets))
    polynomial = np.zeros((len(coefficients), _TERMS))
    polynomial[:, 0] = 1.0
    polynomial[rows, 1 + np.arange(len(rows)) - offsets[rows]] = sign * values.to_numpy()
    return polynomial


def members_of(block: Block) -> Members:
    """Return a block's members."""
    series, members = block.records("members")
    ar, ma = _polynomial(members.field("ar_coefficients"), -1.0), _polynomial(members.field("ma_coefficients"), 1.0)
    d = members.field("d").to_numpy()
    for times in (1, 2):
        ar[d >= times, 1:] -= ar[d >= times, :-1]
    size = (((ar != 0) | (ma != 0)) * np.arange(_TERMS)).max(axis=1)
    offsets, weight = offsets_of(np.bincount(series, minlength=block.size)), members.field("weight").to_numpy().copy()
    return Members(offsets, weight, -ar[:, 1:], ma[:, 1:] - ar[:, 1:], size, offsets_of(size * (size + 1)))

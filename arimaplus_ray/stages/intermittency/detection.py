"""Tell intermittent demand from other series."""

import math

import numpy as np

from ...kernels.jit import kernel
from ..evidence import MANY_ZEROS, RECENT

_LONGEST_MEAN_RUN = 4.0  # of non-zero values; longer runs are opening hours, a launch or a season
_LONG_WEEKEND = 3


@kernel
def find_intermittent(starts: np.ndarray, lengths: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Tell which series are mostly brief demands between zeros. NaN is skipped."""
    result = np.empty(starts.size, np.bool_)
    for i in range(result.size):
        end = starts[i] + lengths[i]
        zeros = demands = runs = 0
        negative = selling = False
        for t in range(max(starts[i], end - RECENT), end):
            if not math.isnan(values[t]):
                negative |= values[t] < 0.0
                zeros += values[t] == 0.0
                demands += values[t] > 0.0
                runs += values[t] > 0.0 and not selling
                selling = values[t] > 0.0
        sparse = zeros >= max(MANY_ZEROS * (zeros + demands), 3.0)
        result[i] = sparse and not negative and 0 < demands <= _LONGEST_MEAN_RUN * runs
    return result


@kernel
def shares_in_zero_runs(starts: np.ndarray, lengths: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the share of each series' recent points that continue a run of zeros past a long weekend's length."""
    shares = np.zeros(starts.size)
    for i in range(shares.size):
        count, run = min(lengths[i], RECENT), 0
        for t in range(starts[i] + lengths[i] - count, starts[i] + lengths[i]):
            run = run + 1 if values[t] == 0.0 else 0
            shares[i] += (run > _LONG_WEEKEND) / count
    return shares

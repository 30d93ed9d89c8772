"""Tell intermittent demand from other series."""

import math

import numpy as np

from ...kernels.jit import kernel
from ..evidence import MANY_ZEROS, RECENT

_LONGEST_MEAN_RUN = 4.0  # of non-zero values; longer runs are opening hours, a launch or a season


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

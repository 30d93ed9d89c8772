"""Demands that dwarf all others of an intermittent series."""

import numpy as np

from ...kernels.jit import kernel
from ..evidence import RECENT

_LARGEST_RATIO = 3.0  # to the next largest demand, up to which one is believed in full
_FEWEST_DEMANDS = 3


@kernel
def excess_demands(starts: np.ndarray, lengths: np.ndarray, values: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Return the part of each chosen series' largest recent demand that is not believed. The larger, the less is."""
    excess = np.zeros(values.size)
    for i in range(starts.size):
        end, count, largest, second, at = starts[i] + lengths[i], 0, 0.0, 0.0, 0
        for t in range(max(starts[i], end - RECENT), end if chosen[i] else 0):
            if values[t] > 0.0:
                count, at = count + 1, t if values[t] > largest else at
                largest, second = max(largest, values[t]), max(second, min(largest, values[t]))
        limit = _LARGEST_RATIO * second
        if count >= _FEWEST_DEMANDS and largest > limit:
            excess[at] = largest - limit * (limit / largest) ** 2
    return excess

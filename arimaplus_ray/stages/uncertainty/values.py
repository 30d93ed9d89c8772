"""Which values a series can take: whole packs, and the sizes of intermittent demand."""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.jit import kernel
from ...kernels.numerics import dot, mean
from ..evidence import RECENT


class ValueFacts(NamedTuple):
    """The parameters of these names of each series' `ForecastDistribution`; 0 where they do not apply."""

    pack_size: np.ndarray
    demand_size: np.ndarray
    demand_variation: np.ndarray


@kernel
def _pack_size(values: np.ndarray) -> float:
    """Return the greatest common divisor of whole numbers, or the smallest value if all are its multiples, or 0."""
    divisor, smallest, is_whole = 0.0, math.inf, True
    for t in range(values.size):
        size = abs(values[t])
        if size > 0.0:
            smallest, is_whole = min(smallest, size), is_whole and size < 1e15 and size == math.floor(size)
            while is_whole and divisor != 1.0 and size:
                divisor, size = size, divisor % size
    for t in range(0 if is_whole else values.size):
        if abs(values[t] / smallest - np.rint(values[t] / smallest)) > 1e-6 or abs(values[t]) > 1e6 * smallest:
            return 0.0
    return divisor if is_whole else smallest


@kernel
def describe_values(
    starts: np.ndarray, lengths: np.ndarray, values: np.ndarray, believed: np.ndarray, intermittent: np.ndarray
) -> ValueFacts:
    """Return each series' pack size and, if it is intermittent, the mean and variation of its `believed` demands."""
    found = ValueFacts(np.zeros(starts.size), np.zeros(starts.size), np.zeros(starts.size))
    for i in range(starts.size):
        history = values[starts[i] : starts[i] + lengths[i]]
        found.pack_size[i] = pack = _pack_size(history)
        if not intermittent[i]:
            continue
        excess, count = np.empty(history.size), 0
        for t in range(max(history.size - RECENT, 0), history.size):
            excess[count] = max(believed[starts[i] + t], pack) - pack / 2.0
            count += history[t] > 0.0
        if count:
            usual = mean(excess[:count])
            variance = max(dot(excess[:count], excess) / count - usual**2, 0.0)
            unseen = pack**2 / count + (0.5 * usual / count) ** 2  # as if one more demand had been larger
            found.demand_size[i] = usual + pack / 2.0
            found.demand_variation[i] = math.sqrt(variance + unseen) / usual
    return found

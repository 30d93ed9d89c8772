"""How large the demands of an intermittent series are, when there is one."""

import math

import numpy as np

from ...kernels.jit import kernel
from ...kernels.numerics import copied, quantile
from ..batch import Batch
from .detection import RECENT

SIZE_STEPS = 20
# `quantiles` run evenly from the smallest demand to the largest. If `whole`, each is a multiple of the smallest.
SIZES = np.dtype([("mean", np.float64), ("whole", np.bool_), ("quantiles", np.float64, (SIZE_STEPS + 1,))], align=True)


@kernel
def demand_sizes(batch: Batch, values: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Return the `SIZES` of each chosen series' recent demands."""
    result = np.zeros(chosen.size, SIZES)
    for number in range(chosen.size):
        start, found = batch.offsets[chosen[number]], result[number]
        end = start + batch.fitted[chosen[number]]
        sizes, count = copied(values[max(start, end - RECENT) : end]), 0
        for t in range(sizes.size):
            sizes[count] = sizes[t]
            count += sizes[t] > 0.0
        for k in range(SIZE_STEPS + 1):
            found.quantiles[k] = quantile(sizes[:count], k / SIZE_STEPS, False)
        found.whole = True
        for t in range(count):
            multiple = sizes[t] / found.quantiles[0]
            found.mean += sizes[t] / count
            found.whole &= abs(multiple - math.floor(multiple + 0.5)) < 1e-6
    return result

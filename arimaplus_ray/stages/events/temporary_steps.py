"""Separate permanent level shifts from switches between levels that a series keeps returning to."""

import numpy as np

from ...kernels.jit import kernel
from ...kernels.numerics import mean, quantile
from ..batch import Batch
from ..evidence import LEVEL_POINTS, SAME_LEVEL

_SELDOM = 0.02  # of the points


@kernel
def _has_been_at(values: np.ndarray, level: float, size: float) -> bool:
    """Tell whether more than a few values lie near a level, as judged by a step's `size`."""
    near = 0
    for t in range(values.size):
        near += abs(values[t] - level) < SAME_LEVEL * abs(size)
    return near > _SELDOM * values.size


@kernel
def lasting_steps(batch: Batch, values: np.ndarray, steps: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """Return the part of `steps` that led to a level never seen before, from one that has not been seen since.

    Where any step was undone, the others must also lead beyond every earlier value. `values` are seasonally adjusted,
    and still hold the steps.
    """
    lasting, mixed = np.zeros(values.size), np.zeros(batch.fitted.size, np.bool_)
    for change in changes:
        start, size = batch.offsets[change.series], change.level
        history = values[start : start + batch.fitted[change.series]]
        before, after = history[: change.begin], history[change.end :]
        old = mean(before[max(before.size - LEVEL_POINTS, 0) :])
        if _has_been_at(before, old + size, size) or _has_been_at(after, old, size):
            mixed[change.series] = True
        record = quantile(before, 1.0 if size > 0.0 else 0.0, False)
        is_beyond = (old + size - record) / size > 0.0 and not _has_been_at(after, old, size)
        for t in range(change.end if is_beyond else 0):
            lasting[start + t] -= size * min((change.end - t) / (change.end - change.begin + 1), 1.0)
    for i in range(mixed.size):
        for t in range(batch.offsets[i], 0 if mixed[i] else batch.offsets[i + 1]):
            lasting[t] = steps[t]  # which also knows the slopes, and the points within each change
    return lasting

"""Tell steps to a wholly new level from moves between levels that a series keeps returning to."""

import numpy as np

from ...kernels.jit import kernel
from ...kernels.numerics import mean
from ..batch import Batch

_SIDE = 7  # points that show the level before a step
_NEAR = 0.25  # of the step's size
_SELDOM = 0.02  # of the points


@kernel
def _has_been_at(values: np.ndarray, level: float, size: float) -> bool:
    near = 0
    for t in range(values.size):
        near += abs(values[t] - level) < _NEAR * abs(size)
    return near > _SELDOM * values.size


@kernel
def only_lasting_steps(batch: Batch, values: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """Tell which series had not been at any step's new level before it, and have not been at its old one since.

    `values` are seasonally adjusted, and still hold the steps.
    """
    lasting = np.ones(batch.fitted.size, np.bool_)
    for change in changes:
        if lasting[change.series]:
            history = values[batch.offsets[change.series] :][: batch.fitted[change.series]]
            before, after, size = history[: change.begin], history[change.end :], change.level
            old = mean(before[max(before.size - _SIDE, 0) :])
            lasting[change.series] = not (_has_been_at(before, old + size, size) or _has_been_at(after, old, size))
    return lasting

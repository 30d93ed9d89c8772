"""Least absolute deviations with a ridge penalty, by reweighted least squares."""

import numpy as np

from ...kernels.jit import kernel, reduction
from ...kernels.numerics import add_scaled, copied, dot, magnitude, mean_size, solve_positive

_ROUNDS = 3
_SMALL_ERROR = 0.3  # of the mean absolute error; below it the loss is quadratic, which keeps the rounds stable


@kernel
def _residuals(design: np.ndarray, target: np.ndarray, used: np.ndarray, weights: np.ndarray) -> np.ndarray:
    result = copied(target)
    for j in used:
        add_scaled(result, design[j], -weights[j])
    return result


@reduction
def _products(left: np.ndarray, design: np.ndarray, rows: np.ndarray, result: np.ndarray) -> None:
    """Write the inner product of `left` with each of some rows. Three at a time share the loads of `left`."""
    last = rows.size - 1
    for j in range(0, rows.size, 3):
        first, second, third = rows[j], rows[min(j + 1, last)], rows[min(j + 2, last)]
        a = b = c = 0.0
        for i in range(left.size):
            a += left[i] * design[first, i]
            b += left[i] * design[second, i]
            c += left[i] * design[third, i]
        result[min(j + 2, last)], result[min(j + 1, last)], result[j] = c, b, a


@kernel
def fit_median(design: np.ndarray, target: np.ndarray, penalties: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Move `weights` from their prior to the fit of `target` on the rows of `design`, and return the residuals.

    The loss is the mean absolute error, in units of itself, plus `penalties / 2` times each weight's squared move.
    """
    used, k = np.empty(weights.size, np.int64), 0
    for j in range(weights.size):  # a row of zeros keeps its prior
        used[k] = j
        k += magnitude(design[j]) > 0.0
    used, count, prior = used[:k], target.size, copied(weights)
    gram, solution, influence, scaled = np.empty((k, k)), np.empty(k), np.empty(count), np.empty(count)
    residuals = _residuals(design, target, used, weights)
    for _ in range(_ROUNDS):
        usual = mean_size(residuals)
        for i in range(count):
            influence[i] = 1.0 / (max(abs(residuals[i]), _SMALL_ERROR * usual) * usual * count)
        for place in range(k):
            j = used[place]
            for i in range(count):
                scaled[i] = design[j, i] * influence[i]
            solution[place] = dot(scaled, target) + penalties[j] * prior[j]
            _products(scaled, design, used[: place + 1], gram[place])
            gram[place, place] += penalties[j] + 1e-9 * gram[place, place]
        if not (usual > 0.0 and solve_positive(gram, solution, k)):
            break
        for place in range(k):
            weights[used[place]] = solution[place]
        residuals = _residuals(design, target, used, weights)
    return residuals

"""Least absolute deviations with a ridge penalty, by reweighted least squares."""

import numpy as np

from ...kernels.jit import kernel
from ...kernels.numerics import add_scaled, assign, copied, dot, mean_size, solve_positive

_ROUNDS = 3
_SMALL_ERROR = 0.3  # of the mean absolute error; below it the loss is quadratic, which keeps the rounds stable


@kernel
def _residuals(design: np.ndarray, target: np.ndarray, weights: np.ndarray) -> np.ndarray:
    result = copied(target)
    for j in range(weights.size):
        add_scaled(result, design[j], -weights[j])
    return result


@kernel
def fit_median(design: np.ndarray, target: np.ndarray, penalties: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Move `weights` from their prior to the fit of `target` on the rows of `design`, and return the residuals.

    The loss is the mean absolute error, in units of itself, plus `penalties / 2` times each weight's squared move.
    """
    k, count, prior = weights.size, target.size, copied(weights)
    gram, solution, influence, scaled = np.empty((k, k)), np.empty(k), np.empty(count), np.empty(count)
    residuals = _residuals(design, target, weights)
    for _ in range(_ROUNDS):
        usual = mean_size(residuals)
        for i in range(count):
            influence[i] = 1.0 / (max(abs(residuals[i]), _SMALL_ERROR * usual) * usual * count)
        for j in range(k):
            for i in range(count):
                scaled[i] = design[j, i] * influence[i]
            solution[j] = dot(scaled, target) + penalties[j] * prior[j]
            for other in range(j + 1):
                gram[j, other] = dot(scaled, design[other])
            gram[j, j] += penalties[j] + 1e-9 * gram[j, j]
        if not (usual > 0.0 and solve_positive(gram, solution, k)):
            break
        assign(weights, solution)
        residuals = _residuals(design, target, weights)
    return residuals

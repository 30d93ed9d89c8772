"""Least absolute deviations with a ridge penalty, by reweighted least squares."""

import numpy as np

from ...kernels.jit import kernel
from ...kernels.lanes import LANES, fma, load_from, save_at, spread, total_of
from ...kernels.numerics import assign, copied, mean_size, solve_positive

WIDTH = 2 * LANES  # of a sample: its features, its target, and then zeros
_ROUNDS = 3
_SMALL_ERROR = 0.3  # of the mean absolute error; below it the loss is quadratic, which keeps the rounds stable


@kernel
def _residuals(samples: np.ndarray, weights: np.ndarray, result: np.ndarray) -> None:
    signed = np.zeros(WIDTH)
    for j in range(weights.size):
        signed[j] = -weights[j]
    signed[weights.size] = 1.0
    front, back = load_from(signed, 0), load_from(signed, LANES)
    for i in range(result.size):
        result[i] = total_of(fma(load_from(samples[i], 0), front, load_from(samples[i], LANES) * back))


@kernel
def _products(samples: np.ndarray, influence: np.ndarray, row: int, column: int, gram: np.ndarray) -> None:
    """Write the weighted sums of products of eight features from `row` on with eight from `column` on."""
    a = b = c = d = e = f = g = h = spread(0.0)
    for i in range(influence.size):
        scaled, own = load_from(samples[i], column) * influence[i], samples[i, row:]
        a, b, c, d = fma(scaled, own[0], a), fma(scaled, own[1], b), fma(scaled, own[2], c), fma(scaled, own[3], d)
        e, f, g, h = fma(scaled, own[4], e), fma(scaled, own[5], f), fma(scaled, own[6], g), fma(scaled, own[7], h)
    for k, sums in enumerate((a, b, c, d, e, f, g, h)):
        save_at(gram[row + k], column, sums)


@kernel
def fit_median(samples: np.ndarray, penalties: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Move `weights` from their prior to the fit of the samples' targets on their features, and return the residuals.

    The loss is the mean absolute error, in units of itself, plus `penalties / 2` times each weight's squared move.
    """
    count, k, prior = samples.shape[0], weights.size, copied(weights)
    gram, solution, influence, residuals = np.empty((WIDTH, WIDTH)), np.empty(k), np.empty(count), np.empty(count)
    _residuals(samples, weights, residuals)
    for _ in range(_ROUNDS):
        usual = mean_size(residuals)
        for i in range(count):
            influence[i] = 1.0 / (max(abs(residuals[i]), _SMALL_ERROR * usual) * usual * count)
        for row, column in ((0, 0), (LANES, 0), (LANES, LANES)):
            _products(samples, influence, row, column, gram)
        for j in range(k):
            solution[j] = gram[k, j] + penalties[j] * prior[j]
            gram[j, j] += penalties[j] + 1e-9 * gram[j, j]
        if not (usual > 0.0 and solve_positive(gram, solution, k)):
            break
        assign(weights, solution)
        _residuals(samples, weights, residuals)
    return residuals

"""Bayesian model averaging over the hypotheses, for the seasonal shape and the forecast of each short history."""

import math
from typing import NamedTuple

import numpy as np

from ....kernels.jit import kernel
from ....kernels.numerics import add_scaled, dot, solve_positive
from .bins import FEWEST_BINS, Histories
from .hypotheses import Hypotheses

_NEGLIGIBLE = 0.002


class Posterior(NamedTuple):
    """The posterior seasonal shape, trend line and forecast variances: a row for each series, in logarithms."""

    shapes: np.ndarray  # by phase
    lines: np.ndarray  # the level of the first future bin, and its slope
    variances: np.ndarray  # of the next cycle's bins


@kernel
def _whiten(whitening: np.ndarray, values: np.ndarray, innovations: np.ndarray) -> float:
    """Write the innovations, and return their sum of squares without the first, which only fixes the level."""
    for t in range(values.size):
        innovations[t] = dot(values[: t + 1], whitening[t])
    return dot(innovations[1 : values.size], innovations[1:]) + 1e-18


@kernel
def unexplained(histories: Histories, row: int, shape: np.ndarray) -> np.ndarray:
    """Return a history less a seasonal shape, shifted to start at 0."""
    values, first = np.empty(histories.counts[row]), histories.first[row]
    for t in range(values.size):
        values[t] = histories.means[row, t] - histories.means[row, 0] - shape[(first + t) % shape.size]
        values[t] += shape[first % shape.size]
    return values


@kernel
def fit_donor_shape(histories: Histories, hypotheses: Hypotheses, directions: np.ndarray, shapes: np.ndarray) -> None:
    """Adjust each pooled shape in place, by a Bayesian regression of the series' history on its `directions`."""
    count, whitening, period = directions.shape[1], hypotheses.whitening[hypotheses.typical], shapes.shape[1]
    matrix, amounts = np.empty((count, count)), np.empty(count)
    for row in range(shapes.shape[0]):
        n = histories.counts[row]
        if n < 3:
            continue
        innovations, waves, wave = np.empty(n), np.empty((count, n)), np.empty(n)
        total = _whiten(whitening, unexplained(histories, row, shapes[row]), innovations)
        for k in range(count):
            for t in range(n):
                wave[t] = directions[row, k, (histories.first[row] + t) % period]
            _whiten(whitening, wave, waves[k])
        for k in range(count):
            amounts[k] = dot(waves[k, 1:], innovations[1:])
            for j in range(count):
                matrix[k, j] = dot(waves[k, 1:], waves[j, 1:]) + (total / (n - 1) + 1e-12) * (j == k)
        solve_positive(matrix, amounts, count)
        for k in range(count):
            add_scaled(shapes[row], directions[row, k], amounts[k])


@kernel
def likelihoods(histories: Histories, hypotheses: Hypotheses, shapes: np.ndarray) -> np.ndarray:
    """Return each hypothesis' likelihood for each history less its shape, relative to the highest."""
    result, innovations = np.ones((shapes.shape[0], hypotheses.prior.size)), np.empty(histories.means.shape[1])
    for row in range(shapes.shape[0]):
        values, best = unexplained(histories, row, shapes[row]), -math.inf
        for h in range(result.shape[1] if values.size >= FEWEST_BINS else 0):
            squares = _whiten(hypotheses.whitening[h], values, innovations)
            result[row, h] = -0.5 * (values.size - 1) * math.log(squares) - hypotheses.log_scales[h, values.size]
            best = max(best, result[row, h])
        for h in range(result.shape[1] if values.size >= FEWEST_BINS else 0):
            result[row, h] = math.exp(result[row, h] - best)
    return result


@kernel
def average(histories: Histories, hypotheses: Hypotheses, shapes: np.ndarray, weights: np.ndarray) -> Posterior:
    """Return the `Posterior`: the hypotheses' seasonal shapes and forecasts, averaged with these `weights`."""
    (count, period), innovations = shapes.shape, np.empty(histories.means.shape[1])
    found = Posterior(np.zeros((count, period)), np.zeros((count, 2)), np.zeros((count, period)))
    for row in range(count):
        values, first, total = unexplained(histories, row, shapes[row]), histories.first[row], 0.0
        for h in range(weights.shape[1]):
            total += weights[row, h] * (weights[row, h] > _NEGLIGIBLE)
        for h in range(weights.shape[1] if values.size else 0):
            if weights[row, h] > _NEGLIGIBLE:
                weight, readings, n = weights[row, h] / total, hypotheses.readings[h], values.size
                noise = _whiten(hypotheses.whitening[h], values, innovations) / max(n - 3, 1)
                for phase in range(period):
                    found.shapes[row, (first + phase) % period] += weight * dot(innovations[:n], readings[phase])
                slope = weight * dot(innovations[:n], readings[period + 1])
                found.lines[row, 0] += weight * dot(innovations[:n], readings[period]) + slope * n
                found.lines[row, 1] += slope
                add_scaled(found.variances[row], hypotheses.variances[h, n], weight * noise)
        found.lines[row, 0] += histories.means[row, 0] - shapes[row, first % period]
        add_scaled(found.shapes[row], shapes[row], 1.0)
    return found

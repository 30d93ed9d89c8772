"""Weigh the hypotheses for each short history, and average what they say of its season and its future."""

import math
from typing import NamedTuple

import numpy as np

from ....kernels.jit import kernel
from ....kernels.numerics import add_scaled, dot, solve_positive
from .bins import Histories
from .hypotheses import Hypotheses

FEWEST_BINS = 4
_NEGLIGIBLE = 0.002
_CALMEST = 0.25  # a likeness may explain all but this share of a history's changes


class Posterior(NamedTuple):
    """A row for each series, in logarithms."""

    shapes: np.ndarray  # by phase
    lines: np.ndarray  # the level of the first future bin, and its slope
    variances: np.ndarray  # of the next cycle's bins


@kernel
def _whiten(whitening: np.ndarray, values: np.ndarray, surprises: np.ndarray) -> float:
    """Fill in the surprises, and return the sum of their squares. The first only says where the level lies."""
    for t in range(values.size):
        surprises[t] = dot(values[: t + 1], whitening[t])
    return dot(surprises[1 : values.size], surprises[1:]) + 1e-18


@kernel
def unexplained(histories: Histories, row: int, shape: np.ndarray) -> np.ndarray:
    """Return a history less a shape, from its first bin's value."""
    values, first = np.empty(histories.counts[row]), histories.first[row]
    for t in range(values.size):
        values[t] = histories.means[row, t] - histories.means[row, 0] - shape[(first + t) % shape.size]
        values[t] += shape[first % shape.size]
    return values


@kernel
def add_likeness(histories: Histories, hypotheses: Hypotheses, directions: np.ndarray, shapes: np.ndarray) -> None:
    """Move each series' shape along its `directions`, the ways in which donors differ, as far as its history shows."""
    count, whitening, period = directions.shape[1], hypotheses.whitening[hypotheses.typical], shapes.shape[1]
    matrix, amounts = np.empty((count, count)), np.empty(count)
    for row in range(shapes.shape[0]):
        n = histories.counts[row]
        if n < 3:
            continue
        surprises, waves, wave = np.empty(n), np.empty((count, n)), np.empty(n)
        total = _whiten(whitening, unexplained(histories, row, shapes[row]), surprises)
        for k in range(count):
            for t in range(n):
                wave[t] = directions[row, k, (histories.first[row] + t) % period]
            _whiten(whitening, wave, waves[k])
        noise = total / (n - 1)
        for _ in range(2):
            for k in range(count):
                amounts[k] = dot(waves[k, 1:], surprises[1:])
                for j in range(count):
                    matrix[k, j] = dot(waves[k, 1:], waves[j, 1:]) + noise * (j == k) + 1e-12 * (j == k)
            solve_positive(matrix, amounts, count)
            left = total
            for k in range(count):
                left -= amounts[k] * dot(waves[k, 1:], surprises[1:])
            noise = max(left, _CALMEST * total) / (n - 1)
        for k in range(count):
            add_scaled(shapes[row], directions[row, k], amounts[k])


@kernel
def likelihoods(histories: Histories, hypotheses: Hypotheses, shapes: np.ndarray) -> np.ndarray:
    """Return how well each hypothesis explains what `shapes` leave of each history, beside the best one."""
    result, surprises = np.ones((shapes.shape[0], hypotheses.prior.size)), np.empty(histories.means.shape[1])
    for row in range(shapes.shape[0]):
        values, best = unexplained(histories, row, shapes[row]), -math.inf
        for h in range(result.shape[1] if values.size >= FEWEST_BINS else 0):
            squares = _whiten(hypotheses.whitening[h], values, surprises)
            result[row, h] = -0.5 * (values.size - 1) * math.log(squares) - hypotheses.log_scales[h, values.size]
            best = max(best, result[row, h])
        for h in range(result.shape[1] if values.size >= FEWEST_BINS else 0):
            result[row, h] = math.exp(result[row, h] - best)
    return result


@kernel
def average(histories: Histories, hypotheses: Hypotheses, shapes: np.ndarray, weights: np.ndarray) -> Posterior:
    """Return the mean, by these `weights`, of what the hypotheses add to `shapes` and forecast."""
    (count, period), surprises = shapes.shape, np.empty(histories.means.shape[1])
    found = Posterior(np.zeros((count, period)), np.zeros((count, 2)), np.zeros((count, period)))
    for row in range(count):
        values, first, total = unexplained(histories, row, shapes[row]), histories.first[row], 0.0
        for h in range(weights.shape[1]):
            total += weights[row, h] * (weights[row, h] > _NEGLIGIBLE)
        for h in range(weights.shape[1] if values.size else 0):
            if weights[row, h] > _NEGLIGIBLE:
                weight, readings, n = weights[row, h] / total, hypotheses.readings[h], values.size
                noise = _whiten(hypotheses.whitening[h], values, surprises) / max(n - 3, 1)
                for phase in range(period):
                    found.shapes[row, (first + phase) % period] += weight * dot(surprises[:n], readings[phase])
                slope = weight * dot(surprises[:n], readings[period + 1])
                found.lines[row, 0] += weight * dot(surprises[:n], readings[period]) + slope * n
                found.lines[row, 1] += slope
                add_scaled(found.variances[row], hypotheses.variances[h, n], weight * noise)
        found.lines[row, 0] += histories.means[row, 0] - shapes[row, first % period]
        add_scaled(found.shapes[row], shapes[row], 1.0)
    return found

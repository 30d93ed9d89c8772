"""Ridge regression on each series' covariates, with dummy coding for categories (paper, section 3.8).

The level and a linear trend are fitted alongside, unpenalised, and left in the series for the other stages.
Columns are scaled to unit variance first, so that the penalty does not depend on their units.

A covariate that goes with a season, as promotions do with weekends, would be credited with the season's effect.
So the seasons can first be taken out of both sides, all but 5%, so that a purely seasonal column still gets a weight.
"""

import math

import numpy as np

from ...kernels.jit import kernel
from ...kernels.numerics import add_scaled, dot, fit_line, magnitude, solve_positive
from ..batch import Batch
from .design import SEASONAL_SHARE_REMOVED, TERM, Features, columns_of, detrended, fill_with_mean, phase_groups

_JITTER = 1e-9  # makes collinear columns share their weight


@kernel
def ridge(design: np.ndarray, target: np.ndarray, penalty: float, groups: np.ndarray) -> np.ndarray:
    """Return the ridge coefficient of each row of `design`; 0 for one that is collinear with a linear trend."""
    k, n = design.shape[0], target.size
    scaled, units = np.empty((k, n)), np.zeros(k)
    for j in range(k):
        rest = detrended(design[j], target, groups, SEASONAL_SHARE_REMOVED)
        squares = count = 0.0
        centre = fill_with_mean(design[j], target)
        for t in range(n):
            if not math.isnan(target[t]):
                squares, count = squares + (design[j, t] - centre) ** 2, count + 1.0
        if magnitude(rest) > 1e-11 * magnitude(design[j]):
            units[j] = math.sqrt(count / squares)
        for t in range(n):
            scaled[j, t] = rest[t] * units[j]
    response = detrended(target, target, groups, SEASONAL_SHARE_REMOVED)
    gram, weights = np.empty((k, k)), np.empty(k)
    for j in range(k):
        weights[j] = dot(scaled[j], response)
        for other in range(j + 1):
            gram[j, other] = dot(scaled[j], scaled[other])
        gram[j, j] += penalty + _JITTER * (gram[j, j] or 1.0)
    solved = solve_positive(gram, weights, k)
    for j in range(k):
        weights[j] = weights[j] * units[j] if solved else 0.0
    return weights


@kernel
def regress(
    batch: Batch, values: np.ndarray, features: Features, columns: np.ndarray, penalty: float, seasons: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each feature's attribution over every span, each `TERM`, and each series' intercept.

    `columns` comes from `count_columns`, and `seasons` marks those to take out first.
    Where a feature is unknown, as in the future, its mean stands in.
    """
    attributions = np.zeros((features.categorical.size, values.size))
    total = 0
    for i in range(columns.size):
        total += columns[i]
    table, intercepts, count = np.zeros(total, TERM), np.empty(columns.size), 0
    for i in range(columns.size):
        start, span = batch.offsets[i], batch.offsets[i + 1] - batch.offsets[i]
        target, rows = values[start : start + batch.fitted[i]], table[count : count + columns[i]]
        design = columns_of(features, i, span, rows)
        for j in range(columns[i]):
            rows[j].mean = fill_with_mean(design[j], target)
        weights = ridge(design, target, penalty, phase_groups(batch, i, target, seasons))
        rest = np.zeros(target.size)
        for j in range(columns[i]):
            rows[j].weight = weights[j]
            add_scaled(attributions[rows[j].feature, start : start + span], design[j], weights[j])
            add_scaled(rest, design[j], -weights[j])
        add_scaled(rest, target, 1.0)
        intercepts[i] = fit_line(rest)[0]
        count += columns[i]
    return attributions, table, intercepts

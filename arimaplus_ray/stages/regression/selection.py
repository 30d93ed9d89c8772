"""Choose each covariate's functional form by blocked cross-validation."""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.jit import kernel
from ...kernels.numerics import add_scaled, copied, dot, solve_positive
from .forms import DELAYED, ELASTIC, FORMS

FOLDS = 5
# The evidence that a column needs: more for each factor of e in the number of covariates, and in its variance over the
# part that trend and seasons leave.
_NEEDED, _FOR_EACH_FACTOR = 5.0, 2.0
_FOR_A_RICHER_FORM = 3.0  # and 1 for each of its terms
_FOR_A_SEARCHED_DELAY = 6.0  # the best of some twenty was taken


class Sums(NamedTuple):
    """Sums of products of the columns and the response: for each fold, and last for all."""

    gram: np.ndarray
    cross: np.ndarray
    squares: float


class Choice(NamedTuple):
    """The chosen terms, their error out of sample, and the evidence for each covariate."""

    active: np.ndarray
    error: float
    evidence: np.ndarray


@kernel
def products(columns: np.ndarray, others: np.ndarray, stretch: int) -> np.ndarray:
    """Return the sums of products of two sets of rows. Stretches of points go to the folds in turn."""
    sums = np.zeros((FOLDS + 1, columns.shape[0], others.shape[0]))
    for start in range(0, columns.shape[1], stretch):
        for j in range(columns.shape[0]):
            for k in range(others.shape[0]):
                product = dot(columns[j, start : start + stretch], others[k, start:])
                sums[start // stretch % FOLDS, j, k] += product
                sums[FOLDS, j, k] += product
    return sums


@kernel
def solve(sums: Sums, active: np.ndarray, without: int) -> np.ndarray:
    """Return the weights of the `active` terms, from all folds but one; from all, if that is `FOLDS`."""
    matrix, weights, held = np.empty((active.size, active.size)), np.empty(active.size), 1.0 * (without < FOLDS)
    for j in range(active.size):
        weights[j] = sums.cross[FOLDS, active[j], 0] - held * sums.cross[without, active[j], 0]
        for k in range(j + 1):
            matrix[j, k] = sums.gram[FOLDS, active[j], active[k]] - held * sums.gram[without, active[j], active[k]]
        # A ridge keeps a term that the other folds hardly show from getting its weight from that trace.
        whole = sums.gram[FOLDS, active[j], active[j]]
        matrix[j, j] += (0.01 if held and matrix[j, j] < 0.05 * whole else 1e-7) * whole + 1e-300
    return weights if solve_positive(matrix, weights, active.size) else np.zeros(active.size)


@kernel
def _errors(sums: Sums, active: np.ndarray) -> tuple[float, float]:
    """Return the sum of squared errors out of sample, and in sample."""
    outside = inside = sums.squares
    for fold in range(FOLDS + 1):
        weights, change = solve(sums, active, fold), 0.0
        for j in range(active.size):
            change -= 2.0 * weights[j] * sums.cross[fold, active[j], 0]
            for k in range(active.size):
                change += weights[j] * weights[k] * sums.gram[fold, active[j], active[k]]
        outside, inside = (outside + change, inside) if fold < FOLDS else (outside, inside + change)
    return max(outside, 1e-14 * sums.squares), max(inside, 1e-14 * sums.squares)


@kernel
def _active(terms: np.ndarray, forms: np.ndarray) -> np.ndarray:
    """Return the indices of the terms that belong to each covariate's chosen form."""
    active, count = np.empty(terms.size, np.int64), 0
    for k in range(terms.size):
        active[count] = k
        count += (terms[k].forms & forms[terms[k].feature]) != 0
    return active[:count]


@kernel
def _acf(values: np.ndarray, lag: int) -> float:
    """Return the autocorrelation at `lag`, clipped to between 0 and 0.98."""
    return min(max(dot(values[lag:], values) / (dot(values, values) + 1e-300), 0.0), 0.98)


@kernel
def variance_inflation(residuals: np.ndarray, effect: np.ndarray, day: int) -> float:
    """Return the variance inflation from autocorrelation of the residuals and the effect, at lags 1 and `day`."""
    near, far = _acf(residuals, 1) * _acf(effect, 1), _acf(residuals, day) * _acf(effect, day) * (day > 1)
    return (1.0 + near) / (1.0 - near) * (1.0 + far) / (1.0 - far)


@kernel
def choose(
    sums: Sums,
    terms: np.ndarray,
    columns: np.ndarray,
    response: np.ndarray,
    slowness: np.ndarray,
    freedom: float,
    day: int,
) -> Choice:
    """Select each covariate's form given the others, by cross-validated error, in two passes over the covariates.

    Evidence is about a squared t score. `slowness` is each covariate's, and `freedom` the degrees of freedom.
    """
    forms, evidence, residuals = np.zeros(slowness.size, np.int64), np.zeros(slowness.size), copied(response)
    for turn in range(2 * forms.size):
        feature, available, first = turn % forms.size, 0, 0
        for k in range(terms.size - 1, -1, -1):
            available, first = (available | terms[k].forms, k) if terms[k].feature == feature else (available, first)
        if available == 0:
            continue
        before, forms[feature] = forms[feature], 0
        others = _active(terms, forms)
        outside, inside = _errors(sums, others)
        inflation = variance_inflation(residuals, columns[first], day)
        best, chosen = _NEEDED + _FOR_EACH_FACTOR * (math.log(forms.size) + slowness[feature]), 0
        for bit in range(FORMS):
            forms[feature] = (1 << bit) & available
            if forms[feature]:
                active = _active(terms, forms)
                errors, points = _errors(sums, active), (freedom - active.size) / inflation
                gain = points * math.log(outside / errors[0])
                penalty = _FOR_A_RICHER_FORM + active.size - others.size
                penalty += _FOR_A_SEARCHED_DELAY * (forms[feature] == DELAYED)
                if gain - penalty * (forms[feature] > ELASTIC) - (forms[feature] == ELASTIC) > best:
                    best, chosen, evidence[feature] = gain, forms[feature], points * (inside / errors[1] - 1.0)
        forms[feature] = chosen
        if chosen != before:
            active, residuals = _active(terms, forms), copied(response)
            weights = solve(sums, active, FOLDS)
            for j in range(active.size):
                add_scaled(residuals, columns[active[j]], -weights[j])
    active = _active(terms, forms)
    return Choice(active, _errors(sums, active)[0], evidence)

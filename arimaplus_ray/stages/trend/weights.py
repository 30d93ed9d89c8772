"""Weigh the ensemble's members by their errors from every past origin.

Those follow from a member's one-step errors and psi weights, so the backtest needs no refitting.
"""

import math

import numpy as np

from ...kernels.jit import kernel, reduction
from .members import COMPOUND, DAMPED, SEARCHED

_SHARPNESS = 5.0  # a member's weight falls with this power of its backtest error
_RECENCY = 6  # the recent error weighs a point by this power of its place in the history
# Shares that are added to the recent error, so that a flat stretch, which all members predict, decides nothing.
_SHARE_OF_OVERALL, _SHARE_OF_SIZE = 0.03, 0.002
_LEAD, _BENDING_SHARPNESS = 1.3, 9.0  # a trend that bends keeps its prior weight if the others err this much more
_LARGEST_RATIO = 100.0


@kernel
def recency_weights(count: int) -> np.ndarray:
    """Return weights that rise from 0 at the first point, and add up to about 1."""
    weights = np.empty(count)
    for t in range(count):
        weights[t] = ((t + 1.0) / count) ** _RECENCY * (_RECENCY + 1.0) / count
    return weights


@reduction
def backtest(errors: np.ndarray, psi: np.ndarray, weights: np.ndarray, squared: bool) -> tuple[float, float]:
    """Return the mean absolute or root mean squared error, 1 to `psi.size` steps ahead; and the weighted absolute."""
    ahead, overall, weighted = np.zeros(errors.size), 0.0, 0.0
    for h in range(psi.size):
        total, lately, response = 0.0, 0.0, psi[h]
        for t in range(errors.size - h):
            ahead[h + t] = error = ahead[h + t] + response * errors[t]
            total += error * error if squared else abs(error)
            lately += weights[h + t] * abs(error)
        overall, weighted = overall + total / (errors.size - h), weighted + lately
    return math.sqrt(overall / psi.size) if squared else overall / psi.size, weighted / psi.size


@kernel
def weigh(members: np.ndarray, overall: np.ndarray, recent: np.ndarray, size: float) -> None:
    """Turn prior weights into final ones, from each member's errors over all of the backtest and over its end.

    A smoother is multiplied by (the ARIMA members' error / its own) ^ 5. A trend that bends can be far off if it is
    wrong, so it must clearly beat every other member, and lately. But a damped trend is safer than a model that is
    differenced twice, and has the benefit of the doubt against those. `size` is that of the series' values.
    """
    searched, usual, undamped, least, total = 0.0, 0.0, 0.0, math.inf, 0.0
    for k in range(members.size):
        searched += members[k].weight * overall[k] * (k == 0 or members[k].method == SEARCHED)
    for k in range(members.size):  # those that bend come last
        member, lately = members[k], recent[k] + _SHARE_OF_OVERALL * overall[k] + _SHARE_OF_SIZE * size
        if member.method >= DAMPED:
            lead = _LEAD if member.method == COMPOUND else _LEAD ** (1.0 - 2.0 * undamped / usual)
            member.weight *= usual * min(least / (lead * lately + 1e-300), _LARGEST_RATIO) ** _BENDING_SHARPNESS
        else:
            if member.method != SEARCHED and overall[k] > 0.0:
                member.weight *= min(searched / overall[k], _LARGEST_RATIO) ** _SHARPNESS
            usual, least = usual + member.weight, min(least, lately)
            undamped += member.weight * (member.model.d == 2)
        total += member.weight
    for member in members:
        member.weight /= total

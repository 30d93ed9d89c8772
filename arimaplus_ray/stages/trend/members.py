"""The members of the trend's ensemble: the search's best candidates, and forms of exponential smoothing."""

import math

import numpy as np

from ...kernels.exponentials import logarithms
from ...kernels.jit import Record, kernel
from ...kernels.numerics import extremes, fit_line
from .arima import CANDIDATE
from .kpss import difference
from .smoothing import fit_damped_trend, fit_smoothing, set_smoothing

# A member's method. From `DAMPED` on they bend, and from `COMPOUND` on they are models of the logarithms.
SEARCHED, THETA, DRIFTING, SLOW, DAMPED, COMPOUND, DAMPED_COMPOUND = range(7)
# One model of a trend. `rank` is its place among the search's candidates, if it is one of them.
MEMBER = np.dtype([("model", CANDIDATE), ("method", np.int64), ("weight", np.float64), ("rank", np.int64)], align=True)
MOST_MEMBERS = 9
_SEARCHED_MEMBERS = 3
_SLOW_RATES = (0.03, 0.1)
_DAMPED_WEIGHT, _COMPOUND_WEIGHT = 0.3, 0.01  # prior weights, as shares of all the members that do not bend
_PAUSE_WEIGHT = 150.0  # a slow member's prior weight, over the share of points that lie in pauses


@kernel
def _enrol(member: Record, method: int, prior_weight: float) -> Record:
    """Return the model of a new member, for the caller to fill in."""
    member.method, member.weight, member.rank = method, prior_weight, -1
    return member.model


@kernel
def _drift(values: np.ndarray) -> float:
    """Return the slope of the regression line; in a short series, averaged with that from first to last."""
    slope = fit_line(values)[1]
    return (slope + (values[-1] - values[0]) / (values.size - 1)) / 2.0 if values.size < 60 else slope


@kernel
def _add_searched(candidates: np.ndarray, members: np.ndarray) -> int:
    """Write the best candidates with their Akaike weights, and return how many."""
    count, total = 0, 0.0
    for rank in range(min(_SEARCHED_MEMBERS, candidates.size)):
        weight = math.exp(0.5 * (candidates[0].aic - candidates[rank].aic)) if rank else 1.0
        if weight > 0.05:
            member = members[count]
            member.model, member.method, member.weight, member.rank = candidates[rank], SEARCHED, weight, rank
            count, total = count + 1, total + weight
    for member in members[:count]:
        member.weight /= total
    return count


@kernel
def _add_slow(prior_weight: float, members: np.ndarray) -> int:
    for k in range(len(_SLOW_RATES)):
        set_smoothing(_SLOW_RATES[k], 0.0, _enrol(members[k], SLOW, prior_weight))
    return len(_SLOW_RATES)


@kernel
def _add_trending(values: np.ndarray, work: np.ndarray, members: np.ndarray) -> int:
    """Write the two smoothers with a straight trend, and then those that bend: in logarithms, if there are any."""
    steps = difference(values, 1)
    fit_smoothing(steps, fit_line(values)[1] / 2.0, work, _enrol(members[0], THETA, 1.0))
    fit_smoothing(steps, _drift(values), work, _enrol(members[1], DRIFTING, 1.0))
    if extremes(values)[0] <= 0.0:
        fit_damped_trend(steps, work, _enrol(members[2], DAMPED, _DAMPED_WEIGHT))
        return 3
    logs = logarithms(values, 0.0)
    growth = difference(logs, 1)
    fit_smoothing(growth, _drift(logs), work, _enrol(members[2], COMPOUND, _COMPOUND_WEIGHT))
    fit_damped_trend(growth, work, _enrol(members[3], DAMPED_COMPOUND, _DAMPED_WEIGHT))
    return 4


@kernel
def choose_members(
    values: np.ndarray, candidates: np.ndarray, intermittent: bool, paused: float, work: np.ndarray, members: np.ndarray
) -> int:
    """Write a series' members with their prior weights, and return how many.

    Sales that stop and start teach a fitted model to jump at every day. So slow smoothers count as far as a series
    has `paused`, and an intermittent one has no others.
    """
    if candidates[0].variance == 0.0:  # an exact fit cannot be improved
        return _add_searched(candidates, members)
    if intermittent:
        return _add_slow(1.0, members)
    count = _add_searched(candidates, members)
    if paused > 0.0:
        count += _add_slow(_PAUSE_WEIGHT * paused, members[count:])
    return count + _add_trending(values, work, members[count:])

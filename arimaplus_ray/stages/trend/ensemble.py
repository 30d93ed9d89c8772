"""The automatic preset's trend: several ARIMA models, weighted by how well each would have forecast the history.

The members are the search's best candidates and forms of exponential smoothing, each of which is an ARIMA(0,1,1).
A member's error from every past origin follows from its one-step errors and psi weights, so the backtest needs no
refitting.
"""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.jit import Record, kernel, reduction
from ...kernels.lanes import LANES
from ...kernels.numerics import add_scaled, assign, filled, fit_line, magnitude, mean, minus
from ..batch import Batch
from ..evidence import RECENT
from .arima import (
    CANDIDATE,
    predict_span,
    shock_response,
)
from .kpss import difference
from .likelihood import POINT, deviance, evaluate, workspace

SEARCHED, THETA, DRIFTING, LEVEL = range(4)  # a member's method
# One model of a trend. `rank` is its place among the search's candidates, if it is one of them.
MEMBER = np.dtype([("model", CANDIDATE), ("method", np.int64), ("weight", np.float64), ("rank", np.int64)], align=True)
MOST_MEMBERS = 5
_SEARCHED_MEMBERS = 3
_SMOOTHING_RATES = (0.02, 0.08, 0.17, 0.3, 0.45, 0.6, 0.8, 0.999)  # one for each lane
_INTERMITTENT_RATES = (0.05, 0.15)
_FASTEST_INTERMITTENT_RATE = 0.4
_SHARPNESS = 5.0  # a member's weight falls with this power of its backtest error


class Blend(NamedTuple):
    """The ensemble's psi weights, the variance among its members' forecasts, and the members of each series."""

    response: np.ndarray  # the combined psi weights, over each future
    disagreement: np.ndarray  # the weighted variance of the members' forecasts, over each future
    members: np.ndarray
    offsets: np.ndarray


@kernel
def _smoothing_member(
    steps: np.ndarray, drift: float, rate: float, method: int, work: np.ndarray, member: Record
) -> None:
    """Make `member` simple exponential smoothing with drift. A `rate` of 0 is chosen by likelihood on a grid."""
    if rate == 0.0:
        scaled, unit = np.empty(steps.size), 1.0 / (magnitude(steps) + abs(drift))
        for t in range(steps.size):
            scaled[t] = (steps[t] - drift) * unit
        for lane in range(LANES):
            work[POINT, lane] = 1.0 - _SMOOTHING_RATES[lane]
        evaluate(scaled, work, 0, 1, False)
        best = math.inf
        for lane in range(LANES):
            fit = deviance(work, lane, steps.size, False)
            if fit < best:
                best, rate = fit, _SMOOTHING_RATES[lane]
    member.method, member.weight, member.rank, model = method, 1.0, -1, member.model
    model.p, model.d, model.q, model.constant = 0, 1, 1, drift
    model.partials[0], model.ma[0] = 1.0 - rate, rate - 1.0


@kernel
def _choose_members(
    values: np.ndarray, candidates: np.ndarray, intermittent: bool, work: np.ndarray, members: np.ndarray
) -> int:
    """Write the ensemble's members and prior weights, and return how many. ARIMA candidates get Akaike weights."""
    count, total = 0, 0.0
    for rank in range(min(_SEARCHED_MEMBERS, candidates.size)):
        weight = math.exp(0.5 * (candidates[0].aic - candidates[rank].aic)) if rank else 1.0
        if weight > 0.05:
            member = members[count]
            member.model, member.method, member.weight, member.rank = candidates[rank], SEARCHED, weight, rank
            count, total = count + 1, total + weight
    for member in members[:count]:
        member.weight /= total
    if candidates[0].variance == 0.0:  # an exact fit cannot be improved
        return count
    steps, slope = difference(values, 1), fit_line(values)[1]
    if intermittent:
        if 1.0 + candidates[0].ma[0] > _FASTEST_INTERMITTENT_RATE:  # so few sales cannot show that demand moves fast
            count = 0
        _smoothing_member(steps, 0.0, _INTERMITTENT_RATES[0], LEVEL, work, members[count])
        _smoothing_member(steps, 0.0, _INTERMITTENT_RATES[1], LEVEL, work, members[count + 1])
    else:
        drift = (slope + mean(steps)) / 2.0 if values.size < 60 else slope
        _smoothing_member(steps, slope / 2.0, 0.0, THETA, work, members[count])
        _smoothing_member(steps, drift, 0.0, DRIFTING, work, members[count + 1])
    return count + 2


@reduction
def _backtest(errors: np.ndarray, psi: np.ndarray, squared: bool) -> float:
    """Return the mean absolute or squared error over all origins, 1 to `psi.size` steps ahead."""
    ahead, result = np.zeros(errors.size), 0.0
    for h in range(psi.size):
        total, weight = 0.0, psi[h]
        for t in range(errors.size - h):
            ahead[h + t] = error = ahead[h + t] + weight * errors[t]
            total += error * error if squared else abs(error)
        result += total / (errors.size - h)
    return result / psi.size


@kernel
def _weigh(members: np.ndarray, losses: np.ndarray) -> None:
    """Weight each smoothing member by (the ARIMA members' loss / its loss) ^ 5, then normalise all weights."""
    searched = total = 0.0
    for k in range(members.size):
        searched += members[k].weight * losses[k] * (k == 0 or members[k].method == SEARCHED)
    for k in range(members.size):
        if members[k].method != SEARCHED:
            members[k].weight = min(searched / losses[k], 100.0) ** _SHARPNESS if losses[k] > 0.0 else 1.0
        total += members[k].weight
    for member in members:
        member.weight /= total


@kernel
def _blend_one(
    values: np.ndarray,
    window: int,
    steps_ahead: int,
    intermittent: bool,
    members: np.ndarray,
    work: np.ndarray,
    trend: np.ndarray,
    response: np.ndarray,
    disagreement: np.ndarray,
) -> None:
    """Weigh the members, and write their mean to `trend`, its psi weights to `response`, and their `disagreement`."""
    n, count, span = values.size, members.size, trend.size
    first = min(max(n - window + 2, n - RECENT), n - 1)
    steps_ahead = max(min(steps_ahead, (n - first) // 3), 1)
    paths, responses = np.empty((count, span)), np.empty((count, max(span - n, steps_ahead)))
    losses = np.empty(count)
    for k in range(count):
        predict_span(values, window, members[k].model, work, paths[k])
        assign(responses[k], shock_response(members[k].model, responses.shape[1]))
        loss = _backtest(minus(values[first:], paths[k, first:]), responses[k, :steps_ahead], intermittent)
        losses[k] = math.sqrt(loss) if intermittent else loss
    _weigh(members, losses)

    assign(trend, filled(span, 0.0))
    for k in range(count):
        add_scaled(trend, paths[k], members[k].weight)
        add_scaled(response, responses[k], members[k].weight)
    for k in range(count):
        for h in range(span - n):
            disagreement[h] += members[k].weight * (paths[k, n + h] - trend[n + h]) ** 2


@kernel
def blend_trends(
    batch: Batch,
    values: np.ndarray,
    windows: np.ndarray,
    steps_ahead: np.ndarray,
    intermittent: np.ndarray,
    candidates: np.ndarray,
    candidate_offsets: np.ndarray,
    trend: np.ndarray,
) -> Blend:
    """Write the ensemble's `trend`. `steps_ahead` say how many steps ahead each series' backtest looks."""
    count, work = batch.fitted.size, workspace()
    response, disagreement = np.zeros(values.size), np.zeros(values.size)
    members, offsets = np.zeros(count * MOST_MEMBERS, MEMBER), np.zeros(count + 1, np.int64)
    for i in range(count):
        start, stop = batch.offsets[i], batch.offsets[i + 1]
        end, own = start + batch.fitted[i], members[offsets[i] :]
        found = _choose_members(
            values[end - windows[i] : end],
            candidates[candidate_offsets[i] : candidate_offsets[i + 1]],
            intermittent[i],
            work,
            own,
        )
        offsets[i + 1] = offsets[i] + found
        _blend_one(
            values[start:end],
            windows[i],
            steps_ahead[i],
            intermittent[i],
            own[:found],
            work,
            trend[start:stop],
            response[end:stop],
            disagreement[end:stop],
        )
    return Blend(response, disagreement, members[: offsets[count]], offsets)

"""The automatic preset's trend: several ARIMA models, weighted by how well each would have forecast the history."""

from typing import NamedTuple

import numpy as np

from ...kernels.exponentials import exponentiate, logarithms
from ...kernels.jit import kernel
from ...kernels.numerics import add_scaled, assign, extremes, filled, minus
from ..batch import Batch
from ..evidence import RECENT
from .arima import predict_span, shock_response
from .likelihood import workspace
from .members import COMPOUND, MEMBER, MOST_MEMBERS, choose_members
from .weights import backtest, recency_weights, weigh

REACH, PACE = 2.0, 3.0  # see `_rein_in`


class Blend(NamedTuple):
    """The ensemble's psi weights, the variance among its members' forecasts, and the members of each series."""

    response: np.ndarray  # the combined psi weights, over each future
    disagreement: np.ndarray  # the weighted variance of the members' forecasts, over each future
    members: np.ndarray
    offsets: np.ndarray


@kernel
def _rein_in(forecast: np.ndarray, last: float, seen: float, n: int) -> None:
    """Keep a forecast within `seen` * (2 + 3 h / n) of the last value, `seen` being the range of the last n.

    So no growth compounds for ever: once it has about tripled, it goes on in a straight line.
    """
    for h in range(forecast.size):
        reach = seen * (REACH + PACE * (h + 1) / n)
        forecast[h] = min(max(forecast[h], last - reach), last + reach)


@kernel
def _predict_members(
    values: np.ndarray, window: int, members: np.ndarray, work: np.ndarray, paths: np.ndarray
) -> float:
    """Write each member's one-step predictions and forecasts, in the data's units, to `paths`; return the range."""
    in_logs = members[members.size - 1].method >= COMPOUND
    lowest, highest = extremes(values[values.size - window :])
    logs = logarithms(values, lowest) if in_logs else values
    for k in range(members.size):
        predict_span(logs if members[k].method >= COMPOUND else values, window, members[k].model, work, paths[k])
        if members[k].method >= COMPOUND:
            exponentiate(paths[k])
        _rein_in(paths[k, values.size :], values[-1], highest - lowest, window)
    return highest - lowest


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
    seen = _predict_members(values, window, members, work, paths)
    overall, recent, weights = np.empty(count), np.empty(count), recency_weights(n - first)
    for k in range(count):
        assign(responses[k], shock_response(members[k].model, responses.shape[1]))
        errors = minus(values[first:], paths[k, first:])
        overall[k], recent[k] = backtest(errors, responses[k, :steps_ahead], weights, intermittent)
    weigh(members, overall, recent, min(seen, values[-1]) if members[count - 1].method >= COMPOUND else seen)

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
    paused: np.ndarray,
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
        found = choose_members(
            values[end - windows[i] : end],
            candidates[candidate_offsets[i] : candidate_offsets[i + 1]],
            intermittent[i],
            paused[i],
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

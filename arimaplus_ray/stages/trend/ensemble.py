"""The automatic preset's trend: several ARIMA models, weighted by how well each would have forecast the history.

The members are the search's best candidates and forms of exponential smoothing, each of which is an ARIMA(0,1,1).
A member's error from every past origin follows from its one-step errors and psi weights, so the backtest needs no
refitting.
"""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.jit import kernel
from ...kernels.lanes import LANES
from ...kernels.numerics import add_scaled, assign, dot, filled, fit_line, magnitude, mean, mean_size, minus
from ..batch import Batch
from .arima import (
    AIC,
    AR_COLUMNS,
    COLUMNS,
    CONSTANT,
    MA_COLUMNS,
    PARTIALS,
    VARIANCE,
    D,
    P,
    Q,
    predict_span,
    psi_weights,
)
from .kpss import difference
from .likelihood import POINT, deviance, evaluate, workspace

SEARCHED, THETA, DRIFTING, LEVEL = range(4)  # a member's method
METHOD, WEIGHT, CANDIDATE = range(COLUMNS, COLUMNS + 3)  # the columns that a member's row adds to a candidate's
MOST_MEMBERS = 5
_SEARCHED_MEMBERS = 3
_SMOOTHING_RATES = (0.02, 0.08, 0.17, 0.3, 0.45, 0.6, 0.8, 0.999)  # one for each lane
_INTERMITTENT_RATES = (0.05, 0.15)
_FASTEST_INTERMITTENT_RATE = 0.4
_SHARPNESS = 5.0  # a member's weight falls with this power of its backtest error
_BACKTEST_POINTS = 400


class Blend(NamedTuple):
    """What the ensemble knows of its own errors, for `intervals.py`. The arrays cover every span, or every series."""

    response: np.ndarray  # the combined psi weights, over each future
    disagreement: np.ndarray  # the weighted variance of the members' forecasts, over each future
    growth: np.ndarray  # the backtest's mean squared error, relative to what the psi weights imply
    members: np.ndarray
    offsets: np.ndarray


@kernel
def _smoothing_member(
    steps: np.ndarray, drift: float, rate: float, method: int, work: np.ndarray, row: np.ndarray
) -> None:
    """Describe exponential smoothing with a given drift. A `rate` of 0 is replaced by the likeliest."""
    if rate == 0.0:
        scaled, unit = np.empty(steps.size), 1.0 / (magnitude(steps) + abs(drift))
        for t in range(steps.size):
            scaled[t] = (steps[t] - drift) * unit
        for lane in range(LANES):
            work[POINT, lane] = 1.0 - _SMOOTHING_RATES[lane]
        evaluate(scaled, work, 0, 1)
        best = math.inf
        for lane in range(LANES):
            fit = deviance(work, lane, steps.size, False)
            if fit < best:
                best, rate = fit, _SMOOTHING_RATES[lane]
    assign(row, filled(row.size, 0.0))
    row[D], row[Q], row[CONSTANT], row[METHOD], row[WEIGHT], row[CANDIDATE] = 1.0, 1.0, drift, method, 1.0, -1.0
    row[PARTIALS], row[MA_COLUMNS] = 1.0 - rate, rate - 1.0


@kernel
def _choose_members(
    values: np.ndarray, candidates: np.ndarray, intermittent: bool, work: np.ndarray, rows: np.ndarray
) -> int:
    """Fill `rows` with the members and their prior weights; the search's candidates share one by Akaike's rule."""
    count, total = 0, 0.0
    for number in range(min(_SEARCHED_MEMBERS, candidates.shape[0])):
        weight = math.exp(0.5 * (candidates[0, AIC] - candidates[number, AIC])) if number else 1.0
        if weight > 0.05:
            assign(rows[count, :COLUMNS], candidates[number])
            rows[count, METHOD], rows[count, WEIGHT], rows[count, CANDIDATE] = SEARCHED, weight, number
            count, total = count + 1, total + weight
    for member in range(count):
        rows[member, WEIGHT] /= total
    if candidates[0, VARIANCE] == 0.0:  # an exact fit cannot be improved
        return count
    steps, slope = difference(values, 1), fit_line(values)[1]
    if intermittent:
        if 1.0 + rows[0, MA_COLUMNS] > _FASTEST_INTERMITTENT_RATE:  # so few sales cannot show that demand moves fast
            count = 0
        _smoothing_member(steps, 0.0, _INTERMITTENT_RATES[0], LEVEL, work, rows[count])
        _smoothing_member(steps, 0.0, _INTERMITTENT_RATES[1], LEVEL, work, rows[count + 1])
    else:
        _smoothing_member(steps, slope / 2.0, 0.0, THETA, work, rows[count])
        _smoothing_member(
            steps, (slope + mean(steps)) / 2.0 if values.size < 60 else slope, 0.0, DRIFTING, work, rows[count + 1]
        )
    return count + 2


@kernel
def _response(member: np.ndarray, length: int) -> np.ndarray:
    ar, ma = member[AR_COLUMNS : AR_COLUMNS + int(member[P])], member[MA_COLUMNS : MA_COLUMNS + int(member[Q])]
    return psi_weights(ar, ma, int(member[D]), length)


@kernel
def _backtest(errors: np.ndarray, psi: np.ndarray, squared: bool) -> float:
    """Return the mean absolute or squared error over all origins, 1 to `psi.size` steps ahead."""
    ahead, total = np.zeros(errors.size), 0.0
    for h in range(psi.size):
        later = ahead[h:]
        add_scaled(later, errors, psi[h])
        total += dot(later, later) / later.size if squared else mean_size(later)
    return total / psi.size


@kernel
def _blend_one(
    values: np.ndarray,
    window: int,
    steps_ahead: int,
    intermittent: bool,
    rows: np.ndarray,
    work: np.ndarray,
    trend: np.ndarray,
    response: np.ndarray,
    disagreement: np.ndarray,
) -> float:
    """Weigh the members in `rows`, write their mean to `trend`, and return the backtest's `growth`."""
    n, count, span = values.size, rows.shape[0], trend.size
    first = min(max(n - window + 2, n - _BACKTEST_POINTS), n - 1)
    steps_ahead = max(min(steps_ahead, (n - first) // 3), 1)
    paths, responses = np.empty((count, span)), np.empty((count, max(span - n, steps_ahead)))
    losses, searched = np.empty(count), 0.0
    for member in range(count):
        predict_span(values, window, rows[member], work, paths[member])
        assign(responses[member], _response(rows[member], responses.shape[1]))
        loss = _backtest(minus(values[first:], paths[member, first:]), responses[member, :steps_ahead], intermittent)
        losses[member] = math.sqrt(loss) if intermittent else loss
        searched += rows[member, WEIGHT] * losses[member] * (member == 0 or rows[member, METHOD] == SEARCHED)
    total = 0.0
    for member in range(count):
        if rows[member, METHOD] != SEARCHED:
            rows[member, WEIGHT] = min(searched / losses[member], 100.0) ** _SHARPNESS if losses[member] > 0.0 else 1.0
        total += rows[member, WEIGHT]

    assign(trend, filled(span, 0.0))
    combined = np.zeros(responses.shape[1])
    for member in range(count):
        rows[member, WEIGHT] /= total
        add_scaled(trend, paths[member], rows[member, WEIGHT])
        add_scaled(combined, responses[member], rows[member, WEIGHT])
    assign(response, combined)
    for member in range(count):
        for h in range(span - n):
            disagreement[h] += rows[member, WEIGHT] * (paths[member, n + h] - trend[n + h]) ** 2

    errors = minus(values[first:], trend[first:])
    implied = running = 0.0
    for h in range(steps_ahead):
        running += combined[h] ** 2
        implied += running * dot(errors, errors) / errors.size / steps_ahead
    return _backtest(errors, combined[:steps_ahead], True) / implied if implied > 0.0 else 1.0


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
    """Replace `trend` by the ensemble's. `steps_ahead` say how many steps ahead each series' backtest looks."""
    count, work = batch.fitted.size, workspace()
    response, disagreement, growth = np.zeros(values.size), np.zeros(values.size), np.empty(count)
    members, offsets = np.empty((count * MOST_MEMBERS, CANDIDATE + 1)), np.zeros(count + 1, np.int64)
    for i in range(count):
        start, stop = batch.offsets[i], batch.offsets[i + 1]
        end, rows = start + batch.fitted[i], members[offsets[i] :]
        found = _choose_members(
            values[end - windows[i] : end],
            candidates[candidate_offsets[i] : candidate_offsets[i + 1]],
            intermittent[i],
            work,
            rows,
        )
        offsets[i + 1] = offsets[i] + found
        growth[i] = _blend_one(
            values[start:end],
            windows[i],
            steps_ahead[i],
            intermittent[i],
            rows[:found],
            work,
            trend[start:stop],
            response[end:stop],
            disagreement[end:stop],
        )
    return Blend(response, disagreement, growth, members[: offsets[count]], offsets)

"""Forecast each series by one direct regression for each lead, with each step's blend weight and error quantiles."""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.jit import Record, kernel
from ...kernels.numerics import dot
from ..batch import Batch
from ..evidence import FEWEST_SAMPLES
from ..seasons.slots import clock_for
from ..trend.arima import shock_response
from ..uncertainty.noise import MOST_GROUPS, group_points, multiplier_at
from .features import FIRST_SHAPES, LEVELS, Features, read_features, running_features, season_of
from .leads import FEATURES, LEAD, LEAD_RATIO, TAIL_LEADS, History, fit_lead, relative_volatility

_WARM_UP_CYCLES = 2

# One future step. `level`, `first` and `second` add up to the regression's forecast; the rest are as in `LEAD`.
STEP = np.dtype(
    [(name, "f8") for name in ("level", "first", "second", "share", "cases", "median_offset", "below", "above")]
)


class Past(NamedTuple):
    """The earlier stages' results for a batch. The arrays cover every span; see `History`."""

    values: np.ndarray
    observed: np.ndarray
    outliers: np.ndarray
    shocks: np.ndarray
    factor: np.ndarray
    steps: np.ndarray
    seasonal: np.ndarray


@kernel
def _add_lead(features: Features, row: np.ndarray, fitted: Record, weight: float, scale: float, step: Record) -> None:
    """Add one lead's weighted forecast and error quantiles to a step with features `row` and error scale `scale`."""
    weights, second = fitted.weights, LEVELS + FIRST_SHAPES
    step.level += weight * (features.base[-1] + dot(row[:LEVELS], weights[:LEVELS]))
    step.first += weight * dot(row[LEVELS:second], weights[LEVELS:second])
    step.second += weight * dot(row[second:], weights[second:])
    step.share += weight * fitted.share
    step.median_offset += weight * scale * fitted.median_offset
    step.below += weight * scale * fitted.below
    step.above += weight * scale * fitted.above


@kernel
def _forecast_one(features: Features, history: History, latest: np.ndarray, steps: np.ndarray) -> float:
    """Fill the `steps`, and return the ratio of the errors' 95% width to their 80% width; 0 if nothing was fitted.

    A step takes from the two leads around it. Past the longest lead that the history can test, that one stands.
    `latest` is room for one `LEAD`.
    """
    origin, row, fitted = history.values.size - 1, np.empty(FEATURES), latest[0]
    multipliers = np.ones((history.groups.shape[0], MOST_GROUPS))
    lead, number, inner, outer = 1.0, 0, 0.0, 0.0
    while lead < LEAD_RATIO * steps.size or number < TAIL_LEADS:
        if not fit_lead(features, history, lead, fitted, multipliers) and number == 0:
            return 0.0
        if number < TAIL_LEADS:
            inner, outer = inner + fitted.below + fitted.above, outer + fitted.outer
        for ahead in range(int(lead / LEAD_RATIO) + 1, min(int(lead * LEAD_RATIO), steps.size + 1)):
            target, weight = origin + ahead, 1.0 - abs(math.log(ahead / lead)) / math.log(LEAD_RATIO)
            read_features(features, origin, target, row)
            scale = history.factor[target] * multiplier_at(history.groups, multipliers, target)
            _add_lead(features, row, fitted, weight, scale, steps[ahead - 1])
            steps[ahead - 1].cases = (origin + 1 - history.first_origin) / ahead
        lead, number = lead * LEAD_RATIO, number + 1
    return outer / inner if inner > 0.0 else math.inf


@kernel
def _longest_lag(n: int, horizon: int) -> int:
    """Return how many psi weights the samples of the last lead need."""
    lead = LEAD_RATIO ** (TAIL_LEADS - 1)
    while lead < horizon:
        lead *= LEAD_RATIO
    return min(n, int(lead * math.sqrt(LEAD_RATIO)) + 1)


@kernel
def _reversed_response(members: np.ndarray, length: int) -> np.ndarray:
    """Return the ensemble's psi weights, the longest lag first."""
    result = np.zeros(length)
    for member in members:
        psi = shock_response(member.model, length)
        for h in range(length):
            result[length - 1 - h] += member.weight * psi[h]
    return result


@kernel
def forecast_by_profiles(
    batch: Batch, past: Past, windows: np.ndarray, seasons: np.ndarray, members: np.ndarray, member_offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return a `STEP` for each future point, and each series' result of `_forecast_one`.

    Series `i` learns from its last `windows[i]` points, if any, with the two `seasons[i]`, each a length or 0.
    """
    total = 0
    for i in range(windows.size):
        total += batch.offsets[i + 1] - batch.offsets[i] - batch.fitted[i]
    steps, widths, done = np.zeros(total, STEP), np.zeros(windows.size), 0
    for i in range(windows.size):
        end, stop, n = batch.offsets[i] + batch.fitted[i], batch.offsets[i + 1], windows[i]
        start, done = end - n, done + stop - end
        if n == 0:
            continue
        clock = batch.clock[start:stop]
        first = season_of(clock_for(seasons[i, 0], clock, batch.step[i]), seasons[i, 0])
        second = season_of(clock_for(seasons[i, 1], clock, batch.step[i]), seasons[i, 1])
        if n - _WARM_UP_CYCLES * first.period < FEWEST_SAMPLES:
            continue
        features = running_features(past.values[start:end], first, second)
        history = History(
            past.values[start:end],
            past.observed[start:end],
            past.outliers[start:end],
            _WARM_UP_CYCLES * first.period,
            past.shocks[start:end],
            _reversed_response(members[member_offsets[i] : member_offsets[i + 1]], _longest_lag(n, stop - end)),
            past.factor[start:stop],
            past.steps[start:end],
            group_points(clock, batch.step[i], past.seasonal[start:stop], n, seasons[i]),
            relative_volatility(features),
        )
        widths[i] = _forecast_one(features, history, np.zeros(1, LEAD), steps[done - (stop - end) : done])
    return steps, widths

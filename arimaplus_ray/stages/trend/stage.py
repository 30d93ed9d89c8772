"""The stages that fit the trend to the adjusted series. That stays in `rest`, so that residuals can be measured."""

from typing import NamedTuple

import numpy as np

from ...calendars.units import DAY, MONTH, WEEK, YEAR
from ...components import TREND
from ...options import DEFAULT_MIN_TREND_WINDOW, DEFAULT_TREND_WINDOW
from ..intermittency.stage import Demand
from ..state import State
from .arima import Orders, model_trends
from .ensemble import blend_trends
from .members import MEMBER, SEARCHED


class Candidates(NamedTuple):
    """Series `i` has the models `records[offsets[i]:offsets[i + 1]]`, fitted on its last `windows[i]` points."""

    windows: np.ndarray
    records: np.ndarray
    offsets: np.ndarray


class Members(NamedTuple):
    """The trend of series `i` is the weighted sum of the models `records[offsets[i]:offsets[i + 1]]`."""

    records: np.ndarray
    offsets: np.ndarray


class TrendFit(NamedTuple):
    """The trend model's predictions over every span, and the standard errors of its best ARIMA model."""

    values: np.ndarray
    standard_errors: np.ndarray


def fit_arima(state: State) -> State:
    """Search for each series' ARIMA model, and make the best one the trend."""
    options, windows = state.options, _trend_windows(state)
    p, d, q = options.non_seasonal_order or (0, -1, 0)
    orders = Orders(options.auto_arima_min_order, options.auto_arima_max_order, p, d, q, options.include_drift)
    trend, spread, records, offsets = model_trends(state.batch, state.rest, windows, orders, state[Demand].intermittent)
    best = np.zeros(windows.size, MEMBER)
    best["model"], best["method"], best["weight"] = records[offsets[:-1]], SEARCHED, 1.0
    return state.with_part(TREND, trend, np.ones(windows.size, bool)).having(
        Candidates(windows, records, offsets),
        Members(best, np.arange(windows.size + 1)),
        TrendFit(trend, spread),
    )


def blend_members(state: State) -> State:
    """Replace the best ARIMA model by a weighted ensemble as the trend, unless the user fixed the order."""
    if state.options.non_seasonal_order or not state.recipe.ensemble:
        return state
    (windows, records, offsets), step, trend = state[Candidates], state.batch.step, state.parts[TREND]
    # The backtest looks about as far ahead as people forecast such data. It must not depend on `horizon`.
    ahead = np.select([step < DAY, step < WEEK, step < MONTH, step < 3 * MONTH, step < YEAR], [48, 28, 13, 18, 8], 6)
    blended, demand = np.empty_like(trend.values), state[Demand]
    blend = blend_trends(
        state.batch, state.rest, windows, ahead, demand.intermittent, demand.paused, records, offsets, blended
    )
    _hold_while_resting(state, blended)
    findings = (blend, Members(blend.members, blend.offsets), state[TrendFit]._replace(values=blended))
    return state.with_part(TREND, blended, trend.present).having(*findings)


def _hold_while_resting(state: State, trend: np.ndarray) -> None:
    """Pause the trend, in place, while a series is out of stock or has stopped selling: it does not grow meanwhile."""
    life, pauses = state.inputs.life_cycle, state.inputs.final_stock_outs
    if life is not None:
        pauses = np.where((life.zeros > 0) & (life.since == 0), trend.size, 0 if pauses is None else pauses)
    if pauses is not None:
        points, series = state.future
        firsts = (state.batch.offsets[:-1] + state.batch.fitted)[series]
        trend[points] = trend[np.maximum(points - pauses[series], firsts)]


def _trend_windows(state: State) -> np.ndarray:
    options, fitted = state.options, state.batch.fitted
    if options.time_series_length_fraction is None:
        return np.minimum(fitted, options.max_time_series_length or DEFAULT_TREND_WINDOW)
    share = np.ceil(fitted * options.time_series_length_fraction - 1e-9).astype(np.int64)
    return np.minimum(fitted, np.maximum(share, options.min_time_series_length or DEFAULT_MIN_TREND_WINDOW))

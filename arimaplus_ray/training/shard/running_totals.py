"""Forecast a series that has never fallen, such as a meter, as its last value plus the sum of its increments."""

import dataclasses
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...arrays.ragged import as_lists, offsets_of, owners
from ...distribution.running_sums import Runs, running_sums
from ...model.derived.distributions import forecast_distribution
from ...model.derived.summed_errors import error_correlation, shared_errors
from ...model.stored.block import Block, Points
from ...stages.state import State
from ...stages.trend.ensemble import PACE, REACH
from ..plan import Plan
from .derived_series import laid_on_grids, plan_for_derived, weight_by_errors
from .layout import LaidOut

_FEWEST_RISES = 30  # a shorter run without a fall is common in any series that grows
_STEEPEST_WIDENING = 0.5  # of the lower side, for each unit that the forecast rises: 95% bounds then never fall


def are_running_totals(state: State) -> np.ndarray:
    """Tell which series have risen often, and never fallen."""
    count, values = state.batch.fitted.size, state.inputs.values
    if not state.recipe.running_totals or state.options.feature_cols or state.options.non_seasonal_order:
        return np.zeros(count, bool)
    if np.logical_or.reduceat(values[1:] < values[:-1], state.batch.offsets[:-1]).all():  # as nearly always
        return np.zeros(count, bool)
    known = ~np.isnan(values)
    offsets = offsets_of(np.add.reduceat(known, state.batch.offsets[:-1], dtype=np.int64))
    changes = np.diff(values[known], prepend=0.0)
    changes[offsets[:-1]] = 0.0
    if not (never_fell := np.minimum.reduceat(changes, offsets[:-1]) >= 0).any():
        return never_fell
    return never_fell & (np.add.reduceat(changes > 0, offsets[:-1], dtype=np.int64) >= _FEWEST_RISES)


def through_increments(every: Block, keys: pa.Array, plan: Plan, fit: Callable[[LaidOut, Plan], Block]) -> pa.Table:
    """Return the forecast table, with these series' forecasts replaced. Their histories stay as they were."""
    chosen = pc.is_in(every.arrow("key"), keys).to_numpy(zero_copy_only=False) & ~every["transformed"]
    block = every.where(pa.array(chosen))
    if not block.size:
        return every.head
    readings = np.where(block.lists("filled")[1], np.nan, block.lists("data")[1])
    plan = dataclasses.replace(plan_for_derived(plan), priors=())
    fitted = fit(laid_on_grids(block, block.horizons, _increments(block, readings), plan), plan)
    head, places = every.head, pa.array(np.cumsum(chosen) - 1, mask=~chosen)
    for name, column in _columns(block, fitted, readings, plan).items():
        field = head.schema.field(name)
        merged = pc.if_else(pa.array(chosen), pa.array(column).cast(field.type).take(places), every.arrow(name))
        head = head.set_column(head.schema.get_field_index(name), field, merged)
    return head


def _increments(block: Block, readings: np.ndarray) -> np.ndarray:
    """Return each point's rise; the first takes the second's. If few readings are adjacent, the filled ones count."""
    starts, series = offsets_of(block["length"])[:-1], owners(block["length"])
    rises, with_filled = np.diff(readings, prepend=np.nan), np.diff(block.lists("data")[1], prepend=0.0).clip(min=0.0)
    too_few = np.bincount(series, ~np.isnan(rises)) < _FEWEST_RISES / 2
    rises = np.where(too_few[series], with_filled, rises)
    rises[starts] = with_filled[starts + 1]
    return rises


def _columns(block: Block, fitted: Block, readings: np.ndarray, plan: Plan) -> dict[str, object]:
    """Return the columns of the running totals' forecasts, from the `fitted` increments."""
    (series, at), future, horizons = block.history(), Points.runs(block["length"], block.horizons), block.horizons
    last_read = np.maximum.reduceat(at * ~np.isnan(readings), offsets_of(block["length"])[:-1])
    floor = block.take("data", Points(np.arange(block.size), last_read))
    unread = np.bincount(series, np.maximum(fitted.lists("data")[1], 0.0) * (at > last_read[series]))
    steps, is_first = forecast_distribution(fitted, future, None), future.are_first
    runs = Runs(error_correlation(plan.options.model_dump(), fitted, future), is_first)
    trust, ahead = weight_by_errors(fitted["sigma"], block["sigma"])[future.series], block.ahead(future)

    def rises_of(path: np.ndarray, start: np.ndarray | float) -> np.ndarray:
        return np.maximum(path - np.where(is_first, start, np.roll(path, 1)), 0.0)

    start, summed = (floor + unread)[future.series], running_sums(steps, runs, shared_errors(steps, None))
    rises = trust * np.maximum(steps.mean(), 0.0) + (1.0 - trust) * rises_of(block.take("value", ahead), start)
    seen = (floor - readings[offsets_of(block["length"])[:-1]])[future.series]
    reach = seen * (REACH + PACE * (ahead.at + 1) / block["length"][future.series])  # as for any trend
    rises = rises_of(np.minimum(runs.sum(rises), reach), 0.0)
    widening = rises_of(trust * summed.standard_error() + (1.0 - trust) * block.take("standard_error", ahead), 0.0)
    errors, below = runs.sum(widening), runs.sum(np.minimum(widening, _STEEPEST_WIDENING * rises))
    no_lists = pa.nulls(block.size, pa.list_(pa.float32()))
    return {
        "floor": floor,
        "value": as_lists(start + runs.sum(rises), horizons),
        "standard_error": as_lists(errors, horizons),
        "spread_below": as_lists(np.divide(below, errors, out=np.ones(len(errors)), where=errors > 0), horizons),
        "spread_above": no_lists,
        "median_offset": no_lists,
        "tail": fitted["tail"],
    }

"""`explain_forecast` and `component_shares`."""

import numpy as np
import pyarrow as pa

from ...arrays.ragged import offsets_of
from ..derived.decomposition import Decomposition, decompose, require_components
from ..derived.distributions import one_step_distribution
from ..new_rows import NewRows
from ..query import Query
from ..stored.block import Block, Points, Result, nullable
from ..stored.entity import Entity
from .forecast import future

_KINDS = pa.array(["history", "forecast"])


def explain_forecast(entity: Entity, block: Block, query: Query, rows: NewRows | None) -> Result:
    """Return the columns of ML.EXPLAIN_FORECAST."""
    require_components(entity, "explain a forecast")
    points, effects, notices = future(entity, block, query, rows)
    found = decompose(entity, block, points, effects)
    series, is_future = found.points.series, found.is_future
    if window := entity.options["trend_smoothing_window_size"]:
        _smooth_trend(found, block["length"], window)

    def forecast_only(values: np.ndarray | float) -> np.ndarray:
        column = np.full(len(series), np.nan)
        column[is_future] = values
        return column

    centre = block.limits(series).to_fitted_scale(found.adjusted)
    error = one_step_distribution(block, series, centre, block.noise(found.points)).standard_error()
    error[is_future] = found.forecast.standard_error()
    lower, upper = found.forecast.interval(query.confidence_level)
    numbers = {
        "time_series_data": found.data,
        "time_series_adjusted_data": found.adjusted,
        "standard_error": error,
        "confidence_level": forecast_only(query.confidence_level),
        "prediction_interval_lower_bound": forecast_only(lower),
        "prediction_interval_upper_bound": forecast_only(upper),
        **found.parts,
        **{f"holiday_effect_{name}": values for name, values in found.holidays.items()},
        **{f"attribution_{name}": values for name, values in found.attributions.items()},
    }
    columns = {
        "time_series_timestamp": block.timestamps(found.points),
        "time_series_type": _KINDS.take(is_future.view(np.int8)),
    }
    return Result(series, columns | {name: nullable(values) for name, values in numbers.items()}, notices)


def _smooth_trend(found: Decomposition, lengths: np.ndarray, window: int) -> None:
    """Replace the history's trend by its centred mean, padded with the edge values; the residual takes the rest."""
    history = ~found.is_future
    (series, at), trend = found.points.where(history), found.parts["trend"][history]
    start, length = offsets_of(lengths)[series], lengths[series]
    smooth = np.zeros(len(trend))
    reach = min(window, 2 * int(lengths.max(initial=0)) + 1)
    for shift in range(-(reach // 2), reach - reach // 2):
        smooth += trend[start + np.clip(at + shift, 0, length - 1)]
    smooth += (window // 2 - reach // 2) * trend[start] + (window - window // 2 - reach + reach // 2) * trend[
        start + length - 1
    ]
    change = smooth / window - trend
    found.parts["trend"][history] += change
    found.adjusted[history] += change
    found.parts["residual"][history] -= change


def component_shares(entity: Entity, block: Block, query: Query, rows: NewRows | None) -> Result:
    """Return each component's share of the sum of all components' squares over the history (paper, section 5.5)."""
    require_components(entity, "measure the components")
    none = np.empty(0, np.int64)
    found = decompose(entity, block, Points(none, none), None)
    parts = found.parts | {f"attribution_{name}": values for name, values in found.attributions.items()}
    squares = {
        name: np.bincount(found.points.series, np.nan_to_num(part) ** 2, block.size) for name, part in parts.items()
    }
    whole = np.sum(list(squares.values()), axis=0)
    squares["trend"], whole = np.where(whole > 0, squares["trend"], 1.0), np.where(whole > 0, whole, 1.0)
    fitted = np.flatnonzero(block["length"])
    return Result(fitted, {name: (values / whole)[fitted] for name, values in squares.items()})

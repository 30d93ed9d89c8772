"""A block's components at chosen points, in the data's units and adding up to the value."""

from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from ...arrays.ragged import offsets_of
from ...components import Kind
from ...distribution.forecast import ForecastDistribution
from ...errors import OptionError
from ..stored.block import Block, Points, values_at
from ..stored.entity import Entity
from .attribution import Effects
from .cycles import cycle_columns, cycles_of
from .distributions import forecast_distribution


@dataclass(frozen=True)
class Decomposition:
    """Each series' history and then some of its future. A component that a series lacks is NaN."""

    points: Points
    is_future: np.ndarray
    data: np.ndarray
    adjusted: np.ndarray
    parts: dict[str, np.ndarray]
    holidays: dict[str, np.ndarray]
    attributions: dict[str, np.ndarray]
    forecast: ForecastDistribution


def require_components(entity: Entity, action: str) -> None:
    """Raise an `OptionError` if the model was trained without storing its components."""
    if not entity.options["decompose_time_series"]:
        raise OptionError(
            f"Cannot {action}: {entity.title} was trained with decompose_time_series=False. Retrain without that."
        )


def total(parts: list[np.ndarray], size: int) -> np.ndarray:
    """Add components, counting an absent one as zero."""
    result = np.zeros(size)
    for part in parts:
        np.add(result, part, out=result, where=~np.isnan(part))
    return result


def _sum_of(block: Block, points: Points, names: list[str]) -> np.ndarray:
    """Add these components and the series' own cycles."""
    result = np.zeros(len(points.at))
    for offsets, values in (*map(block.lists, names), *((each.offsets, each.values) for each in cycles_of(block))):
        if values.size:
            result += values_at(offsets, values, points, 0.0)
    return result


def expectation(block: Block, points: Points) -> np.ndarray:
    """Return the one-step fitted values at points of the history, on the fitted scale."""
    features = [f"attribution_{number}" for number in range(len(block.columns.features))]
    return _sum_of(block, points, [*block.names_of(Kind.TREND, Kind.SEASON, Kind.EFFECT, Kind.SHIFT), *features])


def one_step_errors(block: Block, points: Points) -> np.ndarray:
    """Return the data less the `expectation` at points of the history, so spikes included."""
    return block.limits(points.series).to_fitted_scale(block.take("data", points)) - expectation(block, points)


def trend_at(block: Block, points: Points) -> np.ndarray:
    """Return the trend at the points. An unstored future trend is the forecast less the seasons and effects."""
    trend, stored = block.take("trend", points), np.diff(block.lists("trend")[0])
    unstored = np.isnan(trend) & (stored > 0)[points.series]
    if unstored.any():
        future = points.where(unstored)
        others = _sum_of(block, future, block.names_of(Kind.SEASON, Kind.EFFECT))
        trend[unstored] = block.take("value", block.ahead(future)) - others
    return trend


def decompose(
    entity: Entity, block: Block, future: Points, effects: Effects | None, of_means: bool = False
) -> Decomposition:
    """Return the decomposition of every history, and then of the `future` point forecasts, or of their means."""
    lengths = block["length"] + np.bincount(future.series, minlength=block.size)
    points = Points.runs(np.zeros(block.size, np.int64), lengths)
    series, size = points.series, len(points.at)
    is_future = points.at >= block["length"][series]
    forecast, limits = forecast_distribution(block, future, effects), block.limits(series)
    future_attributions = effects.attributions(block.take("value", block.ahead(future))) if effects else None

    cycles = cycle_columns(block, points, entity.cycle_names)
    parts = {"trend": trend_at(block, points)}
    parts |= {name: block.take(name, points) for name in block.names_of(Kind.SEASON)} | cycles
    parts |= {name: block.take(name, points) for name in block.names_of(Kind.EFFECT, Kind.OUTLIER, Kind.SHIFT)}
    irregular = [parts[name] for name in block.names_of(Kind.OUTLIER, Kind.SHIFT)]
    attributions = {}
    for number, name in enumerate(block.columns.features):
        attributions[name] = block.take(f"attribution_{number}", points)
        attributions[name][is_future] = future_attributions[number] if future_attributions is not None else 0.0
    holidays = _single_holidays(entity, block, lengths)
    regular = [
        *(parts[name] for name in block.names_of(Kind.SEASON, Kind.EFFECT)),
        *cycles.values(),
        *attributions.values(),
    ]
    adjusted = parts["trend"] + total(regular, size)
    data = block.take("data", points)
    unexplained = limits.to_fitted_scale(data) - adjusted
    parts["residual"] = unexplained - total(irregular, size)

    if block["transformed"].any():
        # The transform is not linear, so each group of components shares, in proportion, what it adds to the last.
        trend, natural = limits.to_data_scale(parts["trend"]), limits.to_data_scale(adjusted)
        _rescale([*regular, *holidays.values()], natural - trend, adjusted - parts["trend"], limits.transformed)
        _rescale([*irregular, parts["residual"]], data - natural, unexplained, limits.transformed)
        parts["trend"], adjusted = trend, natural
    data[is_future] = forecast.mean() if of_means else forecast.point_forecast()
    # The trend takes what a limit or a median changes.
    parts["trend"] = np.where(is_future, parts["trend"] + (data - adjusted), parts["trend"])
    return Decomposition(
        points, is_future, data, np.where(is_future, data, adjusted), parts, holidays, attributions, forecast
    )


def _rescale(parts: list[np.ndarray], natural: np.ndarray, fitted: np.ndarray, chosen: np.ndarray) -> None:
    factor = np.divide(natural, fitted, out=np.where(chosen, np.zeros(len(natural)), 1.0), where=chosen & (fitted != 0))
    for part in parts:
        part *= factor


def _single_holidays(entity: Entity, block: Block, lengths: np.ndarray) -> dict[str, np.ndarray]:
    """Return a column for each holiday with an effect anywhere in the model; NaN for series that it does not move."""
    owner, records = block.records("holidays")
    names = entity.metadata["holiday_names"]
    numbers = pc.index_in(records.field("name"), value_set=pc.cast(names, "string")).to_numpy() if names else owner
    at, effects, starts = records.field("point").to_numpy(), records.field("effect").to_numpy(), offsets_of(lengths)
    columns = {}
    for number, name in enumerate(names):
        own = numbers == number
        affected = np.bincount(owner[own], minlength=block.size) > 0
        column = columns[name] = np.repeat(np.where(affected, 0.0, np.nan), lengths)
        shown = own & (at < lengths[owner])
        column[starts[owner[shown]] + at[shown]] = effects[shown]
    return columns

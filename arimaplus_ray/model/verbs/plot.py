"""Fetch what a chart of one series shows."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from ...errors import OptionError
from ...plots.charts import Chart, Panel, components_chart, forecast_chart
from ..directory import Directory
from ..query import Query
from ..selection import select
from ..stored.block import Block
from ..stored.entity import Entity
from .overview import own_result

ANOMALY_THRESHOLD = 0.999  # at the tables' default of 0.95, one point in twenty would be circled
_SHOWN_POINTS, _SHOWN_HORIZONS = 400, 4


def one_series(entity: Entity, series: Any) -> Block:
    """Return the series to draw; it may go unnamed if the model has no other."""
    keys = select(entity, series).listed(entity)
    block = next(entity.scan(True) if not keys else entity.lookup(keys, True))
    if len(keys or ()) > 1 or (not keys and entity.metadata["counts"]["series"] > 1):
        raise OptionError(f"A chart shows one series. Choose it, as in series={block.arrow('ids')[0].as_py()}.")
    return _fitted(block)


def series_to_draw(entity: Entity, keys: Sequence[str] | None, most: int) -> list[Block]:
    """Return the first few of these series, or the largest that have a model."""
    if not (keys := keys[:most] if keys else Directory(entity).largest(most)):
        raise OptionError(f"No series of {entity.title} was fitted, so there is none to draw. arima_evaluate says why.")
    return [_fitted(next(entity.lookup([key], True))) for key in keys]


def _fitted(block: Block) -> Block:
    if error := block.arrow("error")[0].as_py():
        raise OptionError(f"There is no model for {block.describe(0)}. {error}")
    return block


def _title(entity: Entity, block: Block) -> str:
    ids = block.arrow("ids")[0].as_py()
    title = ", ".join(f"{name} = {'(all)' if value is None else value}" for name, value in ids.items()) or entity.name
    failed = block["failed_children"][0]
    return f"{title}, without {failed:,} series that could not be fitted" if failed else title


def _shown(block: Block, points: int | None, steps: int) -> int:
    if points is not None and (not isinstance(points, int) or points < 1):
        raise OptionError(f"Cannot use history={points!r}: it must be a number of points, 1 or more.")
    return min(points or max(_SHOWN_POINTS, _SHOWN_HORIZONS * steps), int(block["length"][0]))


def draw_forecast(entity: Entity, block: Block, query: Query, data: Any, history: int | None) -> Chart:
    """Return the chart of `Model.plot`."""
    return draw_forecasts(entity, [block], query, data, history)


def draw_forecasts(entity: Entity, blocks: Sequence[Block], query: Query, data: Any, history: int | None) -> Chart:
    """Return a chart with a panel for each series."""
    return forecast_chart(entity.columns.value, [_panel(entity, block, query, data, history) for block in blocks])


def _panel(entity: Entity, block: Block, query: Query, data: Any, history: int | None) -> Panel:
    points, anomalies = block.history(), False
    if entity.options["decompose_time_series"]:
        anomalies = own_result(entity, block, "detect_anomalies", query, None)["is_anomaly"]
    values = {"value": block.lists("data")[1], "filled": block.lists("filled")[1], "anomaly": anomalies}
    past, forecast = (
        pd.DataFrame({"time": block.timestamps(points).to_pandas(), **values}),
        own_result(entity, block, "forecast", query, data),
    )
    return Panel(_title(entity, block), past.tail(_shown(block, history, len(forecast))), forecast)


def draw_components(entity: Entity, block: Block, query: Query, data: Any, history: int | None) -> Chart:
    """Return the chart of `Model.plot_components`."""
    explained, length = own_result(entity, block, "explain_forecast", query, data), int(block["length"][0])
    return components_chart(_title(entity, block), explained, length - _shown(block, history or 2500, 0))

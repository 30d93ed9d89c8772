"""`forecast`: the stored forecasts, with intervals at any level."""

from dataclasses import dataclass

import numpy as np

from ..errors import DataError, HorizonError
from ..ingest.arrays import offsets_of
from ..ingest.grids import format_time
from .attribution import attribute
from .block import Block, Points, Result
from .entity import Entity
from .new_rows import NewRows
from .query import Query
from .tails import half_widths


@dataclass(frozen=True)
class Outlook:
    """The distribution of some points on the fitted scale: its centre, standard error and `tails`."""

    block: Block
    points: Points
    centre: np.ndarray
    spread: np.ndarray
    tails: np.ndarray
    is_future: bool = False

    @classmethod
    def stored(cls, block: Block, points: Points, attributions: np.ndarray) -> "Outlook":
        """Return the forecast of future points."""
        ahead = block.ahead(points)
        centre = block.take("value", ahead)
        centre = centre + attributions.sum(axis=0) if len(attributions) else centre
        return cls(block, points, centre, block.take("standard_error", ahead), block["tail"], True)

    def value(self) -> np.ndarray:
        """Return the point forecasts."""
        shifted = self.block.lists("median_shift")[1].size and self.is_future
        shift = np.nan_to_num(self.block.take("median_shift", self.block.ahead(self.points))) if shifted else 0.0
        return self.block.bounded(self.centre + shift, self.points.series)

    def bounds(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the central interval that holds `level`, within the limits."""
        return self.within(half_widths(self.tails, self.points.series, level))

    def within(self, errors: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """Return the interval that reaches this many standard errors each way, within the limits."""
        reach, series = errors * self.spread, self.points.series
        lower, upper = self.block.bounded(self.centre - reach, series), self.block.bounded(self.centre + reach, series)
        if self.is_future and self.block.lists("median_shift")[1].size:  # a narrow interval still holds a median
            return np.minimum(lower, self.value()), np.maximum(upper, self.value())
        return lower, upper

    def standard_error(self) -> np.ndarray:
        """Return the spread in the data's units: for a transformed series, half of the one-sigma interval."""
        block, series = self.block, self.points.series
        if not block["transformed"].any():
            return self.spread
        width = block.natural(self.centre + self.spread, series) - block.natural(self.centre - self.spread, series)
        return np.where(block["transformed"][series], width / 2.0, self.spread)


def steps_ahead(entity: Entity, block: Block, horizon: int | None) -> np.ndarray:
    """Return how many steps to forecast for each series, or refuse more than one of them stores."""
    stored = block.horizons
    if horizon is None:
        return stored
    short = (stored > 0) & (stored < horizon)
    if short.any():
        most = int(stored[short].min())
        which = "" if entity.options["horizon"] else f" (the default for {block.describe(int(short.argmax()))})"
        raise HorizonError(
            f"Cannot forecast {horizon} steps: {entity.title} was trained for at most {most}{which}. "
            f"Ask for {most} or fewer, or retrain with horizon={horizon}."
        )
    return np.where(stored > 0, min(horizon, 1 << 30), 0)


def future(entity: Entity, block: Block, query: Query, rows: NewRows | None) -> tuple[Points, np.ndarray, list[str]]:
    """Return the points to forecast, each feature's attribution on them, and notices."""
    steps = steps_ahead(entity, block, query.horizon)
    if rows is None:
        points = Points.runs(block["length"], steps)
        return points, np.empty((0, len(points.at))), []
    matched = rows.match(block)
    matched = matched.where(matched.usable)
    series, ahead = block.ahead(matched.points)
    if query.horizon is None and entity.options["horizon"] is None:
        # Nobody chose a horizon, so the rows do: up to each series' last one.
        steps = np.minimum(steps, 1)
        np.maximum.at(steps, series, ahead + 1)
    wanted = ahead < steps[series]
    points, matched = Points.runs(block["length"], steps), matched.where(wanted)
    places = offsets_of(steps)[series[wanted]] + ahead[wanted]
    counts = np.bincount(places, minlength=len(points.at))
    if not counts.all():
        lacking = points.where(counts == 0)
        time = format_time(block.grids.times(*lacking)[0], block.columns.zone)
        raise DataError(
            f"The future covariates have no row for {block.describe(lacking.series[0])} at {time}. Give a row for "
            "every step of every series, or ask for less with horizon or series."
        )
    attributions, notices = attribute(block, matched.points.series, matched.table)
    if counts.max(initial=0) > 1:
        notices.append("Some future rows share a series and a time. Their covariates were averaged, as in training.")
    return points, np.array([np.bincount(places, row, len(counts)) / counts for row in attributions]), notices


def forecast(entity: Entity, block: Block, query: Query, rows: NewRows | None) -> Result:
    """Return the columns of ML.FORECAST."""
    points, attributions, notices = future(entity, block, query, rows)
    outlook = Outlook.stored(block, points, attributions)
    lower, upper = outlook.bounds(query.confidence_level)
    columns = {
        "forecast_timestamp": block.timestamps(points),
        "forecast_value": outlook.value(),
        "standard_error": outlook.standard_error(),
        "confidence_level": np.full(len(lower), float(query.confidence_level)),
        "prediction_interval_lower_bound": lower,
        "prediction_interval_upper_bound": upper,
        "confidence_interval_lower_bound": lower,
        "confidence_interval_upper_bound": upper,
    }
    return Result(points.series, columns, notices)

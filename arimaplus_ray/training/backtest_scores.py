"""A backtest's errors, added up by series and by steps ahead."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..model.derived.attribution import Effects
from ..model.derived.distributions import forecast_distribution
from ..model.query import Query
from ..model.stored.block import Block, Points
from ..model.verbs.evaluate import naive_errors, quantile_loss, ratio, seasonal_lags

# What is added up over a series' points and windows.
SUMS = (
    *("points", "absolute", "squared", "error", "size", "covered", "pinball", "scaled_pinball"),
    *("scaled_points", "scaled", "scaled_squared", "naive", "naive_scaled", "windows"),
)


class Actuals(NamedTuple):
    """Some future points of a block, their actual values, and the effects of their actual covariates."""

    points: Points
    values: np.ndarray
    effects: Effects | None

    def known(self) -> "Actuals":
        """Return the points that have a value."""
        known = np.flatnonzero(~np.isnan(self.values))
        effects = self.effects and self.effects.mapped(lambda row: row[known], len(known))
        return Actuals(self.points.where(known), self.values[known], effects)


class Scores(NamedTuple):
    """The `SUMS` for each of some series, by `key`, and for each step ahead; and any `forecasts` that were kept."""

    by_series: pa.Table
    by_step: pd.DataFrame
    forecasts: tuple[pa.Table, ...] = ()

    @classmethod
    def of_nothing(cls, keys: pa.Array) -> "Scores":
        """Return the scores of series that were not tested."""
        zeros = {name: np.zeros(len(keys)) for name in SUMS}
        return cls(pa.table({"key": keys, **zeros}), pd.DataFrame({name: np.zeros(0) for name in SUMS}))

    @classmethod
    def added(cls, parts: list["Scores"]) -> "Scores":
        """Add up the scores of several windows or blocks."""
        table = pa.concat_tables(part.by_series for part in parts).group_by("key", use_threads=False)
        sums = table.aggregate([(name, "sum") for name in SUMS])
        sums = sums.rename_columns([name.removesuffix("_sum") for name in sums.column_names]).select(["key", *SUMS])
        forecasts = tuple(table for part in parts for table in part.forecasts)
        return cls(sums, pd.concat(part.by_step for part in parts).groupby(level=0).sum(), forecasts)


class SeasonalNaive:
    """The benchmark that repeats the last cycle, for the series of a block with their histories."""

    def __init__(self, history: Block) -> None:
        self.keys, self._history, self._lags = history.arrow("key"), history, seasonal_lags(history)
        self.scale, self.squared_scale = (naive_errors(history, self._lags, power) for power in (1, 2))

    def forecast(self, block: Block, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """Return its place for each future point's series, and its forecast from where `block`'s histories end."""
        series, fitted = pc.index_in(block.arrow("key"), self.keys).to_numpy(), np.flatnonzero(block["length"])
        origins, (own, ahead) = np.zeros(block.size, np.int64), block.ahead(points)
        last_times = block.grids.times(fitted, block["length"][fitted] - 1)
        origins[fitted] = self._history.grids.locate(series[fitted], last_times)[0]
        lags = self._lags[series[own]]
        repeated = (origins[own] + 1 - lags + ahead % lags).clip(min=0)
        return series[own], self._history.take("data", Points(series[own], repeated))


def score(
    block: Block, actuals: Actuals, query: Query, naive: SeasonalNaive | None = None, keeps_forecasts: bool = False
) -> Scores:
    """Return the scores of one window. Unless `naive` is given, the block has the histories for it."""
    (points, actual, effects), naive = actuals.known(), naive or SeasonalNaive(block)
    distribution, (series, ahead) = forecast_distribution(block, points, effects), block.ahead(points)
    predicted, (lower, upper) = distribution.point_forecast(), distribution.interval(query.confidence_level)
    (places, repeated), pinball = naive.forecast(block, points), quantile_loss(distribution, actual, query.shares)
    error, naive_error, scale = predicted - actual, np.abs(repeated - actual), naive.scale[places]
    terms = {
        "points": np.ones(len(error)),
        "absolute": np.abs(error),
        "squared": error**2,
        "error": error,
        "size": np.abs(actual),
        "covered": (lower <= actual) & (actual <= upper),
        "pinball": pinball,
        "scaled_pinball": ratio(pinball, scale),
        "scaled_points": scale > 0,
        "scaled": ratio(np.abs(error), scale),
        "scaled_squared": ratio(error**2, naive.squared_scale[places]),
        "naive": naive_error,
        "naive_scaled": ratio(naive_error, scale),
    }
    by_series = pa.table({"key": block.arrow("key"), **_summed(terms, series, block.size)})
    if not keeps_forecasts:
        return Scores(by_series, pd.DataFrame(_summed(terms, ahead, 0)))
    forecasts = {
        "key": block.arrow("key").take(series),
        "origin": block.timestamps(Points(series, block["length"][series] - 1)),
        "forecast_timestamp": block.timestamps(points),
        "steps_ahead": ahead + 1,
        "actual": actual,
        "forecast_value": predicted,
        "prediction_interval_lower_bound": lower,
        "prediction_interval_upper_bound": upper,
        "naive_forecast": repeated,
    }
    return Scores(by_series, pd.DataFrame(_summed(terms, ahead, 0)), (pa.table(forecasts),))


def _summed(terms: dict[str, np.ndarray], groups: np.ndarray, count: int) -> dict[str, np.ndarray]:
    """Return the `SUMS` of each group of points."""
    sums = {name: np.bincount(groups, np.nan_to_num(values), count).astype(float) for name, values in terms.items()}
    return sums | {"windows": 1.0 * (sums["points"] > 0)}

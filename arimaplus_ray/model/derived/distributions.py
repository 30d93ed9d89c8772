"""The `ForecastDistribution` of a block's points, from what the model has stored."""

import numpy as np

from ...distribution.forecast import ForecastDistribution
from ...distribution.protocol import Numbers
from ..stored.block import Block, Points
from .attribution import Effects

_OF_VALUES = ("pack_size", "demand_size", "demand_variation")


def forecast_distribution(block: Block, points: Points, effects: Effects | None) -> ForecastDistribution:
    """Return the distribution of future points, given what covariates do to them."""
    series, ahead = points.series, block.ahead(points)
    mean, stored_scale = block.take("value", ahead), block.take("standard_error", ahead)
    stop, factor = block.stop_probability(points), 1.0 if effects is None else effects.factor
    centre = (mean if effects is None else effects.total(mean)) / (1.0 - stop)
    has_shift = block.lists("median_shift")[1].size > 0
    return ForecastDistribution(
        centre,
        stored_scale if effects is None else effects.widened(stored_scale, centre),
        block.limits(series),
        block.at("tail", series),
        factor * block.take_or("median_offset", ahead, 0.0) * stored_scale,
        block.take_or("spread_below", ahead, 1.0),
        block.take_or("spread_above", ahead, 1.0),
        block.at("pack_size", series) + block.at("grain", series),
        block.at("demand_size", series),
        block.at("demand_variation", series),
        stop,
        block.at("reports_median", series),
        np.multiply(factor, block.take_or("median_shift", ahead, 0.0)) if has_shift else None,
    )


def one_step_distribution(
    block: Block, series: np.ndarray, centre: np.ndarray, scale: np.ndarray, degrees_of_freedom: Numbers | None = None
) -> ForecastDistribution:
    """Return the distribution of points that are each predicted from those before, as in the history."""
    skew = block.at("one_step_skew", series)
    return ForecastDistribution(
        centre,
        scale,
        block.limits(series),
        block.at("one_step_tail", series) if degrees_of_freedom is None else degrees_of_freedom,
        block.at("one_step_median_offset", series) * scale,
        1.0 - skew,
        1.0 + skew,
        *(block.at(name, series) for name in _OF_VALUES),
    )

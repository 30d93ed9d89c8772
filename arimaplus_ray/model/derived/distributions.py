"""The `ForecastDistribution` of a block's points, from what the model has stored."""

import numpy as np

from ...distribution.forecast import ForecastDistribution
from ...distribution.protocol import Numbers
from ..stored.block import Block, Points
from .attribution import Effects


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
        block.future_limits(series),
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
        block.has_own_shapes,
        block.take_or("jump_probability", ahead, 0.0),
        block.take_or("jump_size", ahead, 0.0),
    )


def one_step_distribution(
    block: Block, series: np.ndarray, centre: np.ndarray, scale: np.ndarray, most_degrees: Numbers = 0.0
) -> ForecastDistribution:
    """Return the one-step-ahead predictive distribution with this centre and scale.

    Where `most_degrees` is not 0, the tails are at least as heavy as with so many degrees of freedom.
    """
    skew, widening = block.at("one_step_skew", series), np.maximum(block.at("one_step_widening", series), 1.0)
    own = block.at("one_step_tail", series)
    return ForecastDistribution(
        centre,
        scale,
        block.limits(series),
        np.where(own * most_degrees > 0, np.minimum(own, most_degrees), own + most_degrees),
        block.at("one_step_median_offset", series) * scale,
        widening * (1.0 - skew),
        widening * (1.0 + skew),
        block.at("pack_size", series),
        block.at("demand_size", series),
        block.at("demand_variation", series),
    )

"""The error of each series' forecast of a sum over steps.

Each step keeps its stored standard error, and the trend's psi weights give the correlation between steps.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...distribution.allowances import drift_variance, fitting_inflation, sample_degrees_of_freedom
from ...distribution.correlation import ErrorCorrelation
from ...distribution.forecast import ForecastDistribution
from ...options import DEFAULT_TREND_WINDOW
from ..stored.block import Block, Points
from ..stored.entity import Entity
from .attribution import Effects
from .decomposition import one_step_errors
from .members import members_of, psi_weights


class SumError(NamedTuple):
    """For each series: the standard error of its sum, and the degrees of freedom of Student's t."""

    size: np.ndarray
    degrees_of_freedom: np.ndarray


def _fitted_lengths(options: Mapping[str, Any], block: Block) -> np.ndarray:
    return np.clip(block["length"], 1, options["max_time_series_length"] or DEFAULT_TREND_WINDOW)


def _is_calibrated(options: Mapping[str, Any]) -> bool:
    """Tell whether the stored standard errors include parameter uncertainty, or only future shocks."""
    return options["preset"] != "paper" and not options["non_seasonal_order"]


def error_correlation(options: Mapping[str, Any], block: Block, points: Points) -> ErrorCorrelation:
    """Return the correlation structure of the forecast errors at these future points."""
    (series, ahead), lengths = block.ahead(points), _fitted_lengths(options, block)
    psi = psi_weights(members_of(block, own_fits=True), ahead.max(initial=0) + 1)
    variance = 1.0 / lengths if _is_calibrated(options) else drift_variance(lengths)
    variance += block["error_persistence"]
    return ErrorCorrelation(psi, psi.cumsum(axis=1) * np.sqrt(variance)[:, None], series, ahead)


def error_of_sum(
    entity: Entity, block: Block, points: Points, forecast: ForecastDistribution, effects: Effects | None
) -> SumError:
    """Return the standard error and degrees of freedom of each series' sum over distinct future points."""
    correlation, lengths = error_correlation(entity.options, block, points), _fitted_lengths(entity.options, block)
    errors, degrees = forecast.standard_error(), sample_degrees_of_freedom(lengths)
    variance = correlation.variance_of_sum(errors / correlation.relative_errors(_is_calibrated(entity.options)))
    if _is_calibrated(entity.options):
        # Far steps' errors rest on few independent past forecasts, so the first step's shocks set a floor.
        shocks = errors * _first_step_ratio(block, points) / np.sqrt(1.0 + 1.0 / lengths[points.series])
        variance = np.maximum(variance, correlation.variance_of_sum(shocks))
    else:
        recent = _recent_variance(block, lengths) if entity.options["decompose_time_series"] else 1.0
        variance *= fitting_inflation(lengths) * recent
        degrees = np.minimum(degrees, 3.0 + lengths / np.maximum(np.bincount(points.series, minlength=block.size), 1))
    for shared in shared_errors(forecast, effects):
        variance += np.bincount(points.series, shared, block.size) ** 2
    return SumError(np.sqrt(variance), degrees)


def _first_step_ratio(block: Block, points: Points) -> np.ndarray:
    """Return the first step's standard error divided by each point's, both without their seasonal scaling."""

    def without_phase(each: Points) -> np.ndarray:
        phase = block.take_or("factor", each, 1.0) * block.take_or("noise", each, 1.0)
        return block.take("standard_error", block.ahead(each)) / np.maximum(phase, 1e-12)

    own, first = without_phase(points), without_phase(Points(points.series, block["length"][points.series]))
    return np.divide(first, own, out=np.zeros(len(own)), where=own > 0)


def _recent_variance(block: Block, lengths: np.ndarray) -> np.ndarray:
    """Return the ratio of the latest one-step errors' variance to the fitted variance; at least 1."""
    counts = np.clip(np.maximum(lengths // 3, np.minimum(lengths - 2, 8)), 0, 100) * (block["sigma"] > 0)
    recent = Points.runs(block["length"] - counts, counts)
    squares = (one_step_errors(block, recent) / block.noise(recent)) ** 2
    return np.maximum(np.bincount(recent.series, squares, block.size) / np.maximum(counts, 1), 1.0)


def shared_errors(forecast: ForecastDistribution, effects: Effects | None) -> list[np.ndarray]:
    """Return the errors that all steps share: whether the series has stopped, and those of the covariates' weights."""
    shared = [forecast.stop_error()]
    if effects is None:
        return shared
    errors = np.sqrt(np.maximum(forecast.standard_error() ** 2 - shared[0] ** 2, 0.0)) * ~effects.closed.any(axis=0)
    scale = np.divide(errors, forecast.scale, out=np.zeros(len(errors)), where=forecast.scale > 0)
    return shared + [row * scale for row in (*effects.added_errors, *(effects.log_errors * forecast.centre))]

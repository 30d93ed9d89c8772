"""The standard error of a sum of forecast errors. They are correlated, since a shock stays in the steps after it.

Each step keeps its stored standard error, and the trend's response to a shock says how the steps move together.
Dense arrays here have a row for each series and a column for each step ahead.
"""

from typing import NamedTuple

import numpy as np

from ...options import DEFAULT_TREND_WINDOW
from ..stored.block import Block, Points
from ..stored.entity import Entity
from .attribution import Effects
from .outlook import Outlook
from .shock_response import shock_responses, surprises

# The allowances that the automatic preset has in its stored errors; see `stages/uncertainty/standard_errors.py`.
_FITTING_COST, _DRIFT_DOUBT = 16.0, 60.0


class SumError(NamedTuple):
    """For each series: the standard error of its sum, and the degrees of freedom of Student's t."""

    size: np.ndarray
    freedom: np.ndarray


def error_of_sum(entity: Entity, outlook: Outlook, effects: Effects | None) -> SumError:
    """Return how far chance may move each series' sum over the distinct future points of an `outlook`."""
    block, options = outlook.block, entity.options
    series, ahead = block.ahead(outlook.points)
    lengths = np.clip(block["length"], 1, options["max_time_series_length"] or DEFAULT_TREND_WINDOW)
    psi = shock_responses(block, ahead.max(initial=0) + 1)
    shocks = (psi**2).cumsum(axis=1)
    drift = psi.cumsum(axis=1) / np.sqrt(lengths)[:, None]  # the error of the estimated mean or drift, in shocks
    errors, freedom = outlook.standard_error(), 2.5 + lengths / 12.0

    def variance(shock_sizes: np.ndarray) -> np.ndarray:
        weights = np.zeros_like(psi)
        weights[series, ahead] = shock_sizes
        return (_reach_of_shocks(weights, psi) ** 2).sum(axis=1) + (weights * drift).sum(axis=1) ** 2

    if options["preset"] == "paper" or options["non_seasonal_order"]:  # whose errors allow for nothing but shocks
        drift *= np.sqrt(np.minimum(1.0 + _DRIFT_DOUBT / lengths, 4.0))[:, None]
        lately = _recent_variance(block, lengths) if options["decompose_time_series"] else 1.0
        total = variance(errors / np.sqrt(shocks[series, ahead])) * (1.0 + _FITTING_COST / lengths) * lately
        freedom = np.minimum(freedom, 3.0 + lengths / np.maximum(np.bincount(series, minlength=block.size), 1))
    else:
        stated = variance(errors / np.sqrt((shocks + drift**2)[series, ahead]))
        total = np.maximum(stated, variance(_first_shock(outlook, errors) / np.sqrt(1.0 + 1.0 / lengths[series])))
    return SumError(np.sqrt(total + _weights_variance(outlook, errors, effects)), freedom)


def _reach_of_shocks(weights: np.ndarray, psi: np.ndarray) -> np.ndarray:
    """Return what the shock of each step j adds to the sum: the total over h of `weights[h] * psi[h - j]`."""
    steps = psi.shape[1]
    size = 1 << (2 * steps - 1).bit_length()
    return np.fft.irfft(np.fft.rfft(weights, size) * np.fft.rfft(psi, size).conj(), size)[:, :steps]


def _first_shock(outlook: Outlook, errors: np.ndarray) -> np.ndarray:
    """Return the first step's standard error, in each point's phase and scale.

    Far steps' errors are blended with those of past forecasts, of which few were independent. So a sum is never
    trusted more than if each step had a shock of this size.
    """
    block, points = outlook.block, outlook.points
    first = Points(points.series, block["length"][points.series])
    here, there = (block.take("standard_error", block.ahead(each)) / _phase(block, each) for each in (points, first))
    return errors * np.divide(there, here, out=np.zeros(len(here)), where=here > 0)


def _phase(block: Block, points: Points) -> np.ndarray:
    return np.maximum(block.take_or("factor", points, 1.0) * block.take_or("noise", points, 1.0), 1e-12)


def _recent_variance(block: Block, lengths: np.ndarray) -> np.ndarray:
    """Return how many times the variance of the latest surprises exceeds that of the fit; at least 1."""
    counts = np.clip(np.maximum(lengths // 3, np.minimum(lengths - 2, 8)), 0, 100) * (block["sigma"] > 0)
    recent = Points.runs(block["length"] - counts, counts)
    squares = (surprises(block, recent) / block.noise(recent)) ** 2
    return np.maximum(np.bincount(recent.series, squares, block.size) / np.maximum(counts, 1), 1.0)


def _weights_variance(outlook: Outlook, errors: np.ndarray, effects: Effects | None) -> np.ndarray | float:
    """Return what the doubt in the covariates' weights adds: a weight that is wrong is so at every step."""
    if effects is None:
        return 0.0
    scale = np.divide(errors, outlook.spread, out=np.zeros(len(errors)), where=outlook.spread > 0)
    rows = (*effects.added_doubts, *(effects.log_doubts * outlook.centre))
    return np.sum([np.bincount(outlook.points.series, row * scale, outlook.block.size) ** 2 for row in rows], axis=0)

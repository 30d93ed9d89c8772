"""Predict each new point from the stored model and the new points before it."""

import numpy as np

from ..derived.attribution import Effects
from ..derived.outlook import Outlook
from ..stored.block import Block, Points
from .adaptation import Adaptation
from .baseline import baseline
from .filters import Filters


def follow(block: Block, points: Points, values: np.ndarray, effects: Effects | None) -> tuple[Outlook, np.ndarray]:
    """Return the outlook for each point given the earlier ones, and the record score that it has to be seen against.

    Points are in order of series and time. All series move together, each by one row a round.
    """
    series, ahead = block.ahead(points)
    centre, factor, noise = baseline(block, points, effects)
    departures = (block.fitted_scale(values, series) - centre) / factor
    # Of several rows on one point, all are scored alike and the last moves the filters on.
    is_last = (np.diff(series, append=-1) != 0) | (np.diff(ahead, append=-1) > 0)
    filters, adapted = Filters(block), Adaptation(_one_step_errors(block))
    position, (predicted, spread, records) = np.zeros(block.size, np.int64), np.empty((3, len(series)))
    starts, counts = np.searchsorted(series, np.arange(block.size)), np.bincount(series, minlength=block.size)
    for rank in range(counts.max(initial=0)):
        live = np.flatnonzero(counts > rank)
        rows, gaps = starts[live] + rank, np.zeros(block.size, np.int64)
        gaps[live], position[live] = np.maximum(ahead[rows] - position[live], 0), ahead[rows] + is_last[rows]
        filters.skip(gaps)
        predicted[rows], widening = (filters.prediction() + adapted.offset)[live], filters.widening()
        spread[rows], records[rows] = np.sqrt(adapted.variance * widening)[live] * noise[rows], adapted.record[live]

        live, rows = live[is_last[rows]], rows[is_last[rows]]
        outlying = adapted.learn(live, departures[rows] - predicted[rows], noise[rows], widening[live])
        filters.observe(live, np.where(outlying, np.nan, departures[rows] - adapted.offset[live]))
    return Outlook(block, points, centre + predicted * factor, spread * factor, np.zeros(block.size)), records


def _one_step_errors(block: Block) -> np.ndarray:
    """Return the standard error of each series' first forecast, without what its phase adds.

    Where noise follows the phase, that one step may understate the others, and the history's residuals are a floor.
    """
    first = Points(np.arange(block.size), block["length"])
    errors = block.take("standard_error", block.ahead(first)) / block.take_or("factor", first, 1.0)
    noise = block.take("noise", first)
    return np.where(np.isnan(noise), errors, np.maximum(errors / noise, block["sigma"]))

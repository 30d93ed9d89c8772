"""What the model expected of new points. Past its stored horizon, it is fitted again with a longer one."""

from typing import NamedTuple

import numpy as np

from ..arrays.ragged import offsets_of, ranges
from ..distribution.student import MIN_ERROR_SCALE
from ..model.derived.attribution import Effects
from ..model.refits import Refit, refitted
from ..model.selection import Selection
from ..model.stored.block import Block, Points
from ..model.stored.entity import Entity

_FITTED_POINTS = 8_000_000  # at a time, and ahead of need for a whole model
_FEWEST_SPARE, _USUAL_SPARE = 48, 512  # steps that a monitor fits ahead of need


class Baseline(NamedTuple):
    """The forecast of some points, the `factor` of seasons that multiply, the phase's relative `noise`, and the
    forecast's standard error.
    """

    centre: np.ndarray
    factor: np.ndarray
    noise: np.ndarray
    error: np.ndarray


def _stored(block: Block, points: Points) -> np.ndarray:
    """Return a row for each field of `Baseline`. A point past the horizon gets the last step's."""
    points = Points(points.series, np.minimum(points.at, (block["length"] + block.horizons - 1)[points.series]))
    ahead, found = block.ahead(points), np.empty((len(Baseline._fields), len(points.at)))
    # A series that may have stopped is expected in its likelier state, and not between the two.
    found[0] = block.take("value", ahead) / (1.0 - block.stop_probability(points)) * ~block["stopped"][points.series]
    found[1], found[2] = block.take_or("factor", points, 1.0), block.take_or("noise", points, 1.0)
    found[3] = block.take("standard_error", ahead)
    return found


class Forecasts:
    """A block's forecasts, however far ahead. With `keeps_ahead`, each fit also serves the calls that follow."""

    def __init__(self, entity: Entity, block: Block, keeps_ahead: bool) -> None:
        self._entity, self._block = entity, block
        fair_share = _FITTED_POINTS // entity.metadata["counts"]["series"]
        self._spare = min(max(fair_share, _FEWEST_SPARE), _USUAL_SPARE) * keeps_ahead
        # Each series has a window of steps from `first` on, and these lie end to end in `values`.
        self._first, self._counts = np.zeros((2, block.size), np.int64)
        self._values = np.empty((len(Baseline._fields), 0))

    def at(self, points: Points, effects: Effects | None) -> Baseline:
        """Return what was expected of future points, given what covariates do to them."""
        block, (series, ahead) = self._block, self._block.ahead(points)
        found = _stored(block, points)
        if (beyond := np.flatnonzero(ahead >= block.horizons[series])).size:
            own, steps = series[beyond], ahead[beyond]
            self._reach(own, steps)
            further = self._values[:, offsets_of(self._counts)[own] + steps - self._first[own]]
            found[:, beyond] = np.where(np.isnan(further), found[:, beyond], further)
        centre, factor, noise, error = found
        if effects:
            centre, factor = effects.total(centre), factor * np.maximum(effects.factor, MIN_ERROR_SCALE)
            usual = block["sigma"][series] * factor * block.has_own_shapes  # earlier versions keep their answers
            noise = np.hypot(noise, np.divide(effects.error(centre), usual, out=np.zeros(len(usual)), where=usual > 0))
            error = effects.widened(error, centre)
        return Baseline(centre, factor, noise, error)

    def _reach(self, series: np.ndarray, steps: np.ndarray) -> None:
        """Move the windows that lack any of these steps, which ascend within each series."""
        starts = np.flatnonzero(np.diff(series, prepend=-1))
        own, first, stop = series[starts], steps[starts], np.maximum.reduceat(steps, starts) + 1
        lacking = (first < self._first[own]) | (stop > (self._first + self._counts)[own])
        if not lacking.any():
            return
        own, first, counts = own[lacking], first[lacking], (stop - first)[lacking] + self._spare
        old_starts, old_values, kept = offsets_of(self._counts), self._values, self._counts.copy()
        kept[own], self._first[own], self._counts[own] = 0, first, counts
        starts = offsets_of(self._counts)
        self._values = np.full((len(old_values), starts[-1]), np.nan)
        self._values[:, ranges(starts[:-1], kept)] = old_values[:, ranges(old_starts[:-1], kept)]
        try:
            order = np.argsort(first + counts, kind="stable")
            groups = np.cumsum((self._block["length"][own] + first + counts)[order]) // _FITTED_POINTS
            for group in np.unique(groups):
                self._fit(own[order[groups == group]], starts)
        except BaseException:
            self._counts[:] = 0
            raise

    def _fit(self, series: np.ndarray, starts: np.ndarray) -> None:
        """Fill the windows of some series. Each is moved so that it goes on from the last stored step."""
        block, keys = self._block, self._block.arrow("key").take(series).to_pylist()
        horizon, places = int((self._first + self._counts)[series].max()), dict(zip(keys, series, strict=True))
        longer = refitted(self._entity, Refit(Selection(keys), None, horizon, reconciles=False)).entity
        for fitted in longer.known(keys, True):
            fitted = fitted.where(fitted.arrow("error").is_null())
            own = np.array([places[key] for key in fitted.arrow("key").to_pylist()], np.int64)
            points = Points.runs(block["length"][own] + self._first[own], self._counts[own])
            values, edge = _stored(fitted, points), (block["length"] + block.horizons - 1)[own]
            jump = _stored(block, Points(own, edge))[0] - _stored(fitted, Points(np.arange(fitted.size), edge))[0]
            values[0] += jump[points.series]
            self._values[:, ranges(starts[own], self._counts[own])] = values

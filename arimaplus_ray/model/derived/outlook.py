"""What a model expects of some points: a centre, and the distribution around it."""

import functools
from dataclasses import dataclass

import numpy as np

from ...distribution.tails import half_widths, to_grain
from ..stored.block import Block, Points
from .attribution import Effects

_ROUNDING = 1e-9  # an exact series has no spread; a miss this small, relative to the value, is still none
_HOLDS_THE_MEAN = 0.8 - 1e-9  # an interval of this level or more holds the mean, however the distribution leans


@dataclass(frozen=True)
class Outlook:
    """The distribution of some points on the fitted scale: its mean `centre`, its standard error and its `tails`.

    A stored forecast may lean: its median lies beside the mean, and each side has a spread of its own.
    """

    block: Block
    points: Points
    centre: np.ndarray
    spread: np.ndarray
    tails: np.ndarray
    is_future: bool = False
    factor: np.ndarray | float = 1.0  # by which covariates have multiplied the stored distribution

    @classmethod
    def stored(cls, block: Block, points: Points, effects: Effects | None) -> "Outlook":
        """Return the forecast of future points."""
        ahead = block.ahead(points)
        centre, spread = block.take("value", ahead), block.take("standard_error", ahead)
        if effects is None:
            return cls(block, points, centre, spread, block["tail"], True)
        centre = effects.total(centre)
        return cls(block, points, centre, effects.widened(spread, centre), block["tail"], True, effects.factor)

    def value(self) -> np.ndarray:
        """Return the point forecasts."""
        return self.block.bounded(self.centre + self.factor * self._stored("median_shift", 0.0), self.points.series)

    def bounds(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the central interval that holds `level`, within the limits."""
        lower, upper = self.within(half_widths(self.tails, self.points.series, level))
        if self._has("median_offset") and level >= _HOLDS_THE_MEAN:
            mean = self.block.bounded(self.centre, self.points.series)
            lower, upper = np.minimum(lower, mean), np.maximum(upper, mean)
        if self._has("median_shift"):  # a narrow interval still holds a median
            lower, upper = np.minimum(lower, self.value()), np.maximum(upper, self.value())
        return lower, upper

    def quantile(self, share: float) -> np.ndarray:
        """Return the values that this share of outcomes stays below. Each is a bound of a central interval."""
        if share == 0.5 and self._has("median_shift"):
            return self.value()
        return self.bounds(min(abs(2.0 * share - 1.0), 1.0 - 1e-15))[share > 0.5]

    def within(self, errors: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """Return the interval that reaches this many standard errors each way, within the limits."""
        median, below, above = self._sides
        down = errors * below
        lower, upper = (
            self._rounded(median - down),
            self._rounded(median + (down if above is below else errors * above)),
        )
        return self.block.bounded(lower, self.points.series), self.block.bounded(upper, self.points.series)

    def scores(self, values: np.ndarray) -> np.ndarray:
        """Invert `within`: return how many standard errors an interval must reach to hold each value."""
        (median, below, above), block, series = self._sides, self.block, self.points.series
        miss = block.fitted_scale(values, series) - median
        size = np.maximum(np.abs(miss) - self._grain / 2.0, 0.0) if np.any(self._grain) else np.abs(miss)
        with np.errstate(divide="ignore", invalid="ignore"):
            scores = size / (below if below is above else np.where(miss < 0, below, above))
        # A value on a limit is as expected as any forecast that the limit clips.
        low, high = values == block.at("lower", series), values == block.at("upper", series)
        if low.any() or high.any():
            scores[((low & (miss > 0)) | (high & (miss < 0))) & ~block.at("transformed", series)] = 0.0
        rounding = _ROUNDING * np.abs(median)
        scores[(size == 0) | ((size <= rounding) & (self.spread <= rounding))] = 0.0
        return scores

    def standard_error(self) -> np.ndarray:
        """Return the spread in the data's units: for a transformed series, half of the one-sigma interval."""
        block, series = self.block, self.points.series
        if not block["transformed"].any():
            return self.spread
        width = block.natural(self.centre + self.spread, series) - block.natural(self.centre - self.spread, series)
        return np.where(block["transformed"][series], width / 2.0, self.spread)

    def leaning(self) -> dict[str, np.ndarray | float]:
        """Return how far the distribution departs from a normal one around the point forecast, in standard errors."""
        offset = 0.0 if self._has("median_shift") else self._stored("median_offset", 0.0)
        sides = {name: self._stored(name, 1.0) - 1.0 for name in ("spread_below", "spread_above")}
        tails = self.tails[self.points.series]
        return {"median_offset": offset, **sides, "tail": (tails > 0) / np.maximum(tails, 1.0)}

    def _has(self, name: str) -> bool:
        return self.is_future and bool(self.block.lists(name)[1].size)

    def _stored(self, name: str, default: float) -> np.ndarray | float:
        return self.block.take_or(name, self.block.ahead(self.points), default) if self._has(name) else default

    @functools.cached_property
    def _sides(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The median, and the spread below and above it."""
        if not self._has("median_offset"):
            return self.centre, self.spread, self.spread
        below, above = (self.spread * self._stored(name, 1.0) for name in ("spread_below", "spread_above"))
        offset = self._stored("median_offset", 0.0) * self.block.take("standard_error", self.block.ahead(self.points))
        return self.centre + self.factor * offset, below, above

    @functools.cached_property
    def _grain(self) -> np.ndarray | float:
        return self.block.at("grain", self.points.series) if self._has("median_offset") else 0.0

    def _rounded(self, values: np.ndarray) -> np.ndarray:
        return to_grain(values, self._grain) if np.any(self._grain) else values

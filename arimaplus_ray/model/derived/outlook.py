"""What a model expects of some points: a centre, and the distribution around it."""

from dataclasses import dataclass

import numpy as np

from ..stored.block import Block, Points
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

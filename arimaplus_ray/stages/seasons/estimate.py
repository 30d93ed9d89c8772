"""A batch's seasons, additive or multiplicative: taking them out, and putting them back as components."""

import numpy as np

from ...arrays.ragged import ranges
from ...calendars.units import DAY, WEEK, YEAR
from ...options import SEASON_NAMES
from ..batch import Batch
from ..evidence import CLEARLY_BETTER
from .extraction import FORCED, OFF, TESTED, extract_seasons
from .multiplicative import choose_log_offsets
from .slots import CALENDAR


def asked_of(names: tuple[str, ...]) -> np.ndarray:
    """Return `OFF`, `TESTED` or `FORCED` for each calendar season, from the option `seasonalities`."""
    return np.array([TESTED if names == ("AUTO",) else FORCED if name in names else OFF for name in SEASON_NAMES])


class Seasons:
    """Estimates the seasons of `values`. A series that `may_multiply` is decomposed in logarithms if that fits better.

    For such a series, value + log_offset = (level + log_offset) * factor. `lengths` and `found` have a row
    for each series, and a column for each of `slots.seasons_of`.
    """

    def __init__(
        self, batch: Batch, values: np.ndarray, names: tuple[str, ...], shrinkage: float, may_multiply: np.ndarray
    ) -> None:
        self._batch, self._shrinkage, self._spans = batch, shrinkage, np.diff(batch.offsets)
        self.lengths = np.hstack([np.tile(CALENDAR, (self._spans.size, 1)), batch.cycles])
        self._asked = np.append(
            asked_of(names), np.full(batch.cycles.shape[1], TESTED if names == ("AUTO",) else FORCED)
        )
        self._parts = np.zeros((self._asked.size, values.size))
        self.found = np.zeros(self.lengths.shape, bool)
        usual = np.select([batch.step < DAY, batch.step < WEEK], [DAY, WEEK], YEAR)
        periods = np.rint(usual / batch.step).astype(np.int64) * may_multiply
        log_offsets = np.full(periods.size, np.nan)
        preference = np.where(usual == YEAR, 1.0, CLEARLY_BETTER)  # a yearly pattern usually scales with the level
        if periods.any():
            log_offsets = choose_log_offsets(batch, values, periods, preference)
        self._in_logs = ~np.isnan(log_offsets)
        self._logged = ranges(batch.offsets[:-1][self._in_logs], self._spans[self._in_logs])  # those series' points
        self._log_offset = np.repeat(log_offsets[self._in_logs], self._spans[self._in_logs])
        self.factor = np.ones(values.size)
        self.estimate(values, np.ones(self._spans.size, bool))

    @property
    def multiplicative(self) -> np.ndarray:
        """Which series have seasons that multiply."""
        return self._in_logs & self.found.any(axis=1)

    def estimate(self, values: np.ndarray, chosen: np.ndarray, steps: np.ndarray | None = None) -> None:
        """Estimate the seasons of the chosen series; again, once `steps` in the adjusted series are known."""
        source = values.copy() if steps is None else values - steps
        if steps is not None:  # shifting a history would put it out of proportion to its seasons
            chosen = chosen & ~self._in_logs
        else:
            source[self._logged] = np.log(values[self._logged] + self._log_offset)
        extract_seasons(self._batch, source, self._asked, self._shrinkage, chosen, self._parts, self.found)
        self.total = np.zeros(values.size)
        for season in np.flatnonzero(self.found.any(axis=0)):
            self.total += self._parts[season]
        if steps is None:
            self.factor[self._logged] = np.exp(self.total[self._logged])

    def remove_from(self, values: np.ndarray) -> np.ndarray:
        """Return the seasonally adjusted series."""
        adjusted, factor = values - self.total, self.factor[self._logged]
        adjusted[self._logged] = (values[self._logged] - self._log_offset * (factor - 1.0)) / factor
        return adjusted

    def components(self, level: np.ndarray) -> np.ndarray:
        """Return each season as an additive component. Multiplicative ones split their effect by their logarithms."""
        total, effect = (
            self.total[self._logged],
            (self.factor[self._logged] - 1.0) * (level[self._logged] + self._log_offset),
        )
        gain = np.divide(effect, total, out=np.ones(total.size), where=total != 0)
        for season in np.flatnonzero(self.found.any(axis=0)):
            self._parts[season][self._logged] *= gain
        return self._parts

    def cost(self) -> np.ndarray:
        """Return roughly what share of each series' degrees of freedom its seasons used."""
        lengths = np.maximum(self.lengths, 1)
        cycles = (self._batch.fitted * self._batch.step.astype(float))[:, None] / lengths
        smoothed = np.minimum(24.0 * self._batch.step[:, None] / lengths, 1.0) ** 0.5
        return (self.found * smoothed / np.clip(cycles, 2.0, 12.0)).sum(axis=1)

"""A season as a few dozen bins: the months or weeks of the year, the days of the week, or the half hours of the day.

Bins are numbered from 1970, so that all series agree on a bin's phase. A year of weeks has 52.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....arrays.ragged import owners, ranges
from ....calendars.units import DAY, MINUTE, MONDAY, MONTH, SEASON_LENGTHS, WEEK, YEAR
from ....components import CALENDAR_SEASONS, SEASONS, Component
from ....grids.months import month_of
from ....kernels.jit import kernel
from ....kernels.numerics import bridge, mean
from ...batch import Batch
from ..multiplicative import ADDITIVE_OFFSET, LOG_OFFSET

_NARROWEST = 30 * MINUTE
FEWEST_BINS = 4
MOST_YEARS = 4  # that a yearly shape is drawn from
_OFFSET_NEAR_ZERO = 0.25  # of the mean, for a series that comes near zero


class Binning(NamedTuple):
    """A season, and the `width` of its bins; or else, if not 0, their `months`."""

    season: int
    width: int
    months: int

    @property
    def period(self) -> int:
        """The bins in a cycle."""
        return self.season // self.width

    @property
    def name(self) -> str:
        """Such as "yearly"."""
        return SEASONS[SEASON_LENGTHS.index(self.season)]

    @property
    def component(self) -> Component:
        """The season's column."""
        return CALENDAR_SEASONS[SEASON_LENGTHS.index(self.season)]


class Histories(NamedTuple):
    """A row for each of some series: the means of its latest `counts` whole bins, numbered from `first`."""

    means: np.ndarray
    counts: np.ndarray
    first: np.ndarray


def _binnings_for(step: int, months: int) -> Iterator[Binning]:
    if months:
        if 12 % months == 0 and 12 // months >= FEWEST_BINS:
            yield Binning(YEAR, months * MONTH, months)
        return
    if step >= DAY and 52 * WEEK % (width := max(step, WEEK)) == 0 and YEAR // width >= FEWEST_BINS:
        yield Binning(YEAR, width, 0)
    if DAY % step == 0:
        yield Binning(WEEK, DAY, 0)
    if DAY % (width := max(step, _NARROWEST)) == 0 and width % step == 0 and DAY // width >= FEWEST_BINS:
        yield Binning(DAY, width, 0)


def binnings(step: np.ndarray, months: np.ndarray) -> dict[Binning, np.ndarray]:
    """Return the seasons that these grids can show, the longest first, each with its series. A step of 0 has none."""
    found: dict[Binning, np.ndarray] = {}
    for spacing in np.unique(step[step > 0]).tolist():
        for count in np.unique(months[step == spacing]).tolist():
            for binning in _binnings_for(spacing, count):
                found[binning] = found.get(binning, False) | ((step == spacing) & (months == count))
    return dict(sorted(found.items(), reverse=True))


def cycles_in(binning: Binning, seen: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Return how many cycles the times `seen` cover, as `slots.cycles_seen` does."""
    return (seen + np.minimum(3 * DAY, step // 8 + 2 * DAY) * (binning.season == YEAR)) / binning.season


@kernel
def _bin_number(time: int, binning: Binning) -> int:
    return month_of(time // DAY) // binning.months if binning.months else (time - MONDAY) // binning.width


@kernel
def bin_histories(batch: Batch, values: np.ndarray, chosen: np.ndarray, binning: Binning, most: int) -> Histories:
    """Return at most `most` bins of each chosen series. One that its history fills only in part is left out."""
    found = Histories(np.zeros((chosen.size, most)), np.zeros(chosen.size, np.int64), np.zeros(chosen.size, np.int64))
    for row in range(chosen.size):
        i, sizes, means = chosen[row], np.zeros(most), found.means[row]
        start, end = batch.offsets[i], batch.offsets[i] + batch.fitted[i]
        stop = _bin_number(batch.clock[end], binning)
        first = max(_bin_number(batch.clock[start] - batch.step[i], binning) + 1, stop - most)
        if binning.months:
            first = stop - min(batch.fitted[i], most)
        for t in range(end - 1, start - 1, -1):
            at = (stop - (end - t) if binning.months else _bin_number(batch.clock[t], binning)) - first
            if at < 0:
                break
            if at < stop - first and not math.isnan(values[t]):
                means[at], sizes[at] = means[at] + values[t], sizes[at] + 1.0
        found.counts[row], found.first[row] = max(stop - first, 0), first
        for at in range(found.counts[row]):
            means[at] = means[at] / sizes[at] if sizes[at] else math.nan
        bridge(means[: found.counts[row]])
    return found


@kernel
def take_logarithms(batch: Batch, values: np.ndarray, chosen: np.ndarray, histories: Histories) -> np.ndarray:
    """Replace the bins' means by log(mean + offset), and return each series' offset; NaN if it is all 0."""
    log_offsets = np.empty(chosen.size)
    for row in range(chosen.size):
        history = values[batch.offsets[chosen[row]] :][: batch.fitted[chosen[row]]]
        means, level, low, high = histories.means[row, : histories.counts[row]], mean(history), math.inf, -math.inf
        log_offsets[row] = LOG_OFFSET * level
        for at in range(means.size):
            low, high = min(low, means[at]), max(high, means[at])
        if low < 0.0 or level < 0.0:
            log_offsets[row] = ADDITIVE_OFFSET * max(high - low, abs(level)) - min(low, level)
        elif low < LOG_OFFSET * level:
            log_offsets[row] = _OFFSET_NEAR_ZERO * level
        log_offsets[row] = log_offsets[row] or math.nan
        for at in range(means.size):
            means[at] = math.log(means[at] + log_offsets[row]) if log_offsets[row] > 0.0 else 0.0
    return log_offsets


def at_points(batch: Batch, chosen: np.ndarray, binning: Binning, shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the places of the chosen series' points, and each one's value from its series' row of `shapes`.

    Days of the week are told apart sharply. Other shapes run straight from the middle of one bin to the next.
    """
    spans = np.diff(batch.offsets)[chosen]
    places, rows = ranges(batch.offsets[chosen], spans), owners(spans)
    if binning.months:
        first = batch.clock[batch.offsets[chosen]].view("datetime64[us]").astype("datetime64[M]").astype(np.int64)
        return places, shapes[rows, ranges(first // binning.months, spans) % binning.period]
    numbers, within = np.divmod(batch.clock[places] - MONDAY, binning.width)
    own, step = shapes[rows, numbers % binning.period], batch.step[chosen][rows]
    off_centre = ((within + step / 2.0) / binning.width - 0.5) * ((step < binning.width) & (binning.season != WEEK))
    beside = shapes[rows, (numbers + np.where(off_centre < 0, -1, 1)) % binning.period]
    return places, own + np.abs(off_centre) * (beside - own)

"""Each history's periodogram, and the background power that its peaks are tested against."""

import math
from typing import NamedTuple

import numpy as np

from ....calendars.units import DAY, WEEK, YEAR
from ....kernels.jit import kernel
from ....kernels.numerics import ROUNDING, add_scaled, copied, filled, magnitude, mean, quantile
from ...batch import Batch

FEWEST_CYCLES = 6  # with fewer, a period's harmonics run into each other
LINE_WIDTH = 2.0  # cycles in the history, each way, over which the taper spreads a steady wave
_BAND = 48  # cycles in the history; the power of noise is taken as level over so narrow a band
_UNEVEN_LINES = 3.0  # how much stronger than its neighbours any pattern's harmonic may well be


class Spectrum(NamedTuple):
    """Bin `b` of each array is the frequency of `b` cycles in `size` steps. The history covers `span` steps."""

    power: np.ndarray
    noise: np.ndarray
    background: np.ndarray  # what noise and the known seasons would put there
    owner: np.ndarray  # the shortest known season, in steps, that has a harmonic there; otherwise 0
    size: int
    span: int


@kernel
def tapered_changes(batch: Batch, values: np.ndarray, chosen: np.ndarray, spans: np.ndarray, size: int) -> np.ndarray:
    """Return a row of `size` for each chosen series: the changes of its last `spans` steps, under a Hann window."""
    rows = np.zeros((chosen.size, size))
    for number in range(chosen.size):
        i, row = chosen[number], rows[number]
        start, end = batch.offsets[i], batch.offsets[i] + batch.fitted[i]
        origin, previous = batch.clock[end - 1] - (spans[i] - 1) * batch.step[i], math.nan
        for t in range(start, end):
            if not math.isnan(values[t]):
                at = int((batch.clock[t] - origin) / batch.step[i])
                if 0 <= at < spans[i] and not math.isnan(previous):
                    row[at] += values[t] - previous
                previous = values[t]
        drift = mean(row[: spans[i]])
        for at in range(spans[i]):
            row[at] -= drift
        largest, turn = magnitude(row), math.pi / spans[i]
        sine, before, twice_cosine = math.sin(turn / 2.0), -math.sin(turn / 2.0), 2.0 * math.cos(turn)
        unit = 1.0 / largest if largest > 100.0 * ROUNDING * magnitude(values[start:end]) else 0.0
        for at in range(spans[i]):
            row[at] *= unit * sine * sine
            sine, before = twice_cosine * sine - before, sine
    return rows


@kernel
def _noise(power: np.ndarray, per_cycle: float) -> np.ndarray:
    """Return the noise power at each bin: the largest of its band's median level and the mean power on either side.

    The median ignores spectral lines. The side means keep a broad hump, or a line's leakage, from passing for a line.
    """
    n, near, far = power.size, round(LINE_WIDTH * per_cycle), round(2.0 * LINE_WIDTH * per_cycle)
    result, bands = filled(n, 1e-9 * mean(power) + 1e-300), max(int(n / (_BAND * per_cycle)), 1)
    for band in range(bands):
        first, last = band * n // bands, (band + 1) * n // bands
        level = quantile(power[first:last], 0.5, False) / math.log(2.0)
        for b in range(first, last):
            result[b] = max(result[b], level)
    mirrored = np.empty(n + 2 * far)
    for b in range(mirrored.size):
        mirrored[b] = power[n - 1 - abs(n - 1 - abs(b - far))]
    below, above = np.zeros(n), np.zeros(n)
    for distance in range(near, far):
        add_scaled(below, mirrored[far - distance :], 1.0 / (far - near))
        add_scaled(above, mirrored[far + distance :], 1.0 / (far - near))
    for b in range(n):
        result[b] = max(result[b], below[b], above[b])
    return result


@kernel
def power_at(spectrum: Spectrum, frequency: float) -> float:
    """Return the power at a frequency in cycles a step; 0 outside the spectrum."""
    return spectrum.power[int(frequency * spectrum.size + 0.5)] if 0.0 < frequency <= 0.5 else 0.0


@kernel
def set_aside(spectrum: Spectrum, period: float, width: float) -> None:
    """Mark the harmonics of a known period as explained, over `width` cycles in the history each way.

    A shorter period that divides it has the same lines, so each must then stand well above the neighbouring ones.
    """
    reach = width * spectrum.size / spectrum.span
    for k in range(1, int(period / 2.0) + 1):
        neighbours = max(power_at(spectrum, (k - 1) / period), power_at(spectrum, (k + 1) / period))
        centre = k / period * spectrum.size
        for b in range(max(math.ceil(centre - reach), 0), min(int(centre + reach) + 1, spectrum.power.size)):
            if not 0.0 < spectrum.owner[b] <= period:
                spectrum.background[b] = max(spectrum.background[b], _UNEVEN_LINES * neighbours)
                spectrum.owner[b] = period


@kernel
def beside_day_and_week(power: np.ndarray, span: int, step: int) -> Spectrum:
    """Return the `Spectrum` of a periodogram, with the daily and weekly harmonics marked as explained."""
    size = 2 * (power.size - 1)
    noise = _noise(power, size / span)
    spectrum = Spectrum(power, noise, copied(noise), np.zeros(power.size), size, span)
    for season in (DAY, WEEK):
        cycles = span * step / season
        if season >= 2 * step and cycles >= 2.0:
            # A pattern that follows the year has further lines, one and two cycles a year away.
            set_aside(spectrum, season / step, min(cycles / 8.0, 1.0) + min(2.0 * span * step / YEAR, 0.1 * cycles))
    return spectrum

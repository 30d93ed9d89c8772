"""Find the periods whose harmonics stand out of a spectrum."""

import math

import numpy as np

from ....calendars.units import DAY, MONTH, SECOND, WEEK, YEAR
from ....kernels.jit import kernel
from ...batch import Batch
from ...evidence import IMPROBABLE_IN_LOGS
from ..slots import QUARTER, SHORTEST_RESAMPLED, follows_months
from .spectrum import FEWEST_CYCLES, LINE_WIDTH, Spectrum, beside_day_and_week, power_at, set_aside

_FIRST_HARMONICS = 32  # by which every period is judged; the likeliest and its multiples are then judged by all
_BACKGROUND_BINS = 14.0  # the background is an estimate, worth about this many bins
_HANDICAP = 2.0  # against a period that is no whole number of steps, and in favour of the calendar's
_LARGEST_DRIFT = 0.15  # of a cycle over the history, by which a period may be rounded
_SMALLEST_EFFECT = 0.03  # the power of a period's lines, as a share of all the background
_OWN_LINES = 6.0  # how much stronger than a multiple's other lines those of a period of its own are
_NEARLY_ALL = 0.9


@kernel
def _minus_log_p(spectrum: Spectrum) -> np.ndarray:
    """Return -log p of each frequency's power against the background. Under noise, these are exponential."""
    result = np.empty(spectrum.power.size)
    for b in range(result.size):
        result[b] = _BACKGROUND_BINS * math.log1p(spectrum.power[b] / spectrum.background[b] / _BACKGROUND_BINS)
    return result


@kernel
def _evidence(spectrum: Spectrum, minus_log_p: np.ndarray, period: float, harmonics: int) -> float:
    """Return -log p of the first 1, 2, 4, ... harmonics together, whichever is greatest, by Chernoff's bound.

    A harmonic that a known season owns counts only for a period that divides that season.
    """
    spacing, last = spectrum.size / period, min(int(period / 2.0), harmonics)
    best = total = 0.0
    count = 0
    for k in range(1, last + 1):
        b = int(k * spacing + 0.5)
        owner = spectrum.owner[b]
        if owner == 0.0 or (owner > period and owner == period * math.floor(owner / period)):
            count, total = count + 1, total + minus_log_p[b]
        if (k == last or k & (k - 1) == 0) and total > count + max(best, IMPROBABLE_IN_LOGS):
            best = max(best, total - count - count * math.log(total / count))
    return best


@kernel
def _effect(spectrum: Spectrum, period: float) -> float:
    """Return the power that a period's harmonics have beyond the background, as a share of all the background."""
    total = 0.0
    for k in range(1, int(period / 2.0) + 1):
        b = int(k * spectrum.size / period + 0.5)
        total += max(spectrum.power[b] / spectrum.background[b] - 2.0, 0.0)
    return 3.0 * total / spectrum.span  # under the taper, a line is 1.5 of `span / 2` frequencies wide


@kernel
def _stands_out(spectrum: Spectrum, period: int, multiple: int) -> bool:
    """Tell whether a period's lines are much stronger than those of its `multiple` beside them."""
    own = beside = 0.0
    for k in range(1, period // 2 + 1):
        own += power_at(spectrum, k / period)
        beside += max(power_at(spectrum, k / period - 1.0 / multiple), power_at(spectrum, k / period + 1.0 / multiple))
    return own > _OWN_LINES * beside


@kernel
def _is_a_harmonic(spectrum: Spectrum, period: int, multiple: int) -> bool:
    """Tell whether a period is only a part of the shape of its `multiple`, as half a day is of the sun's course.

    It is not if it holds nearly all of that shape, or if it has a shape of its own that repeats many times.
    """
    if multiple <= period or multiple % period or (period >= SHORTEST_RESAMPLED and multiple >= FEWEST_CYCLES * period):
        return False
    own = total = 0.0
    for k in range(1, multiple // 2 + 1):
        b = int(k * spectrum.size / multiple + 0.5)
        power = max(spectrum.power[b] - spectrum.noise[b], 0.0) / math.sin(math.pi * k / multiple) ** 2
        own, total = own + power * (k * period % multiple == 0), total + power
    return own < _NEARLY_ALL * total


@kernel
def _drift(spectrum: Spectrum, step: int, length: int, other: int) -> float:
    """Return the share of a cycle by which two periods come apart over the history."""
    return abs(length - other) / other * (spectrum.span * step / other)


@kernel
def _strongest_wave(spectrum: Spectrum, minus_log_p: np.ndarray, step: int) -> int:
    """Return the length of the strongest single wave, as round as the history allows; 0 if there is none."""
    best, power = 0, spectrum.power
    for b in range(math.ceil(FEWEST_CYCLES * spectrum.size / spectrum.span), spectrum.size // SHORTEST_RESAMPLED):
        is_peak = power[b - 1] < power[b] > power[b + 1] and spectrum.owner[b] == 0.0
        if is_peak and (best == 0 or minus_log_p[b] > minus_log_p[best]):
            best = b
    if best == 0:
        return 0
    below, above = math.log(power[best - 1] / power[best] + 1e-300), math.log(power[best + 1] / power[best] + 1e-300)
    length = spectrum.size * step / (best + 0.5 * (below - above) / (below + above))
    for unit in (step, 3600 * SECOND, 60 * SECOND, SECOND):
        rounded, tolerance = round(length / unit) * unit, _LARGEST_DRIFT if unit == step else _LARGEST_DRIFT / 10.0
        if _drift(spectrum, step, rounded, round(length)) < tolerance:
            return rounded
    return round(length / SECOND) * SECOND


@kernel
def _whole_period(spectrum: Spectrum, minus_log_p: np.ndarray, needed: float) -> tuple[int, float]:
    """Return the whole number of steps with the most evidence, and that evidence; 0 steps if none has enough.

    Where a divisor of it is a period in its own right, that comes first.
    """
    longest, best, likeliest = spectrum.span // FEWEST_CYCLES, needed, 0
    for period in range(2, longest + 1):
        evidence = _evidence(spectrum, minus_log_p, float(period), _FIRST_HARMONICS)
        if evidence > best:
            best, likeliest = evidence, period
    if likeliest == 0:
        return 0, needed
    for period in range(likeliest, longest + 1, likeliest):
        evidence = _evidence(spectrum, minus_log_p, float(period), period)
        if evidence > best:
            best, likeliest = evidence, period
    for period in range(likeliest // 2, 1, -1):
        divides = likeliest % period == 0 and _stands_out(spectrum, period, likeliest)
        divides = divides and not _is_a_harmonic(spectrum, period, likeliest)
        if divides and _evidence(spectrum, minus_log_p, float(period), period) > needed:
            return period, best
    return likeliest, best


@kernel
def _likeliest(spectrum: Spectrum, step: int) -> int:
    """Return the length of the period that explains the spectrum best, which may be the calendar's; or else 0."""
    minus_log_p = _minus_log_p(spectrum)
    period, best = _whole_period(spectrum, minus_log_p, IMPROBABLE_IN_LOGS + math.log(spectrum.span))
    length, wave = period * step, _strongest_wave(spectrum, minus_log_p, step)
    if wave >= 2 * step and _drift(spectrum, step, length, wave) > _LARGEST_DRIFT:
        evidence = _evidence(spectrum, minus_log_p, wave / step, spectrum.span) - _HANDICAP
        if evidence > best:
            best, length = evidence, wave
    for season in (MONTH, QUARTER, YEAR):
        if length and 2 * season <= spectrum.span * step:
            evidence = _evidence(spectrum, minus_log_p, season / step, spectrum.span) + _HANDICAP
            if evidence > best or _drift(spectrum, step, length, season) < _LARGEST_DRIFT:
                best, length = max(evidence, best), season
    return length


@kernel
def _search(batch: Batch, i: int, spectrum: Spectrum) -> None:
    """Fill `batch.cycles[i]` with the likeliest periods that are not the calendar's, and are large enough to matter."""
    step, cycles, count = batch.step[i], batch.cycles[i], 0
    for _ in range(2 * cycles.size):
        length = _likeliest(spectrum, step) if count < cycles.size else 0
        if length == 0:
            return
        is_new = length % SECOND == 0 and length not in (DAY, WEEK) and not follows_months(length)
        owner = spectrum.owner[int(spectrum.size * step / length + 0.5)]
        is_new = is_new and not (length % step == 0 and _is_a_harmonic(spectrum, length // step, int(owner)))
        if is_new and _effect(spectrum, length / step) > _SMALLEST_EFFECT:
            cycles[count] = length
            count += 1
        set_aside(spectrum, length / step, LINE_WIDTH)


@kernel
def find_cycles(batch: Batch, chosen: np.ndarray, spans: np.ndarray, powers: np.ndarray) -> None:
    """Write the chosen series' periods to `batch.cycles`, given the power spectra of their `tapered_changes`."""
    for number in range(chosen.size):
        i = chosen[number]
        _search(batch, i, beside_day_and_week(powers[number], spans[i], batch.step[i]))

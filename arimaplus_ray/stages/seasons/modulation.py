"""Seasonality over seasonality: a short pattern whose shape changes with the time of year (paper, section 3.4)."""

import math

import numpy as np

from ...calendars.units import YEAR
from ...kernels.jit import kernel
from ...kernels.numerics import dot, mean

_HARMONICS = 2
_TERMS = 2 * _HARMONICS


@kernel
def _fourier_terms(cycles: int, cycles_a_year: float) -> np.ndarray:
    waves = np.empty((cycles, _TERMS))
    for cycle in range(cycles):
        angle = 2.0 * math.pi * cycle / cycles_a_year
        sine, cosine = math.sin(angle), math.cos(angle)
        waves[cycle, 0], waves[cycle, 1] = sine, cosine
        waves[cycle, 2], waves[cycle, 3] = 2.0 * sine * cosine, cosine * cosine - sine * sine
    return waves


@kernel
def yearly_modulation(deviations: np.ndarray, period: int, cycle_length: int, length: int) -> np.ndarray:
    """Return, over `length` slots, the part of a pattern that follows the year; an empty array if none does.

    Each phase's deviations are projected on two yearly harmonics, once in the odd years and once in the even.
    What the two estimates share is kept, shrunk by how much they differ.
    """
    cycles, cycles_a_year = deviations.size // period, YEAR / cycle_length
    years = int((cycles + 1) / cycles_a_year)
    if years < 2:
        return np.empty(0)
    first = max(cycles - round(years * cycles_a_year), 0)
    waves = _fourier_terms(length // period + 1, cycles_a_year)
    halves = np.zeros((2, _TERMS, period))
    phase = np.empty(cycles - first)
    for k in range(period):
        for cycle in range(first, cycles):
            phase[cycle - first] = deviations[cycle * period + k]
        # The slope between whole years is blind to the yearly wave, unlike a least-squares line.
        year = round(cycles_a_year)
        slope = (mean(phase[phase.size - year :]) - mean(phase[:year])) / (phase.size - year)
        level = mean(phase) - slope * (phase.size - 1) / 2.0
        for i in range(phase.size):
            half = int(i / cycles_a_year) % 2
            share = 2.0 / (cycles_a_year * ((years + 1 - half) // 2))
            for term in range(_TERMS):
                halves[half, term, k] += share * (phase[i] - level - slope * i) * waves[first + i, term]

    weights = np.zeros((_TERMS, period))
    found = False
    for harmonic in range(_HARMONICS):
        shared = total = 0.0
        for term in range(2 * harmonic, 2 * harmonic + 2):
            for half in range(2):
                centre = mean(halves[half, term])
                for k in range(period):
                    halves[half, term, k] -= centre
            odd, even = halves[0, term], halves[1, term]
            shared += dot(odd, even)
            total += (dot(odd, odd) + dot(even, even) + 2.0 * dot(odd, even)) / 4.0
        if shared > (0.5 + 0.8 / math.sqrt(period)) * total:
            found = True
            for term in range(2 * harmonic, 2 * harmonic + 2):
                for k in range(period):
                    weights[term, k] = shared / total * (halves[0, term, k] + halves[1, term, k]) / 2.0
    result = np.zeros(length if found else 0)
    for t in range(result.size):
        for term in range(_TERMS):
            result[t] += weights[term, t % period] * waves[t // period, term]
    return result

"""Logarithms and exponentials of whole arrays, as arithmetic that SIMD can do. They err by a last bit or two."""

import math

import numpy as np
from numpy import float64, int32, int64

from .jit import kernel

_FRACTION_BITS, _EXPONENT_BIAS = 52, 1023
_ROOT_OF_A_HALF = int(float64(math.sqrt(0.5)).view(int64))
_SMALLEST_NORMAL = 2.0**-1022
LARGEST_LOG = 700.0
# log(2) in two parts, the first so short that its multiples are exact.
_LOG_2_HEAD, _LOG_2_REST = 0.693359375, -2.1219444005469058e-4
# Taylor series, the highest power first: of atanh(s) / s in s squared, and of exp(r).
_ATANH = tuple(1.0 / (2 * k + 1) for k in range(9, -1, -1))
_EXP = tuple(1.0 / math.factorial(k) for k in range(13, -1, -1))


@kernel
def _logarithm(value: float) -> float:
    """Split a normal, positive number into 2 ^ power * m, with m near 1. Then log(m) = 2 atanh((m - 1) / (m + 1))."""
    bits = float64(value).view(int64)
    power = (bits - _ROOT_OF_A_HALF) >> _FRACTION_BITS
    near_one = int64(bits - (power << _FRACTION_BITS)).view(float64)
    ratio, series = (near_one - 1.0) / (near_one + 1.0), 0.0
    for coefficient in _ATANH:
        series = series * (ratio * ratio) + coefficient
    return int32(power) * _LOG_2_HEAD + (2.0 * ratio * series + int32(power) * _LOG_2_REST)


@kernel
def logarithms(values: np.ndarray, floor: float) -> np.ndarray:
    """Return log(max(values, floor))."""
    logs, unusual = np.empty(values.size), 0
    for t in range(values.size):
        value = max(values[t], floor)
        logs[t] = _logarithm(abs(value))
        unusual += not _SMALLEST_NORMAL <= value < math.inf
    for t in range(values.size if unusual else 0):
        value = max(values[t], floor)
        logs[t] = logs[t] if _SMALLEST_NORMAL <= value < math.inf else math.log(value)
    return logs


@kernel
def exponentiate(values: np.ndarray) -> None:
    """Replace each value, held within `LARGEST_LOG` of 0, by its exponential: 2 ^ power * exp(a small rest)."""
    for t in range(values.size):
        value = min(max(values[t], -LARGEST_LOG), LARGEST_LOG)
        biased = int32((0.0 if math.isnan(value) else value) * (1.0 / math.log(2.0)) + (_EXPONENT_BIAS + 0.5))
        power, series = biased - float(_EXPONENT_BIAS), 0.0
        rest = value - power * _LOG_2_HEAD - power * _LOG_2_REST
        for coefficient in _EXP:
            series = series * rest + coefficient
        values[t] = series * int64(int64(biased) << _FRACTION_BITS).view(float64)

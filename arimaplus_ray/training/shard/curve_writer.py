"""Write curves, each in a small form that keeps its numbers within a tolerance; see `model/stored/curves.py`."""

import math

import numpy as np
import pyarrow as pa

from ...arrays.ragged import unpack
from ...kernels.jit import kernel
from ...model.stored.curves import ALIGNMENT, CODE_BYTES, CURVE, HEADER

_STEPS = 2.0 ** (8 * CODE_BYTES) - 2.0  # that the numbers may span, since the base lies up to a step below them
_FINEST = 1e-300  # a smaller unit has no inverse
_FEW_RUNS = 8
_STRETCH = 128  # values that are written side by side before any is checked
_NEGATIVE_ZERO, _MAGNITUDE = -(2**63), 2**63 - 1


@kernel
def _write_codes(values: np.ndarray, unit: float, base: float, tolerance: float, codes: np.ndarray) -> bool:
    """Write each value's nearest point of a grid, and tell whether all are within the `tolerance`."""
    inverse = 1.0 / unit
    for first in range(0, values.size, _STRETCH):
        misses = 0
        for i in range(first, min(first + _STRETCH, values.size)):
            steps = np.rint((values[i] - base) * inverse)
            fits = abs(base + unit * steps - values[i]) <= tolerance
            misses += not fits
            code = np.int32(steps if fits else 0.0)
            for byte in range(CODE_BYTES):
                codes[CODE_BYTES * i + byte] = code >> (8 * byte)
        if misses:
            return False
    return True


@kernel
def _write_runs(values: np.ndarray, bits: np.ndarray, runs: int, floats: np.ndarray) -> None:
    """Write the value of each run of equal values, and then the length of each."""
    run, first = 0, 0
    for i in range(1, values.size + 1):
        if i == values.size or bits[i] != bits[first]:
            floats[run], floats[runs + run] = values[first], i - first
            run, first = run + 1, i


@kernel
def _extremes(bits: np.ndarray) -> tuple[float, float]:
    """Return the lowest and the highest float. They are compared as integers, which SIMD does in any order."""
    lowest = highest = bits[0] ^ (bits[0] >> 63 & _MAGNITUDE)
    for i in range(bits.size):
        rank = bits[i] ^ (bits[i] >> 63 & _MAGNITUDE)
        lowest, highest = min(lowest, rank), max(highest, rank)
    lowest, highest = lowest ^ (lowest >> 63 & _MAGNITUDE), highest ^ (highest >> 63 & _MAGNITUDE)
    return np.int64(lowest).view(np.float64), np.int64(highest).view(np.float64)


@kernel
def _write_curve(values: np.ndarray, bits: np.ndarray, tolerance: float, floats: np.ndarray, codes: np.ndarray) -> int:
    """Write one curve and return its bytes. `bits` views the values as integers, and `codes` the floats as bytes."""
    size, runs, signed_zeros = values.size, 1, 0
    for i in range(1, size):
        runs += bits[i] != bits[i - 1]
    for i in range(size):
        signed_zeros += bits[i] == _NEGATIVE_ZERO
    floats[0], floats[1], floats[2] = size, 0.0, 0.0
    # How a curve is rounded must not depend on whether zeros precede a launch, or how many.
    tries_grid = runs > _FEW_RUNS if tolerance > 0 else 16 * runs > CODE_BYTES * size and not signed_zeros
    if tries_grid:
        lowest, highest = _extremes(bits)
        with_zero = (max(highest, 0.0) - min(lowest, 0.0)) / _STEPS
        least = with_zero if with_zero <= tolerance else (highest - lowest) / _STEPS
        if _FINEST < least < math.inf:
            unit = math.ldexp(1.0, math.frexp(least)[1])  # a power of two, so that 0 and whole numbers stay exact
            base = np.floor(lowest / unit) * unit
            if _write_codes(values, unit, base, tolerance, codes[8 * HEADER :]):
                floats[1], floats[2] = unit, base
                return 8 * HEADER + CODE_BYTES * size
    body = floats[HEADER:]
    if 2 * runs < size:
        floats[2] = runs
        _write_runs(values, bits, runs, body)
        return 8 * (HEADER + 2 * runs)
    for i in range(size):
        body[i] = values[i]
    return 8 * (HEADER + size)


@kernel
def _write_curves(
    values: np.ndarray,
    bits: np.ndarray,
    offsets: np.ndarray,
    tolerances: np.ndarray,
    floats: np.ndarray,
    codes: np.ndarray,
    places: np.ndarray,
) -> None:
    for series in range(offsets.size - 1):
        own, end = slice(offsets[series], offsets[series + 1]), places[series]
        if offsets[series + 1] > offsets[series]:
            end += _write_curve(values[own], bits[own], tolerances[series], floats[end // 8 :], codes[end:])
        while end % ALIGNMENT:
            codes[end] = 0
            end += 1
        places[series + 1] = end


def as_curves(lists: pa.Array, tolerances: np.ndarray) -> pa.Array:
    """Return lists of floats as curves, in which no number is further from its own than its list's tolerance."""
    offsets, numbers = unpack(lists)
    values = numbers.to_numpy()
    values.flags.writeable = False  # as Arrow's memory is; the kernel is compiled for no other kind
    floats, places = np.empty(len(values) + (HEADER + ALIGNMENT // 8) * len(lists)), np.zeros(len(offsets), np.int64)
    codes = floats.view(np.uint8)
    _write_curves(values, values.view(np.int64), offsets, tolerances, floats, codes, places)
    return pa.Array.from_buffers(CURVE, len(lists), [None, pa.py_buffer(places), pa.py_buffer(codes[: places[-1]])])

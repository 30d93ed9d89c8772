"""Several floats that are computed on at once, for kernels.

An ARMA recursion waits on its own previous step, so one series cannot fill a vector unit. Eight parameter vectors side
by side can. Interpreted, lanes are a small array, and these functions define them. `simd.py` has their compiled form.
"""

from typing import Any

import numpy as np

LANES = 8
Lanes = Any  # they take +, -, * and /, with one another or with a number


def spread(number: float) -> Lanes:
    """Put one number in every lane."""
    return np.full(LANES, number, np.float64)


def load(rows: np.ndarray, row: int) -> Lanes:
    """Read a row of a contiguous float array that is `LANES` wide."""
    return rows[row].copy()


def save(rows: np.ndarray, row: int, value: Lanes) -> None:
    """Write a row of a contiguous float array that is `LANES` wide."""
    rows[row] = value


def load_from(values: np.ndarray, start: int) -> Lanes:
    """Read `LANES` neighbours of a contiguous float array, all of which must exist."""
    return values[np.arange(start, start + LANES)]


def save_at(values: np.ndarray, start: int, value: Lanes) -> None:
    """Write `LANES` neighbours of a contiguous float array, all of which must exist."""
    values[np.arange(start, start + LANES)] = value


def lane_of(value: Lanes, lane: int) -> float:
    """Return one lane."""
    return value[lane]


def total_of(value: Lanes) -> float:
    """Return the sum of the lanes, added in halves."""
    while value.size > 1:
        value = value[: value.size // 2] + value[value.size // 2 :]
    return value[0]


def size_of(value: Lanes) -> Lanes:
    """Return the absolute values."""
    return abs(value)


def larger(best: Lanes, value: Lanes) -> Lanes:
    """Return `value` in the lanes where it exceeds `best`, and otherwise `best`. So a NaN `value` is skipped."""
    return np.where(value > best, value, best)


def exceeds(value: Lanes, limit: Lanes) -> Lanes:
    """Return 1 in the lanes where `value` exceeds `limit`, and otherwise 0."""
    return np.where(value > limit, 1.0, 0.0)


def save_between(values: np.ndarray, start: int, value: Lanes, low: float, high: float) -> int:
    """Write the lanes above `low` (if that is no NaN) and not above `high` from `start` on, and return how many.

    All `LANES` places must exist, and may be overwritten.
    """
    kept = value[(value <= high) & ~(value <= low)]
    values[np.arange(start, start + LANES)] = np.append(kept, np.zeros(LANES - kept.size))
    return kept.size


def fma(left: Lanes, right: Lanes, addend: Lanes) -> Lanes:
    """Return `left * right + addend`. Compiled, it is rounded only once if the processor can do that."""
    return left * right + addend


def all_below(value: Lanes, limit: float) -> bool:
    """Tell whether no lane reaches `limit`."""
    return not (value >= limit).any()

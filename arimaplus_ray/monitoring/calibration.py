"""From an error in standard errors to the normal score that is as rare, and back.

Counts lean to the right, as a Poisson variable does; its power of 2/3 is nearly normal. And real tails are heavier than
normal: beyond `KNEE`, errors grow as the score to the power of a `stretch` that each series learns.
These take numbers or arrays, and `adaptation.py` also compiles them.
"""

from typing import Any

import numpy as np

KNEE = 2.0
_SYMMETRIC = 1e-6
_MOST_SKEW = 4.0


def skew_of(centre: Any, spread: Any, is_count: Any) -> Any:
    """Return a Poisson variable's skew, or less if the spread is not that of one."""
    skew = spread / (np.maximum(centre, spread * spread) + 1e-300)
    return np.maximum(np.minimum(skew, _MOST_SKEW) * is_count, _SYMMETRIC)


def unskewed(error: Any, skew: Any) -> Any:
    """Return the size that a signed error would have without the skew."""
    size = np.abs(1.5 / skew * (np.maximum(1.0 + skew * error, 0.0) ** (2.0 / 3.0) - 1.0) + skew / 6.0)
    return size * (skew > _SYMMETRIC) + np.abs(error) * (skew <= _SYMMETRIC)


def unstretched(size: Any, stretch: Any) -> Any:
    """Return the normal score of an `unskewed` error."""
    return np.minimum(size, KNEE) * np.maximum(size / KNEE, 1.0) ** (1.0 / stretch)


def errors_at(score: float, skew: np.ndarray, stretch: np.ndarray) -> list[np.ndarray]:
    """Return the errors below and above that have this normal score."""
    size = min(score, KNEE) * max(score / KNEE, 1.0) ** stretch
    bases = (1.0 + (side * size - skew / 6.0) * skew / 1.5 for side in (-1.0, 1.0))
    below, above = (np.where(base > 0, (np.abs(base) ** 1.5 - 1.0) / skew, -np.inf) for base in bases)
    return [np.where(skew > _SYMMETRIC, below, -size), np.where(skew > _SYMMETRIC, above, size)]

"""Random numbers that depend only on their own labels, and so not on how many others are drawn, or in what order."""

import numpy as np

_STEP = np.uint64(0x9E3779B97F4A7C15)
_MIXERS = ((30, np.uint64(0xBF58476D1CE4E5B9)), (27, np.uint64(0x94D049BB133111EB)))


def uniform_draws(*labels: np.ndarray) -> np.ndarray:
    """Return a number between 0 and 1 for each combination of whole, non-negative `labels`, which are broadcast.

    Each label is mixed in by SplitMix64's finaliser (Steele, Lea and Flood, 2014).
    """
    state = np.zeros(1, np.uint64)
    for label in labels:
        state = state + (label.astype(np.uint64) + np.ones(1, np.uint64)) * _STEP
        for shift, factor in _MIXERS:
            state = (state ^ (state >> np.uint64(shift))) * factor
        state ^= state >> np.uint64(31)
    return ((state >> np.uint64(12)) + 0.5) / 2.0**52

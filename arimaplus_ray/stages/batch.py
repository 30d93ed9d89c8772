"""The layout of the many series that the stages process together."""

from typing import NamedTuple

import numpy as np


class Batch(NamedTuple):
    """Series laid end to end. Each owns a span of every flat array: its history, then its future.

    Series `i` spans `offsets[i]:offsets[i + 1]`, and its first `fitted[i]` points are the ones to learn from.
    `clock` holds each point's local time and `step` each series' nominal spacing, both in microseconds; the
    points of an uneven calendar are evenly spaced here.
    `months` is the spacing in months, or 0 for a fixed step. `cycles[i]` holds the lengths of the series' steady
    periods beside the calendar's, in microseconds, and 0 in a place that it does not use.
    """

    offsets: np.ndarray
    fitted: np.ndarray
    step: np.ndarray
    months: np.ndarray
    clock: np.ndarray
    cycles: np.ndarray

    def ends(self) -> np.ndarray:
        """Return the time at which each history's last step is over."""
        return self.clock[self.offsets[:-1] + self.fitted - 1] + self.step

    def time_seen(self) -> np.ndarray:
        """Return the duration of each history, in microseconds."""
        return self.ends() - self.clock[self.offsets[:-1]]

"""The calendar periods that a forecast can be summed over."""

from typing import NamedTuple

import numpy as np

from .units import MONDAY, MONTH, WEEK


class Period(NamedTuple):
    """A fixed `step` in microseconds, or some `months`. Weeks start on Mondays, and all else counts from 1970."""

    step: int
    months: int

    @property
    def length(self) -> int:
        """The usual length, in microseconds."""
        return self.step or self.months * MONTH

    def starts(self, clock: np.ndarray) -> np.ndarray:
        """Return the start of the period that holds each local time."""
        if self.months:
            months = clock.view("datetime64[us]").astype("datetime64[M]").view(np.int64)
            return (months - months % self.months).view("datetime64[M]").astype("datetime64[us]").view(np.int64)
        return clock - (clock - MONDAY * (self.step == WEEK)) % self.step

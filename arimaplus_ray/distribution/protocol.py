"""What every distribution answers, for many points at once. A parameter is an array by point, or one value for all."""

from typing import NamedTuple, Protocol

import numpy as np

Numbers = np.ndarray | float


class Probabilities(NamedTuple):
    """P(X < x) and P(X <= x). They differ where x itself has a probability, as a count or a limit has."""

    below: np.ndarray
    at_most: np.ndarray


class Distribution(Protocol):
    """A base distribution, or a part that wraps one."""

    def cdf(self, values: np.ndarray) -> Probabilities:
        """Return the cumulative probabilities of one value for each point."""

    def quantile(self, share: Numbers) -> np.ndarray:
        """Return the least value for each point at which the cdf reaches `share`."""

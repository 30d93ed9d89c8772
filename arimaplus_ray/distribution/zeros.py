"""Values that are zero with a probability of their own: intermittent demand, and a series that may have stopped."""

from typing import NamedTuple

import numpy as np

from .packs import Rounded
from .protocol import Distribution, Numbers, Probabilities
from .student import TwoPieceT

_LEAST_DEMAND_PROBABILITY, _LEAST_ZERO_PROBABILITY = 0.002, 0.02  # neither a sale nor its absence is ever certain
EXTREME_SHARE = 5e-16


class ZeroInflated(NamedTuple):
    """X = 0 with probability `zero_probability`, and otherwise the base."""

    base: Distribution
    zero_probability: np.ndarray

    def cdf(self, values: np.ndarray) -> Probabilities:
        """See `Distribution`."""
        (below, at_most), zero = self.base.cdf(values), self.zero_probability
        return Probabilities(zero * (values > 0) + (1.0 - zero) * below, zero * (values >= 0) + (1.0 - zero) * at_most)

    def quantile(self, share: Numbers) -> np.ndarray:
        """See `Distribution`. The added zeros lie between the base's negative values and its others."""
        zero = self.zero_probability
        negative = (1.0 - zero) * self.base.cdf(np.zeros(len(zero))).below
        of_base = np.where(share < negative, share, share - zero) / (1.0 - zero)
        values = self.base.quantile(of_base.clip(EXTREME_SHARE, 1.0 - EXTREME_SHARE))
        return np.where((negative <= share) & (share <= negative + zero), 0.0, values)


class WithJump(NamedTuple):
    """X = base + size * (B - probability), where B is 1 with that probability: a total whose child may come back."""

    base: Distribution
    probability: np.ndarray
    size: np.ndarray

    def cdf(self, values: np.ndarray) -> Probabilities:
        """See `Distribution`."""
        low, high = (np.array(self.base.cdf(values - self.size * (b - self.probability))) for b in (0.0, 1.0))
        return Probabilities(*(low + self.probability * (high - low)))

    def quantile(self, share: Numbers) -> np.ndarray:
        """See `Distribution`. It is found by bisection, between the quantiles of the two outcomes."""
        values, width = self.base.quantile(share) + self.size * (1.0 - self.probability), self.size
        for _ in range(40):
            width = width / 2.0
            values = values - width * (self.cdf(values - width).at_most >= share)
        return values


class _Cubed(NamedTuple):
    """X = least + max(base, 0)^3. With a normal base, that is Wilson and Hilferty's form of a gamma distribution."""

    base: Distribution
    least: Numbers

    def cdf(self, values: np.ndarray) -> Probabilities:
        excess = values - self.least
        below, at_most = self.base.cdf(np.cbrt(excess))
        return Probabilities(below * (excess > 0), at_most * (excess >= 0))

    def quantile(self, share: Numbers) -> np.ndarray:
        return self.least + np.maximum(self.base.quantile(share), 0.0) ** 3


def _demand(mean: np.ndarray, size: Numbers, steps: Numbers = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """Return the probability of any demand in so many steps, and its mean size."""
    probability = np.clip(
        mean / size, _LEAST_DEMAND_PROBABILITY, 1.0 - np.maximum(_LEAST_ZERO_PROBABILITY**steps, 1e-12)
    )
    return probability, np.maximum(size, mean / probability)


def demand_moments(
    mean: np.ndarray, size: Numbers, variation: Numbers, pack_size: Numbers
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the probability of a demand in a step of `intermittent_demand`, and the step's mean and variance."""
    probability, size = _demand(mean, size)
    of_size = (variation * (size - pack_size / 2.0)) ** 2
    return probability, probability * size, probability * (of_size + (1.0 - probability) * size**2)


def intermittent_demand(
    mean: np.ndarray, size: Numbers, variation: Numbers, pack_size: Numbers, steps: Numbers = 1.0
) -> Distribution:
    """Return Croston's model: a demand occurs with probability `mean / size`, and is larger where that would exceed 1.

    A demand is half a pack plus a gamma amount whose coefficient of variation is `variation`, rounded to packs.
    """
    probability, size = _demand(mean, size, steps)
    root = np.cbrt(size - pack_size / 2.0)
    spread = np.minimum(variation / 3.0, 0.8)  # beyond which the cube is no longer near a gamma
    roots = TwoPieceT(root * (1.0 - spread**2), root * spread, root * spread)
    least = pack_size * 0.500001  # which rounds to one pack
    return ZeroInflated(Rounded(_Cubed(roots, least), pack_size), 1.0 - probability)

"""Values that are whole numbers, or whole packs."""

from typing import NamedTuple

import numpy as np

from .protocol import Distribution, Numbers, Probabilities


class Rounded(NamedTuple):
    """X = the base, rounded to the nearest multiple of `pack_size`. Where that is 0, it is the base."""

    base: Distribution
    pack_size: Numbers

    def cdf(self, values: np.ndarray) -> Probabilities:
        """See `Distribution`. The base is read half a pack past the nearest multiple on each side."""
        packs = values / self._unit
        packs = np.where(np.abs(packs - np.rint(packs)) < 1e-6, np.rint(packs), packs)
        edges = (np.ceil(packs) - 0.5, np.floor(packs) + 0.5)
        lower, upper = (np.where(self.pack_size, edge * self._unit, values) for edge in edges)
        return Probabilities(self.base.cdf(lower).below, self.base.cdf(upper).at_most)

    def quantile(self, share: Numbers) -> np.ndarray:
        """See `Distribution`."""
        values = self.base.quantile(share)
        return np.where(self.pack_size, np.rint(values / self._unit) * self._unit + 0.0, values)  # + 0.0: no -0.0

    @property
    def _unit(self) -> np.ndarray:
        return np.where(self.pack_size, self.pack_size, 1.0)

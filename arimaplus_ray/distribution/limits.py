"""Limits on a series: by clipping, or by the paper's transform (section 3.11.1). An absent limit is infinite."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .protocol import Distribution, Numbers, Probabilities

_LARGEST_EXPONENT = 700.0


class Limits(NamedTuple):
    """Some series' or points' limits, and whether each is fitted on the transformed scale."""

    lower: np.ndarray
    upper: np.ndarray
    transformed: np.ndarray

    def to_fitted_scale(self, values: np.ndarray) -> np.ndarray:
        """Return data on the scale that it is fitted on."""
        return self._rescaled(_to_unbounded, values)

    def to_data_scale(self, values: np.ndarray) -> np.ndarray:
        """Return values of the fitted scale in the data's units, without clipping them."""
        return self._rescaled(_to_bounded, values)

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Return values of the fitted scale in the data's units, and within the limits."""
        result = np.maximum(self.to_data_scale(values), self.lower)
        return np.minimum(result, self.upper, out=result) if (self.upper < np.inf).any() else result

    def _rescaled(self, transform: Callable[..., np.ndarray], values: np.ndarray) -> np.ndarray:
        if not self.transformed.any():
            return values
        return np.where(self.transformed, transform(values, self.lower, self.upper), values)


class Limited(NamedTuple):
    """X = `limits.apply(base)`. A limit takes all the probability that lay beyond it."""

    base: Distribution
    limits: Limits

    def cdf(self, values: np.ndarray) -> Probabilities:
        """See `Distribution`."""
        (below, at_most), (lower, upper, _) = self.base.cdf(self.limits.to_fitted_scale(values)), self.limits
        return Probabilities(
            np.where(values <= lower, 0.0, np.where(values > upper, 1.0, below)),
            np.where(values < lower, 0.0, np.where(values >= upper, 1.0, at_most)),
        )

    def quantile(self, share: Numbers) -> np.ndarray:
        """See `Distribution`."""
        return self.limits.apply(self.base.quantile(share))


def _to_unbounded(values: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Return log(value - lower) - log(upper - value), without the term of an absent limit."""
    with np.errstate(divide="ignore", invalid="ignore"):
        above = np.where(np.isfinite(lower), np.log(np.maximum(values - lower, 1e-300)), 0.0)
        below = np.where(np.isfinite(upper), np.log(np.maximum(upper - values, 1e-300)), 0.0)
    return above - below


def _to_bounded(values: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Invert `_to_unbounded`."""
    growth = np.exp(np.clip(values, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))
    with np.errstate(invalid="ignore", over="ignore"):
        both = lower + (upper - lower) * (growth / (1.0 + growth))
        result = np.where(np.isfinite(upper), np.where(np.isfinite(lower), both, upper - 1.0 / growth), lower + growth)
    return np.clip(result, lower, upper)

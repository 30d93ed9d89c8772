"""How a forecast's errors move together from step to step, and so how large the error of their sum is."""

from typing import NamedTuple

import numpy as np


class ErrorCorrelation(NamedTuple):
    """The error h steps ahead is in proportion to psi[0] e[h] + ... + psi[h] e[0] + drift[h] u.

    The shocks e, and the error u of the estimated mean or drift, are independent and of unit variance. `psi` and
    `drift` have a row for each series and a column for each step. Point k is step `ahead[k]` of series `series[k]`.
    """

    psi: np.ndarray
    drift: np.ndarray
    series: np.ndarray
    ahead: np.ndarray

    def relative_errors(self, with_drift: bool = True) -> np.ndarray:
        """Return each point's standard error, in shocks."""
        return np.sqrt(((self.psi**2).cumsum(axis=1) + with_drift * self.drift**2)[self.series, self.ahead])

    def variance_of_sum(self, shock_sizes: np.ndarray) -> np.ndarray:
        """Return the variance of the sum of each series' errors, where a point's shocks have these sizes."""
        weights = np.zeros_like(self.psi)
        weights[self.series, self.ahead] = shock_sizes
        # The shock of step j adds the total over h of weights[h] * psi[h - j].
        reach = _convolve(weights[:, ::-1], self.psi)
        return (reach**2).sum(axis=1) + (weights * self.drift).sum(axis=1) ** 2

    def draw(self, paths: int, random: np.random.Generator) -> np.ndarray:
        """Return a row for each path, of a standard normal error for each point."""
        errors = _convolve(random.normal(size=(paths, *self.psi.shape)), self.psi)
        errors += random.normal(size=(paths, len(self.psi), 1)) * self.drift
        return errors[:, self.series, self.ahead] / self.relative_errors()


def _convolve(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the start of each row's convolution, as long as the rows are."""
    steps = left.shape[-1]
    size = 1 << (2 * steps - 1).bit_length()
    return np.fft.irfft(np.fft.rfft(left, size) * np.fft.rfft(right, size), size)[..., :steps]

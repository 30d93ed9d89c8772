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

    def running_variances(self, shock_sizes: np.ndarray, restarts: np.ndarray) -> np.ndarray:
        """Return `variance_of_sum` up to each point, from the last one at which a sum `restarts`."""
        weights, kept = np.zeros_like(self.psi), np.ones_like(self.psi)
        weights[self.series, self.ahead], kept[self.series, self.ahead] = shock_sizes, ~restarts
        reach, of_drift, variances = np.zeros_like(self.psi), np.zeros(len(self.psi)), np.empty_like(self.psi)
        for step in range(self.psi.shape[1]):
            shocks = reach[:, : step + 1]
            shocks[kept[:, step] == 0] = 0.0
            shocks += weights[:, step, None] * self.psi[:, step::-1]
            of_drift = of_drift * kept[:, step] + weights[:, step] * self.drift[:, step]
            variances[:, step] = np.einsum("ij,ij->i", shocks, shocks) + of_drift**2
        return variances[self.series, self.ahead]

    def errors(self, shocks: np.ndarray) -> np.ndarray:
        """Return a row for each path, of a standard normal error for each point.

        `shocks[path, series]` are standard normal: u first, and then an e for each step.
        """
        errors = _convolve(shocks[..., 1:], self.psi) + shocks[..., :1] * self.drift
        return errors[:, self.series, self.ahead] / self.relative_errors()


def _convolve(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the start of each row's convolution, as long as the rows are."""
    steps = left.shape[-1]
    size = 1 << (2 * steps - 1).bit_length()
    return np.fft.irfft(np.fft.rfft(left, size) * np.fft.rfft(right, size), size)[..., :steps]

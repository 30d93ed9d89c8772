"""The distribution of sums over consecutive steps, matched to the moments of the steps' own distributions.

With standard errors s and their correlation, a sum has the variance V. It then acts like k = (sum of s)^2 / V
independent steps: asymmetry fades with the root of k, and the tails lighten with k. A sum of one step is that step.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .correlation import ErrorCorrelation
from .forecast import ForecastDistribution
from .limits import Limits
from .zeros import demand_moments

_MOST_DEGREES = 30.0
_NORMAL_95 = 1.959963984540054


class Runs(NamedTuple):
    """Some consecutive steps of each series, from its first. A sum starts afresh at each one that `restarts`."""

    correlation: ErrorCorrelation
    restarts: np.ndarray

    def sum(self, values: np.ndarray | float) -> np.ndarray:
        """Return the running sum at each point."""
        series, ahead = self.correlation.series, self.correlation.ahead
        table = np.zeros((len(self.correlation.psi), self.correlation.psi.shape[1] + 1))
        table[series, ahead + 1] = values
        table = table.cumsum(axis=1)
        return table[series, ahead + 1] - table[series, ahead[self.restarts][np.cumsum(self.restarts) - 1]]

    def mean(self, values: np.ndarray | float, weights: np.ndarray) -> np.ndarray:
        """Return the running weighted mean; 0 while there is no weight."""
        return _ratio(self.sum(values * weights), self.sum(weights), 0.0)


def running_sums(steps: ForecastDistribution, runs: Runs, shared: Sequence[np.ndarray]) -> ForecastDistribution:
    """Return the distribution of the running sum at each point.

    Each of `shared` is a part of the standard errors that all steps have in common, with its sign.
    """
    mean, errors, count = runs.sum(steps.mean()), steps.standard_error(), runs.sum(1.0)
    own = np.sqrt(np.maximum(errors**2 - sum(part**2 for part in shared), 0.0))
    # A total's jump keeps the mean and the variance of its child's return, which all steps share.
    jump_mean, jump_variance = runs.sum(steps.jump_size * steps.jump_probability), runs.sum(steps.jump_error()) ** 2
    jump = _ratio(jump_mean**2, jump_mean**2 + jump_variance, 0.0)
    variance = runs.correlation.running_variances(own / runs.correlation.relative_errors(), runs.restarts)
    variance += sum(runs.sum(part) ** 2 for part in shared)
    independent = _ratio(runs.sum(errors) ** 2, variance, 1.0).clip(1.0, count)
    stop = steps.stop_probability  # the sum is zero if the series has not come back by its last step
    centre = mean / (1.0 - stop)
    of_stops = stop * (1.0 - stop) * centre**2 + jump_variance
    scale = np.sqrt(np.maximum(variance - of_stops, 0.0) / (1.0 - stop))
    offset, below, above = (runs.mean(each, errors) for each in _shape(steps))
    width, fading = (below + above) / 2.0, 1.0 / np.sqrt(independent)
    degrees = steps.degrees_of_freedom
    summed = ForecastDistribution(
        centre,
        scale,
        Limits(steps.limits.lower * count, steps.limits.upper * count, np.zeros(1, bool)),
        np.maximum(np.minimum(np.floor(degrees * independent), _MOST_DEGREES), degrees),
        offset * fading * scale,
        width + (below - width) * fading,
        width + (above - width) * fading,
        steps.pack_size,
        stop_probability=stop,
        jump_probability=jump,
        jump_size=_ratio(jump_mean, jump, 0.0),
        reports_median=1.0 if steps.median_shift is not None else steps.reports_median,
    )
    return _with_demand(summed, steps, runs, independent) if np.any(steps.demand_size) else summed


def _shape(steps: ForecastDistribution) -> list[np.ndarray]:
    """Return each step's median less its mean, and its spread below and above, all in its standard errors."""
    shift = steps.median_offset if steps.median_shift is None else steps.median_shift
    ones = np.ones(len(steps.scale))
    shape = [_ratio(shift * ones, steps.scale, 0.0), steps.spread_below * ones, steps.spread_above * ones]
    if not steps.limits.transformed.any():
        return shape
    median, (low, high) = steps.quantile(0.5), steps.central_interval(0.95)
    distances = (median - steps.mean(), (median - low) / _NORMAL_95, (high - median) / _NORMAL_95)
    return [
        np.where(steps.limits.transformed, _ratio(distance, steps.standard_error(), 0.0), own)
        for distance, own in zip(distances, shape, strict=True)
    ]


def _with_demand(
    summed: ForecastDistribution, steps: ForecastDistribution, runs: Runs, independent: np.ndarray
) -> ForecastDistribution:
    """Give the sums of intermittent demand the probability of any demand in independent steps, and a size to match."""
    applies, count = (steps.demand_size > 0) & (steps.scale > 0), runs.sum(1.0)
    size = np.where(steps.demand_size > 0, steps.demand_size, 1.0)
    chance, means, variances = demand_moments(steps.centre, size, steps.demand_variation, steps.pack_size)
    running = (1.0 - steps.stop_probability) * np.ones(len(count))  # of being back, if it is by the sum's end
    none = np.exp(runs.sum(np.log1p(-chance) * running) / running)
    mean = runs.sum(means * running) / running
    variance = runs.sum(np.sqrt(variances * running)) ** 2 / running / independent
    size = np.maximum(mean / (1.0 - none), steps.pack_size)
    spread = np.sqrt(np.maximum((variance + mean**2) / (1.0 - none) - size**2, 0.0))
    return replace(
        summed,
        demand_size=size * applies,
        demand_variation=spread / (size - steps.pack_size / 2.0),
        summed_steps=count,
    )


def _ratio(numerator: np.ndarray, denominator: np.ndarray, default: float) -> np.ndarray:
    return np.divide(numerator, denominator, out=np.full(len(numerator), default), where=denominator > 0)

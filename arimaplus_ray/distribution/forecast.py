"""The one object that intervals, quantiles, anomaly probabilities and sample paths come from."""

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from arimaplus_registry.forks import cached_property

from .correlation import ErrorCorrelation
from .draws import uniform_draws
from .limits import Limited, Limits
from .packs import Rounded
from .protocol import Distribution, Numbers, Probabilities
from .student import TwoPieceT
from .zeros import EXTREME_SHARE, WithJump, ZeroInflated, intermittent_demand

_HOLDS_THE_MEAN = 0.8 - 1e-9  # an interval of this level or more is widened to hold the mean


@dataclass(frozen=True)
class ForecastDistribution:
    """The distributions of some points. Parameters are on the fitted scale, and answers in the data's units.

    While its series runs, a point follows a two-piece t, rounded to packs and held within the limits. Where
    `demand_size` is above 0, intermittent demand of the same mean takes the t's place. With `stop_probability`, the
    series is not running, and the point is zero. A total has a jump in place of that, for a child that may come back.
    """

    centre: np.ndarray  # the mean, if the series is running
    scale: np.ndarray  # the standard error, likewise
    limits: Limits
    degrees_of_freedom: Numbers = 0.0
    median_offset: Numbers = 0.0  # the median less the mean
    spread_below: Numbers = 1.0  # in scales
    spread_above: Numbers = 1.0
    pack_size: Numbers = 0.0
    demand_size: Numbers = 0.0
    demand_variation: Numbers = 0.0
    stop_probability: Numbers = 0.0
    reports_median: Numbers = 0.0  # where not 0, the point forecast is the median
    median_shift: np.ndarray | None = None  # if given, the median is the centre plus this, whatever the shape says
    corrects_transform: bool = False  # whether the mean allows for the curvature of the limits' transform
    jump_probability: Numbers = 0.0
    jump_size: Numbers = 0.0
    summed_steps: Numbers = 1.0

    def mean(self) -> np.ndarray:
        """Return the mean. What a limit clips off does not move it, unless it lies beyond the limit itself."""
        mean = self.limits.apply(self.centre)
        if self.corrects_transform and self.limits.transformed.any():
            # Gauss-Hermite quadrature on three points.
            below, above = (self.limits.apply(self.centre + side * math.sqrt(3.0) * self.scale) for side in (-1, 1))
            mean = np.where(self.limits.transformed, (below + 4.0 * mean + above) / 6.0, mean)
        return mean * (1.0 - self.stop_probability)

    def point_forecast(self) -> np.ndarray:
        """Return the mean or the median, as the model was asked to."""
        if self.median_shift is not None:
            return self.limits.apply(self.centre + self.median_shift)
        return np.where(self.reports_median, self.quantile(0.5), self.mean()) if self._has_medians else self.mean()

    def standard_error(self) -> np.ndarray:
        """Return the standard error. For a transformed series, that is half the width of centre ± scale."""
        limits, errors, stop = self.limits, self.scale, self.stop_probability
        if limits.transformed.any():
            width = limits.to_data_scale(self.centre + errors) - limits.to_data_scale(self.centre - errors)
            errors = np.where(limits.transformed, width / 2.0, errors)
        if not (np.any(stop) or np.any(self.jump_size)):
            return errors
        return np.hypot(np.sqrt(1.0 - stop) * errors, self.stop_error())

    def stop_error(self) -> np.ndarray:
        """Return the part of the standard error that is due to a possible stop, of the series or of a total's child."""
        stop = self.stop_probability
        return self.limits.apply(self.centre) * np.sqrt(stop * (1.0 - stop)) + self.jump_error()

    def jump_error(self) -> Numbers:
        """Return the standard deviation of a total's jump."""
        return self.jump_size * np.sqrt(self.jump_probability * (1.0 - self.jump_probability))

    def cdf(self, values: np.ndarray) -> Probabilities:
        """See `Distribution`."""
        below, at_most = self._in_range(self._base).cdf(values)
        for points, own in self._exceptions:
            below[points], at_most[points] = own.cdf(values[points])
        return Probabilities(below, at_most)

    def quantile(self, share: Numbers) -> np.ndarray:
        """See `Distribution`."""
        share = np.clip(share, EXTREME_SHARE, 1.0 - EXTREME_SHARE)
        values = self._in_range(self._base).quantile(share)
        for points, own in self._exceptions:
            values[points] = own.quantile(_at(share, points, len(values)))
        if self.median_shift is None:
            return values
        median = self.point_forecast()
        return np.select([share < 0.5, share > 0.5], [np.minimum(values, median), np.maximum(values, median)], median)

    def central_interval(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the central interval that holds at least `level`. Anomalies are the values outside it."""
        return self.quantile((1.0 - level) / 2.0), self.quantile((1.0 + level) / 2.0)

    def interval(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the `central_interval`; from a level of 80%, widened to hold the mean."""
        lower, upper = self.central_interval(level)
        if level < _HOLDS_THE_MEAN:
            return lower, upper
        mean = self.mean()
        return np.minimum(lower, mean), np.maximum(upper, mean)

    def anomaly_probability(self, values: np.ndarray) -> np.ndarray:
        """Return the level of the widest central interval that misses each value: 1 - 2 min(P(X <= x), P(X >= x))."""
        below, at_most = self.cdf(values)
        return np.maximum(np.maximum(2.0 * below - 1.0, 1.0 - 2.0 * at_most), 0.0)

    def sample(self, correlation: ErrorCorrelation, paths: int, labels: np.ndarray) -> np.ndarray:
        """Return a row for each path, by a Gaussian copula. A stopped series or child that comes back stays for good.

        Each series' label is a whole number that seeds its draws.
        """
        from scipy.special import ndtr, ndtri

        count = len(self.centre)
        draws = uniform_draws(labels[:, None], np.arange(paths)[:, None, None], np.arange(correlation.psi.shape[1] + 2))
        shares = ndtr(correlation.errors(ndtri(draws[..., 1:])))
        returns = draws[:, correlation.series, 0]
        centres = self.centre + self.jump_size * ((1.0 - returns <= self.jump_probability) - self.jump_probability)
        running = self.at(np.tile(np.arange(count), paths), centre=centres.ravel(), stop_probability=0.0, jump_size=0.0)
        return running.quantile(shares.ravel()).reshape(paths, count) * (returns >= self.stop_probability) + 0.0

    @property
    def _has_medians(self) -> bool:
        return bool(np.any(self.reports_median))

    @property
    def _base(self) -> Distribution:
        below, above = self.scale * self.spread_below, self.scale * self.spread_above
        return TwoPieceT(self.centre + self.median_offset, below, above, self.degrees_of_freedom)

    def _in_range(self, base: Distribution) -> Distribution:
        return Limited(Rounded(base, self.pack_size) if np.any(self.pack_size) else base, self.limits)

    @cached_property
    def _exceptions(self) -> list[tuple[np.ndarray, Distribution]]:
        """The points that have zeros or a jump, and their distributions. A later entry overrides an earlier one."""
        found: list[tuple[np.ndarray, Distribution]] = []
        if np.any(self.demand_size):
            own = self.at(points := np.flatnonzero((self.demand_size > 0) & (self.scale > 0)))
            demand = intermittent_demand(
                own.centre, own.demand_size, own.demand_variation, own.pack_size, own.summed_steps
            )
            found.append((points, Limited(demand, own.limits)))
        if isinstance(self.jump_size, np.ndarray) and (points := np.flatnonzero(self.jump_size)).size:
            own, jump = self.at(points), (np.asarray(self.jump_probability)[points], self.jump_size[points])
            found.append((points, own._in_range(WithJump(own._base, *jump))))
        if isinstance(self.stop_probability, np.ndarray) and (points := np.flatnonzero(self.stop_probability)).size:
            running = self.at(points, stop_probability=0.0)
            found.append((points, ZeroInflated(running, self.stop_probability[points])))
        return found

    def at(self, points: np.ndarray, **changes: Any) -> "ForecastDistribution":
        """Return the distribution of some of the points."""
        count = len(self.centre)
        parameters = {field.name: _at(getattr(self, field.name), points, count) for field in fields(self)}
        parameters["limits"] = Limits(*(_at(values, points, count) for values in self.limits))
        return ForecastDistribution(**parameters | changes)


def _at(parameter: Any, points: np.ndarray, count: int) -> Any:
    """Return a parameter at some of `count` points. One value for all stays as it is."""
    return parameter[points] if isinstance(parameter, np.ndarray) and parameter.size == count else parameter

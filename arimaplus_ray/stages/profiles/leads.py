"""Fit the direct regression for one lead time, and compare it with the trend model on the same past forecasts."""

import math
from typing import NamedTuple

import numpy as np

from ...distribution.student import MIN_ERROR_SCALE
from ...kernels.exponentials import logarithms
from ...kernels.jit import Record, kernel
from ...kernels.lanes import LANES, lane_of, larger, load_from, save_at, size_of, spread
from ...kernels.numerics import dot, filled, mean, mean_size, quantile
from ..uncertainty.noise import multiplier_at, refine
from ..uncertainty.shape import median_offset
from .features import LEVELS, PRIOR, SHAPES, Features, read_features
from .median_regression import WIDTH, fit_median

LEAD_RATIO = 3.0  # models are fitted 1, 3, 9, ... steps ahead, each on the leads nearest to it
TAIL_LEADS = 3  # the leads that every horizon fits, which decide how heavy the tails are
FEATURES = LEVELS + SHAPES
_FEWEST_SAMPLES, _MOST_SAMPLES = 150, 500
_PENALTY = 5.0  # in independent samples
_OVERLAP = 0.75  # samples of lead h overlap so much that h to this power of them count as one
_CARRIED = 0.5  # how much of one lead's departure from the prior is the next lead's prior
_ODDS, _SHARPNESS = 2.5, 8.0  # regression's share = odds / (odds + (its error / the trend's) ^ sharpness)
_OPTIMISM = 1.5  # the regression's in-sample error is multiplied by 1 + this / independent cases
_EXTRAPOLATION_LIMIT = 2.0  # a level feature beyond this multiple of its largest sampled size counts as extrapolation
_PAIRS, _USUAL_PERSISTENCE = 64, 0.5
_GOLDEN, _PLASTIC = 0.6180339887498949, 0.7548776662466927  # their multiples spread evenly, and need no seed

# What was learnt for one lead. The sizes of errors are for today's volatility, without factor and multiplier.
LEAD = np.dtype(
    [
        ("weights", np.float64, (FEATURES,)),
        ("share", np.float64),  # of the regression in the forecast
        ("cases", np.float64),  # how many forecasts of this lead fit into the history without overlap
        ("median_offset", np.float64),  # the median error less the mean
        ("below", np.float64),  # from the first decile to the median
        ("above", np.float64),  # from the median to the ninth decile
        ("outer", np.float64),  # the width of the central 95%
    ]
)


class History(NamedTuple):
    """One series' history, and the trend model's errors on it. `factor` and `groups` cover the future too."""

    values: np.ndarray
    observed: np.ndarray
    outliers: np.ndarray  # which `values` no longer hold, but the future may
    first_origin: int
    shocks: np.ndarray  # the trend model's one-step errors
    response: np.ndarray  # its psi weights, last first
    factor: np.ndarray
    steps: np.ndarray  # the level shifts that are in `values`, but were removed for the trend model
    groups: np.ndarray  # see `noise.group_points`
    volatility: np.ndarray  # see `relative_volatility`


@kernel
def _persistence(features: Features) -> float:
    """Return the slope of log volatility on its own value a few cycles earlier, shrunk towards 0.5."""
    volatility, sizes = features.volatility, np.empty(2 * _PAIRS)
    lag = min(3 * max(features.first.period, 10), volatility.size // 3)
    for k in range(_PAIRS):
        for side in range(2):
            t = (volatility.size - 1 - lag) * k // (_PAIRS - 1) + side * lag
            sizes[side * _PAIRS + k] = volatility[t] + MIN_ERROR_SCALE * volatility[-1]
    logs = logarithms(sizes, 1e-300)
    earlier, centre = logs[:_PAIRS], mean(logs[:_PAIRS])
    for k in range(_PAIRS):
        earlier[k] -= centre
    slope = (dot(earlier, logs[_PAIRS:]) + _USUAL_PERSISTENCE / 2.0) / (dot(earlier, earlier) + 0.5)
    return min(max(slope, 0.0), 1.0)


@kernel
def relative_volatility(features: Features) -> np.ndarray:
    """Return the error scale at each past origin: (its volatility / the latest volatility) ^ persistence."""
    floor, root = MIN_ERROR_SCALE * features.volatility[-1] + 1e-300, np.empty(features.volatility.size)
    for t in range(root.size):
        root[t] = (features.volatility[t] + floor) / (features.volatility[-1] + floor)
    # The power is rounded to sixteenths, since four square roots take far less time than `**`.
    result, power = filled(root.size, 1.0), round(16.0 * _persistence(features))
    for bit in (16, 8, 4, 2, 1):
        for t in range(root.size if power & bit else 0):
            result[t] *= root[t]
        for t in range(root.size if power % bit else 0):
            root[t] = math.sqrt(root[t])
    return result


@kernel
def _sample_origins(history: History, lead: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a sample of origins and observed targets about `lead` apart, denser towards the history's end."""
    n = history.values.size
    room, size = n - history.first_origin, min(max(n // 3, _FEWEST_SAMPLES), _MOST_SAMPLES)
    shortest, longest = lead / math.sqrt(LEAD_RATIO), min(lead * math.sqrt(LEAD_RATIO), room / 2.0)
    origins, targets, count = np.empty(size, np.int64), np.empty(size, np.int64), 0
    for k in range(size if longest >= shortest else 0):
        far, shift = k * _PLASTIC - int(k * _PLASTIC), k * _GOLDEN - int(k * _GOLDEN)
        ahead, back = 1 if lead == 1.0 else int(shortest + (longest - shortest) * far**2 + 0.5), (k + shift) / size
        targets[count] = n - 1 - int(back * math.sqrt(back) * (room - ahead))
        origins[count] = targets[count] - ahead
        count += history.observed[targets[count]]
    count = count if 3 * count >= size else 0
    return origins[:count], targets[:count]


@kernel
def _trend_errors(history: History, origins: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Return the errors that the trend model would have made, which follow from its shocks and its psi weights."""
    errors, response = np.empty(origins.size), history.response
    for k in range(origins.size):
        origin, target = origins[k], targets[k]
        carried = dot(response[response.size - (target - origin) :], history.shocks[origin + 1 :])
        errors[k] = carried * history.factor[target] + history.steps[target] - history.steps[origin]
    return errors


@kernel
def _samples(features: Features, history: History, origins: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Return a row for each sample, as `fit_median` takes them."""
    samples = np.empty((origins.size, WIDTH))
    for k in range(origins.size):
        save_at(samples[k], LANES, 0.0)
        read_features(features, origins[k], targets[k], samples[k])
        samples[k, FEATURES] = history.values[targets[k]] - features.base[origins[k]]
    return samples


@kernel
def _regress(features: Features, history: History, samples: np.ndarray, lead: float, weights: np.ndarray) -> np.ndarray:
    """Fit the weights by median regression, shrunk towards their prior, and return the residuals."""
    room, penalties = history.values.size - history.first_origin, np.empty(FEATURES)
    # Each cycle shows a shape afresh, however far ahead.
    of_levels, of_shapes = lead**_OVERLAP, min(lead, features.first.period) ** _OVERLAP
    for j in range(FEATURES):
        penalties[j] = _PENALTY / min(samples.shape[0], room / (of_levels if j < LEVELS else of_shapes))
    return fit_median(samples, penalties, weights)


@kernel
def _extrapolation(features: Features, samples: np.ndarray, weights: np.ndarray) -> float:
    """Return how much of the forecast comes from level features that lie far outside their range in the sample.

    After a change without precedent, the regression would lead back to the old level on no evidence.
    """
    front = back = spread(0.0)
    for k in range(samples.shape[0]):
        sample = samples[k]
        front, back = larger(front, size_of(load_from(sample, 0))), larger(back, size_of(load_from(sample, LANES)))
    total = 0.0
    for j in range(LEVELS):
        largest = lane_of(front if j < LANES else back, j % LANES)
        total += abs(weights[j]) * max(abs(features.levels[-1, j]) - _EXTRAPOLATION_LIMIT * largest, 0.0)
    return total


@kernel
def _set_error_quantiles(errors: np.ndarray, lead: float, fitted: Record) -> None:
    median = quantile(errors, 0.5, False)
    fitted.below, fitted.above = median - quantile(errors, 0.1, False), quantile(errors, 0.9, False) - median
    if lead < LEAD_RATIO**TAIL_LEADS:
        fitted.outer = quantile(errors, 0.975, False) - quantile(errors, 0.025, False)


@kernel
def fit_lead(features: Features, history: History, lead: float, fitted: Record, multipliers: np.ndarray) -> bool:
    """Fill in `fitted` for one lead, and refine the noise `multipliers`; return False if the history is too short."""
    origins, targets = _sample_origins(history, lead)
    if origins.size == 0:
        return False
    for j in range(FEATURES):
        fitted.weights[j] = PRIOR[j] + _CARRIED * (lead > 1.0) * (fitted.weights[j] - PRIOR[j])
    samples = _samples(features, history, origins, targets)
    errors = _regress(features, history, samples, lead, fitted.weights[:])
    trend_errors = _trend_errors(history, origins, targets)
    fitted.cases = (history.values.size - history.first_origin) / lead
    expected = mean_size(errors) * (1.0 + _OPTIMISM / fitted.cases)
    ratio = (expected + _extrapolation(features, samples, fitted.weights[:])) / mean_size(trend_errors)
    fitted.share = _ODDS / (_ODDS + ratio**_SHARPNESS) if ratio < 1e3 else 0.0

    outliers, scaled = np.empty(errors.size), np.empty(errors.size)
    for k in range(errors.size):
        unit = 1.0 / (history.volatility[origins[k]] * history.factor[targets[k]])
        errors[k] = (fitted.share * errors[k] + (1.0 - fitted.share) * trend_errors[k]) * unit
        outliers[k] = history.outliers[targets[k]] * unit
    refine(history.groups, targets, errors, multipliers)
    for k in range(errors.size):
        unit = 1.0 / multiplier_at(history.groups, multipliers, targets[k])
        calm = min(history.volatility[origins[k]], 1.0)  # scaled-up errors must not move the median
        scaled[k], errors[k] = errors[k] * unit * calm, (errors[k] + outliers[k]) * unit
    fitted.median_offset = median_offset(scaled, min(fitted.cases * min(lead, features.first.period), scaled.size))
    _set_error_quantiles(errors, lead, fitted)
    return True

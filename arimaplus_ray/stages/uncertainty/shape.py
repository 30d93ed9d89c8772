"""The shape of a series' one-step errors: their median, their skew and their tails."""

import math
from typing import NamedTuple

import numpy as np

from ...distribution.student import degrees_of_freedom_for
from ...kernels.jit import kernel, reduction
from ...kernels.numerics import dot, mean, quantile
from ..evidence import EXPECTED_Z, RECENT

MOST_SKEW = 0.9
_SUMMED_STEPS, _FEWEST_SUMS = 14, 8
_LARGEST_ERROR = 6.0  # in standard deviations
NORMAL_TAIL_RATIO = 1.53  # of the widths of the normal's 95% and 80% intervals
_MEDIAN_VARIANCE = 0.57  # the sampling variance of the median less the mean, times the number of normal errors
_TAIL_ERROR = 1.55  # the standard error of a tail ratio, times the root of the count; a skew's or a width's is about 1


class ErrorShapes(NamedTuple):
    """For each series: the median less the mean, the skew, Student's degrees of freedom (0 for the normal), and
    the factor by which outliers widen the 95% interval. `persistence` is the share of the variance that lasts.

    With the deciles q1, q5 and q9, skew = (q9 + q1 - 2 q5) / (q9 - q1).
    """

    median_offset: np.ndarray
    skew: np.ndarray
    degrees_of_freedom: np.ndarray
    widening: np.ndarray
    persistence: np.ndarray


@reduction
def median_offset(errors: np.ndarray, independent: float) -> float:
    """Return the median less the mean, shrunk by its sampling variance in so many `independent` errors."""
    centre, variance, share = mean(errors), 0.0, 1.0 / errors.size
    for t in range(errors.size):
        variance += (errors[t] - centre) ** 2 * share
    offset = quantile(errors, 0.5, False) - centre
    return offset * max(1.0 - _MEDIAN_VARIANCE * variance / independent / (offset * offset), 0.0) if offset else 0.0


@kernel
def _persistence(errors: np.ndarray) -> float:
    """Return the v for which past sums of h errors have the variance h + h (h - 1) v, in that of one error."""
    span = min(_SUMMED_STEPS, errors.size // _FEWEST_SUMS)
    limit = _LARGEST_ERROR * math.sqrt(dot(errors, errors) / errors.size)
    if span < 2 or limit == 0.0:
        return 0.0
    total = squares = summed_squares = 0.0
    for t in range(errors.size):
        error = min(max(errors[t], -limit), limit)
        total += error - (min(max(errors[t - span], -limit), limit) if t >= span else 0.0)
        squares, summed_squares = squares + error**2, summed_squares + total**2 * (t >= span - 1)
    ratio = summed_squares / (errors.size - span + 1) / (squares / errors.size)
    return max(ratio - span, 0.0) / (span * (span - 1))


@kernel
def _measure(starts: np.ndarray, ends: np.ndarray, residuals: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return the residuals' `median_offset`, and the errors' skew, tail ratio, 95% width and `_persistence`."""
    found = np.zeros((5, starts.size))
    for i in range(starts.size):
        own = errors[starts[i] : ends[i]]
        found[0, i] = median_offset(residuals[starts[i] : ends[i]], float(own.size))
        found[4, i] = _persistence(own)
        low, median, high = quantile(own, 0.1, False), quantile(own, 0.5, False), quantile(own, 0.9, False)
        if high > low:
            outer = min(max(0.025, 3.0 / own.size), 0.1)  # one or two outliers are not a heavy tail
            found[1, i] = (high + low - 2.0 * median) / (high - low)
            found[3, i] = quantile(own, 1.0 - outer, False) - quantile(own, outer, False)
            found[2, i] = found[3, i] / (high - low)
    return found


def error_shapes(
    starts: np.ndarray, lengths: np.ndarray, sigma: np.ndarray, residuals: np.ndarray, outliers: np.ndarray
) -> ErrorShapes:
    """Return the `ErrorShapes` of the recent residuals. Outliers count for the skew and tails, as they will recur."""
    counts, ends = np.minimum(lengths, RECENT), starts + lengths
    offsets, skews, ratios, widths, persistence = _measure(ends - counts + 1, ends, residuals, residuals + outliers)
    skews = shrunk_skew(skews, counts).clip(-MOST_SKEW, MOST_SKEW)
    usual = NORMAL_TAIL_RATIO + skews**2  # between a gamma's and a log-normal's of that skew
    ratios = usual + _shrunk(np.maximum(ratios - usual, 0.0), _TAIL_ERROR, counts)
    excess = np.divide(widths, 2.0 * 1.96 * sigma, out=np.ones(len(sigma)), where=sigma > 0) - 1.0
    widening = 1.0 + _shrunk(np.maximum(excess, 0.0), 1.0, counts)
    return ErrorShapes(offsets, skews, degrees_of_freedom_for(ratios, 0.975, 0.9), widening, persistence)


def shrunk_skew(skews: np.ndarray, independent: np.ndarray) -> np.ndarray:
    """Shrink skews that were measured on so many `independent` errors."""
    return _shrunk(skews, 1.0, independent)


def _shrunk(estimates: np.ndarray, error: float, counts: np.ndarray) -> np.ndarray:
    """Return James and Stein's estimate * max(1 - (2 error)^2 / (count * estimate^2), 0)."""
    return estimates * np.maximum(1.0 - (EXPECTED_Z * error) ** 2 / np.maximum(counts * estimates**2, 1e-300), 0.0)

"""Score the series that a user should review.

The mean of a series' last few values is held against the level before them, with the seasons, holidays and
covariates allowed for. The gap is measured in the gaps of that kind that the series has had before. So is the gap
between the forecast and the recent past.
"""

import math
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...components import TREND
from ...distribution.limits import Limits
from ...kernels.jit import kernel, reduction
from ...model.derived.priority import priority
from ...plots.numbers import short_number
from ...stages.combination import Forecast
from ...stages.evidence import RECENT
from ...stages.regression.stage import Regression
from ...stages.state import State
from .stage_inputs import Prepared

_WINDOWS = (1, 2, 4, 7, 14, 28)
_LEVEL_POINTS = 21  # beyond a window's own length, from which the level before it is taken, if the history is long
_FEWEST_GAPS = 5
_LEAST_GAP = 0.01  # of the level; no usual gap is smaller, so that a trifle is never a surprise
_SURPRISING = 2.5  # times the usual gap, which scores 1
_FILLED_SHARE, _MOSTLY_FILLED = 0.3, "Much of its history had to be filled in."
_LOWEST_SCORE = 1e-9  # which such a series gets, so that it comes after every surprise


class Gaps(NamedTuple):
    """A row for each series, with a column for each window at the history's end, and then at the forecast's."""

    surprise: np.ndarray
    mean: np.ndarray
    expected: np.ndarray


@kernel
def _gap(mean: float, expected: float, is_amount: bool) -> float:
    """Amounts are compared by their roots, so that a fall to zero counts as much as a large rise."""
    return math.sqrt(max(mean, 0.0)) - math.sqrt(max(expected, 0.0)) if is_amount else mean - expected


@kernel
def _window(sums: np.ndarray, end: int, points: int, level_end: int, more: int) -> tuple[float, float]:
    """Return the mean of some points, and what the level of `more` points than that, up to `level_end`, makes of them.

    The rows of `sums` are running sums of the values, and of all that is known of them but the level.
    """
    first, share = level_end - points - more, 1.0 / points
    level = (sums[0, level_end] - sums[0, first] - sums[1, level_end] + sums[1, first]) * (1.0 / (points + more))
    return (sums[0, end] - sums[0, end - points]) * share, level + (sums[1, end] - sums[1, end - points]) * share


@reduction
def _usual_gap(sums: np.ndarray, last: int, points: int, more: int, is_amount: bool) -> float:
    """Return the root mean square of the gaps that end by `last`, widened if they are few; infinity if too few."""
    squares, first = 0.0, 2 * points + more
    count = last + 1 - first
    for end in range(first, last + 1):
        mean, expected = _window(sums, end, points, end - points, more)
        squares += _gap(mean, expected, is_amount) ** 2
    if count <= (_FEWEST_GAPS - 1) * ((points + 2) // 3):  # windows count as distinct a third of their length apart
        return math.inf
    least = _LEAST_GAP * abs(_gap(sums[0, last] / last, 0.0, is_amount)) + 1e-300
    return max(math.sqrt(squares / count) * (1.0 + 3.0 * points / (last - first)), least)


@kernel
def recent_gaps(offsets: np.ndarray, lengths: np.ndarray, values: np.ndarray, known: np.ndarray) -> Gaps:
    """`values` are each history and then its forecast, and `known` is what the calendar and covariates add to them."""
    shape = lengths.size, 2 * len(_WINDOWS)
    found = Gaps(np.zeros(shape), np.zeros(shape), np.zeros(shape))
    for i in range(lengths.size):
        n = min(lengths[i], RECENT)
        more = min(n // 4, _LEVEL_POINTS)
        start = offsets[i] + lengths[i] - n
        span, is_amount = offsets[i + 1] - start, True
        sums, total, known_total = np.zeros((2, span + 1)), 0.0, 0.0
        for t in range(span):
            total, known_total = total + values[start + t], known_total + known[start + t]
            sums[0, t + 1], sums[1, t + 1] = total, known_total
            is_amount &= t >= n or values[start + t] >= 0.0
        for k, points in enumerate(_WINDOWS):
            if 3 * points + more > n:
                break
            usual = _usual_gap(sums, n - points, points, more, is_amount)
            for side in range(1 + (points <= span - n)):
                end, at = span if side else n, side * len(_WINDOWS) + k
                mean, expected = _window(sums, end, points, min(end - points, n), more)
                found.surprise[i, at] = abs(_gap(mean, expected, is_amount)) / (usual * max((end - n) / points, 1.0))
                found.mean[i, at], found.expected[i, at] = mean, max(expected, 0.0) if is_amount else expected
    return found


@kernel
def final_gaps(offsets: np.ndarray, lengths: np.ndarray, filled: np.ndarray) -> np.ndarray:
    """Return how many points at the end of each history were filled in."""
    gaps = np.zeros(lengths.size, np.int64)
    for i in range(lengths.size):
        while gaps[i] < lengths[i] - 1 and filled[offsets[i] + lengths[i] - 1 - gaps[i]]:
            gaps[i] += 1
    return gaps


def concern_columns(prepared: Prepared, state: State) -> dict[str, object]:
    """Return each series' most serious warning, if it has one, and its `priority`."""
    offsets, (expected, data), regression = state.batch.offsets, state[Forecast], state.get(Regression)
    known = expected - state.parts[TREND].values
    if regression:
        known += regression.attributions.sum(axis=0)
    if state[Limits].transformed.any():
        known = known * state.by_point(~state[Limits].transformed)
    gaps, points = recent_gaps(offsets, prepared.lengths, data, known), np.tile(_WINDOWS, 2)
    surprise = gaps.surprise / _SURPRISING
    scores = np.nan_to_num(priority(surprise, np.abs(gaps.mean - gaps.expected), points)) * (surprise >= 1.0)
    filled = np.add.reduceat(prepared.filled, offsets[:-1], dtype=np.int64) - (np.diff(offsets) - prepared.lengths)
    reasons = np.array([None, _MOSTLY_FILLED])[(filled > _FILLED_SHARE * prepared.lengths).astype(int)]
    for series in np.flatnonzero(scores.any(axis=1)):
        at = int(scores[series].argmax())
        reasons[series] = _reason(at, gaps.mean[series, at], gaps.expected[series, at])
    return {
        "concern": pa.array(reasons, pa.string()),
        "concern_score": np.maximum(scores.max(axis=1), _LOWEST_SCORE),
        "final_gap": final_gaps(offsets, prepared.lengths, prepared.filled),
    }


def _reason(window: int, mean: float, expected: float) -> str:
    found, usual = short_number(mean), short_number(expected)
    if window >= len(_WINDOWS):
        return f"Its forecast ends at {found}, where its recent values suggest {usual}."
    values = f"last {_WINDOWS[window]} values {'average' if mean else 'are'}" if window else "last value is"
    return f"Its {values} {found}, where about {usual} was expected."

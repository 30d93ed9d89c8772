"""Small array routines that several stages share, written as plain loops because those compile fastest."""

import math

import numpy as np
from numpy import int32  # SIMD can turn these into floats, but on most processors not 64-bit integers

from .jit import kernel, reduction
from .lanes import LANES, exceeds, lane_of, larger, load_from, save_at, save_between, size_of, spread

ROUNDING = 1e-13  # variation below this share of a series' magnitude is floating-point noise
_SHORT_WINDOW = 4  # up to which adding afresh is quicker than a running total
_FEW, _MOST_COUNTS = 24, 8  # a quantile is selected from this few values, or after this many counts


@reduction
def dot(left: np.ndarray, right: np.ndarray) -> float:
    """Return the inner product over the length of `left`."""
    result = 0.0
    for i in range(left.size):
        result += left[i] * right[i]
    return result


@reduction
def mean(values: np.ndarray) -> float:
    """Return the arithmetic mean."""
    total = 0.0
    for i in range(values.size):
        total += values[i]
    return total / values.size


@reduction
def mean_size(values: np.ndarray) -> float:
    """Return the mean absolute value."""
    total = 0.0
    for i in range(values.size):
        total += abs(values[i])
    return total / values.size


@kernel
def magnitude(values: np.ndarray) -> float:
    """Return the largest absolute value, skipping NaN."""
    sizes, whole, largest = spread(0.0), values.size - values.size % LANES, 0.0
    for first in range(0, whole, LANES):
        sizes = larger(sizes, size_of(load_from(values, first)))
    for i in range(whole - LANES, values.size):
        size = lane_of(sizes, whole - 1 - i) if i < whole else abs(values[i])
        largest = size if size > largest else largest
    return largest


@kernel
def extremes(values: np.ndarray) -> tuple[float, float]:
    """Return the smallest and the largest value, skipping NaN; zeros of none."""
    whole, low, high = values.size - values.size % LANES, math.inf, -math.inf
    negated = highs = spread(-math.inf)
    for first in range(0, whole, LANES):
        some = load_from(values, first)
        negated, highs = larger(negated, 0.0 - some), larger(highs, some)
    for lane in range(LANES):
        low, high = min(low, 0.0 - lane_of(negated, lane)), max(high, lane_of(highs, lane))
    for i in range(whole, values.size):
        low, high = values[i] if values[i] < low else low, values[i] if values[i] > high else high
    return (low, high) if low <= high else (0.0, 0.0)


@kernel
def value_range(values: np.ndarray) -> float:
    """Return the largest value less the smallest, skipping NaN."""
    low, high = extremes(values)
    return high - low


@kernel
def filled(size: int, value: float) -> np.ndarray:
    """Return a new array that holds one value."""
    result = np.empty(size)
    for i in range(size):
        result[i] = value
    return result


@kernel
def assign(target: np.ndarray, source: np.ndarray) -> None:
    """Copy the start of `source` over all of `target`."""
    for i in range(target.size):
        target[i] = source[i]


@kernel
def copied(values: np.ndarray) -> np.ndarray:
    """Return a copy."""
    result = np.empty(values.size)
    assign(result, values)
    return result


@kernel
def add_scaled(target: np.ndarray, source: np.ndarray, factor: float) -> None:
    """Add `factor * source` to `target`, over the length of `target`."""
    for i in range(target.size):
        target[i] += factor * source[i]


@kernel
def minus(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return `left - right` over the length of `left`."""
    result = np.empty(left.size)
    for i in range(left.size):
        result[i] = left[i] - right[i]
    return result


@kernel
def select(values: np.ndarray, rank: int) -> float:
    """Return the value that sorting would put at `rank`, reordering `values`. They hold no NaN."""
    low, high = 0, values.size
    while high - low > 1:
        a, b, c = values[low], values[(low + high) // 2], values[high - 1]
        pivot = max(min(a, b), min(max(a, b), c))
        # Partitions without branches: on noise, mispredicted comparisons would cost more than the swaps.
        below = low
        for i in range(low, high):
            value = values[i]
            values[i] = values[below]
            values[below] = value
            below += value < pivot
        if rank < below:
            high = below
            continue
        through = below
        for i in range(below, high):
            value = values[i]
            values[i] = values[through]
            values[through] = value
            through += not value > pivot
        if rank < through:
            return pivot
        low = through
    return values[rank]


@kernel
def _select_of_few(values: np.ndarray, count: int, rank: int) -> float:
    """Do as `select` with the first `count` values, by counting what lies below each. `LANES` more are scratch."""
    for i in range(count, count + LANES):
        values[i] = math.inf
    found = -math.inf
    for first in range(0, count, LANES):
        some, below = load_from(values, first), spread(0.0)
        for i in range(count):
            below = below + exceeds(some, values[i])
        for lane in range(LANES):
            found = max(found, lane_of(some, lane) if lane_of(below, lane) <= rank else -math.inf)
    return found


@reduction
def _known_total(values: np.ndarray, absolute: bool, centre: float) -> tuple[int, float, float]:
    """Return how many values (or their sizes) are not NaN, their sum, and the sum of their distances from `centre`."""
    count, total, distance = 0, 0.0, 0.0
    for i in range(values.size):
        value = abs(values[i]) if absolute else values[i]
        known = not math.isnan(value)
        count += known
        total += value if known else 0.0
        distance += abs(value - centre) if known else 0.0
    return count, total, distance


@kernel
def _count_up_to(values: np.ndarray, absolute: bool, limit: float) -> int:
    count = 0
    for i in range(values.size):
        count += (abs(values[i]) if absolute else values[i]) <= limit
    return count


@kernel
def quantile(values: np.ndarray, share: float, absolute: bool) -> float:
    """Return the order statistic nearest to `share`, of the values or their sizes, skipping NaN; 0 of none.

    Counting is many times quicker than moving values, so a few counts close in on it before any is moved.
    """
    count, total, _ = _known_total(values, absolute, 0.0)
    if count == 0:
        return 0.0
    rank, guess = int(share * (count - 1) + 0.5), total / count
    low, high, below, through = math.nan, math.inf, 0, count  # it lies above `low`, and not above `high`
    spacing = 3.0 * _known_total(values, absolute, guess)[2] / count / count if count > _FEW else 0.0
    for _ in range(_MOST_COUNTS):
        if through - below <= _FEW or not math.isfinite(guess):
            break
        seen = _count_up_to(values, absolute, guess)
        if rank < seen <= through:
            high, through = guess, seen
        elif below <= seen <= rank:
            low, below = guess, seen
        # Aim a little past the rank, towards the further end, which will then most likely come close.
        margin = 0.4 * math.sqrt(through - below)
        aim = rank + 0.5 + (margin if 2 * rank < below + through else -margin)
        spacing = (high - low) / (through - below) if high - low < math.inf else 1.3 * spacing
        guess += (aim - seen) * spacing
    kept, count, whole = np.empty(through - below + LANES), 0, values.size - values.size % LANES
    for first in range(0, whole, LANES):
        some = load_from(values, first)
        count += save_between(kept, count, size_of(some) if absolute else some, low, high)
    for i in range(whole, values.size):
        kept[count] = value = abs(values[i]) if absolute else values[i]
        count += (value <= high) & (not value <= low)
    return _select_of_few(kept, count, rank - below) if count <= _FEW else select(kept[:count], rank - below)


@kernel
def robust_scale(errors: np.ndarray) -> float:
    """Estimate the standard deviation of centred errors from their 80th percentile.

    The usual median is zero as soon as half the errors are, which is common in counts and rounded readings.
    """
    return quantile(errors, 0.8, True) / 1.2816


@reduction
def fit_line(values: np.ndarray) -> tuple[float, float]:
    """Return the least-squares intercept at index 0 and slope, skipping NaN."""
    count = sum_t = sum_y = 0.0
    for t in range(values.size):
        known = not math.isnan(values[t])
        count += 1.0 if known else 0.0
        sum_t += float(int32(t)) if known else 0.0
        sum_y += values[t] if known else 0.0
    if count == 0.0:
        return 0.0, 0.0
    centre, level = sum_t / count, sum_y / count
    squares = joint = 0.0
    for t in range(values.size):
        known = not math.isnan(values[t])
        squares += (int32(t) - centre) ** 2 if known else 0.0
        joint += (int32(t) - centre) * (values[t] - level) if known else 0.0
    slope = joint / squares if squares > 0.0 else 0.0
    return level - slope * centre, slope


@kernel
def count_nan(values: np.ndarray) -> int:
    """Return how many values are NaN."""
    count = 0
    for t in range(values.size):
        count += math.isnan(values[t])
    return count


@kernel
def longest_gap(values: np.ndarray) -> int:
    """Return the length of the longest run of NaN."""
    longest = run = 0
    for t in range(values.size):
        run = run + 1 if math.isnan(values[t]) else 0
        longest = max(longest, run)
    return longest


@kernel
def bridge(values: np.ndarray) -> None:
    """Replace NaN in place: linearly inside, by the nearest value at the ends, by zero if nothing is known."""
    if count_nan(values) == 0:
        return
    last = -1
    for t in range(values.size):
        if not math.isnan(values[t]):
            for gap in range(last + 1, t):
                share = (gap - last) / (t - last)
                values[gap] = values[t] if last < 0 else values[last] + share * (values[t] - values[last])
            last = t
    for gap in range(last + 1, values.size):
        values[gap] = values[last] if last >= 0 else 0.0


@kernel
def moving_average(values: np.ndarray, window: int) -> np.ndarray:
    """Return the mean of each run of `window` values; the result is `window - 1` shorter."""
    result = np.empty(values.size - window + 1)
    share = 1.0 / window
    if window <= _SHORT_WINDOW and result.size >= LANES:
        for block in range(0, result.size, LANES):
            first = min(block, result.size - LANES)
            sums = load_from(values, first)
            for k in range(1, window):
                sums = sums + load_from(values, first + k)
            save_at(result, first, sums * share)
        return result
    total = mean(values[:window]) * window
    result[0] = total * share
    for t in range(1, result.size - 1, 2):  # two at a time, since each total waits for the one before
        now, then = values[t + window - 1] - values[t - 1], values[t + window] - values[t]
        result[t] = (total + now) * share
        total += now + then
        result[t + 1] = total * share
    if result.size % 2 == 0:
        result[-1] = (total + (values[-1] - values[result.size - 2])) * share
    return result


@kernel
def f_to_z(ratio: float, numerator_df: float, denominator_df: float) -> float:
    """Convert an F statistic to the normal score with the same tail, by Paulson's approximation."""
    a, b = 2.0 / (9.0 * numerator_df), 2.0 / (9.0 * denominator_df)
    root = min(ratio, 1e30) ** (1.0 / 3.0)
    return ((1.0 - b) * root - (1.0 - a)) / math.sqrt(b * root * root + a)


@kernel
def solve_positive(matrix: np.ndarray, vector: np.ndarray, size: int) -> bool:
    """Solve the leading `size` equations by Cholesky, in place; False if the matrix is not positive definite."""
    for i in range(size):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] = rest / matrix[j, j]
            elif rest > 0.0:
                matrix[i, i] = math.sqrt(rest)
            else:
                return False
    for i in range(size):
        for k in range(i):
            vector[i] -= matrix[i, k] * vector[k]
        vector[i] /= matrix[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            vector[i] -= matrix[k, i] * vector[k]
        vector[i] /= matrix[i, i]
    return True


@kernel
def ramp(value: float, low: float, high: float) -> float:
    """Return a weight that rises from 0 at `low` to 1 at `high`."""
    return min(max((value - low) / (high - low), 0.0), 1.0) if not math.isnan(value) else 0.0

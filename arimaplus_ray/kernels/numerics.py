"""Small array routines that several stages share, written as plain loops because those compile fastest."""

import math

import numpy as np

from .jit import kernel, reduction

ROUNDING = 1e-13  # variation below this share of a series' magnitude is floating-point noise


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
    largest = 0.0
    for i in range(values.size):
        if abs(values[i]) > largest:
            largest = abs(values[i])
    return largest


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
def quantile(values: np.ndarray, share: float, absolute: bool) -> float:
    """Return the order statistic nearest to `share`, of the values or their sizes, skipping NaN; 0 of none."""
    kept = np.empty(values.size)
    count = 0
    for i in range(values.size):
        kept[count] = abs(values[i]) if absolute else values[i]
        count += not math.isnan(values[i])
    return select(kept[:count], int(share * (count - 1) + 0.5)) if count else 0.0


@kernel
def robust_scale(errors: np.ndarray) -> float:
    """Estimate the standard deviation of centred errors from their 80th percentile.

    The usual median is zero as soon as half the errors are, which is common in counts and rounded readings.
    """
    return quantile(errors, 0.8, True) / 1.2816


@kernel
def fit_line(values: np.ndarray) -> tuple[float, float]:
    """Return the least-squares intercept at index 0 and slope, skipping NaN."""
    count = sum_t = sum_y = 0.0
    for t in range(values.size):
        if not math.isnan(values[t]):
            count += 1.0
            sum_t += t
            sum_y += values[t]
    if count == 0.0:
        return 0.0, 0.0
    centre, level = sum_t / count, sum_y / count
    spread = joint = 0.0
    for t in range(values.size):
        if not math.isnan(values[t]):
            spread += (t - centre) * (t - centre)
            joint += (t - centre) * (values[t] - level)
    slope = joint / spread if spread > 0.0 else 0.0
    return level - slope * centre, slope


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
    total = mean(values[:window]) * window
    share = 1.0 / window
    result[0] = total * share
    entering, later = values[window:], result[1:]
    for t in range(entering.size):
        total += entering[t] - values[t]
        later[t] = total * share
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

"""A stable sort and a binary search that compile quickly."""

import math

import numpy as np

from .jit import kernel


@kernel
def sorted_order(keys: np.ndarray, ties: np.ndarray) -> np.ndarray:
    """Return the order that sorts integer `keys`, and equal keys by `ties` with NaN last."""
    n = keys.size
    order, spare = np.empty(n, np.int64), np.empty(n, np.int64)
    ascending = True
    for i in range(n):
        order[i] = i
        ascending &= i == 0 or keys[i - 1] < keys[i]
    width = n if ascending else 1
    while width < n:
        for low in range(0, n, 2 * width):
            middle, high = min(low + width, n), min(low + 2 * width, n)
            left, right = low, middle
            for out in range(low, high):
                take_right = left == middle
                if left < middle and right < high:
                    a, b = order[left], order[right]
                    take_right = keys[b] < keys[a] or (
                        keys[b] == keys[a] and (ties[b] < ties[a] or math.isnan(ties[a]))
                    )
                spare[out] = order[right] if take_right else order[left]
                right += take_right
                left += not take_right
        order, spare = spare, order
        width *= 2
    return order


@kernel
def first_at_or_after(clock: np.ndarray, time: int) -> int:
    """Return the index of the first of the ascending times that is not before `time`."""
    low, high = 0, clock.size
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if clock[middle] < time else (low, middle)
    return low

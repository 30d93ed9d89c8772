"""The spread of a sum of forecast errors, which are correlated: a shock stays in the steps that follow it.

Each step keeps its stored standard error, and the trend's response to a shock says how the steps move together.
The arrays here have a row for each series and a column for each step ahead.
"""

import numpy as np

from ..monitoring.members import members_of
from ..stored.block import Block, Points


def shock_responses(block: Block, steps: int) -> np.ndarray:
    """Return how much of one shock remains after 0, 1, ... steps: the members' psi weights, by their shares."""
    members = members_of(block)
    psi, state = np.ones((len(members.weight), steps)), members.gain
    for step in range(1, steps):
        psi[:, step] = state[:, 0]
        state = members.ar * state[:, :1] + np.pad(state[:, 1:], ((0, 0), (0, 1)))
    responses = np.zeros((block.size, steps))
    np.add.at(responses, block.records("members")[0], members.weight[:, None] * psi)
    responses[:, 0] = 1.0
    return responses


def _lagged_products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return, for each lag, the sum over t of `first[t + lag] * second[t]`."""
    size = 1 << (2 * first.shape[1]).bit_length()
    return np.fft.irfft(np.fft.rfft(first, size) * np.fft.rfft(second, size).conj(), size)[:, : first.shape[1]]


def error_of_sum(block: Block, points: Points, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the standard error of each series' sum over these future points, and its degrees of freedom."""
    series, ahead = block.ahead(points)
    spread = np.zeros((block.size, ahead.max(initial=0) + 1))
    spread[series, ahead] = errors
    psi, lengths = shock_responses(block, spread.shape[1]), np.maximum(block["length"], 1)
    drift = psi.cumsum(axis=1) / np.sqrt(lengths)[:, None]
    weights = spread / np.sqrt((psi**2).cumsum(axis=1) + drift**2)
    variance = (_lagged_products(weights, psi) ** 2).sum(axis=1) + (weights * drift).sum(axis=1) ** 2
    return np.sqrt(variance), 2.5 + lengths / 12.0

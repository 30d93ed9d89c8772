"""How urgently a series needs a look."""

import numpy as np

_MOST_SURPRISE = 4.0  # beyond which only size counts
_SIZE_POWER = 0.3


def priority(surprise: np.ndarray, gap: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Weigh a surprise, which is worth a look from 1 on, by the size of the gap and the points that it has lasted."""
    return _MOST_SURPRISE * np.tanh(surprise / _MOST_SURPRISE) * (gap * np.sqrt(np.maximum(points, 1))) ** _SIZE_POWER

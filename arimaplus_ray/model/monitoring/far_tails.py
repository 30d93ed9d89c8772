"""How monitoring counts errors that lie far out, where real tails are much heavier than normal."""

import numpy as np

from ...tails import z_score

KNEE = 4.0
LOWEST_RECORD = 5.2


def far_score(scores: np.ndarray, records: np.ndarray) -> np.ndarray:
    """Return the normal score that an error is worth in monitoring, where real tails are far heavier than normal.

    Up to `KNEE` a score stands, so no outlier can hide another at any threshold up to 0.9999. Beyond, it counts by
    its logarithm, and by 1 more if it equals the series' recent record. So the strictest thresholds keep what is new.
    """
    return np.where(scores > KNEE, KNEE + np.log(np.maximum(scores, KNEE) / KNEE) / np.log(records / KNEE), scores)


def far_half_widths(level: float, records: np.ndarray) -> np.ndarray | float:
    """Return the score whose `far_score` just reaches `level`."""
    score = z_score(level)
    return score if score <= KNEE else KNEE * (records / KNEE) ** (score - KNEE)

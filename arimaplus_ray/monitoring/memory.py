"""What monitoring remembers of each series, as one record. A state file holds these as they are.

Changing a field, or what one means, needs a new `STATE_VERSION`.
"""

from typing import NamedTuple

import numpy as np

STATE_VERSION = 1
NEVER = np.iinfo(np.int64).min  # as a time
RANGES = 4  # of the values that a series has had
# The views of a series that are held against their own records.
ERROR, QUICK_SHIFT, SLOW_SHIFT, ROUGHNESS, SMOOTHNESS = range(5)
VIEWS = 5
SHORT_WINDOW, LONG_WINDOW = 4.0, 16.0  # rows, of the running means that show a level and its noise
KINDS = ("spike", "dip", "level shift", "noise change", "stuck value")
SPIKE, DIP, LEVEL_SHIFT, NOISE_CHANGE, STUCK = range(len(KINDS))


def _fields(kind: str, names: str, *shape: int) -> list[tuple]:
    return [(name, kind, shape) for name in names.split()]


# What outlives a change of the model's version: the time of the latest row, and all of incidents.py.
_LASTING = [
    *_fields("<i8", "seen incident"),  # an incident is known by the time of its first row
    *_fields("<f8", "opening calm_value"),  # the change that began it, and the latest row's value without it
    *_fields("<f4", "kind calm_rows away_rows rises falls"),
    *_fields("<f4", "loudest since_loudest", 2),  # the pause, after a fall and after a rise
]
LASTING = [name for name, *_ in _LASTING]
MEMORY = np.dtype(
    [
        *_LASTING,
        *_fields("<f8", "calm"),  # the departure from the stored forecast while nothing was wrong
        # follow.py. `position` is the next point's, counted from the forecast's first; the rest is the last point's.
        *_fields("<i8", "position"),
        *_fields("<f8", "predicted spread widening"),
        # adaptation.py
        *_fields("<f8", "variance lowest_variance offset bias"),
        *_fields("<f4", "outlier_run outlier_share stretch is_count since_far"),
        # surprise.py
        *_fields("<f8", "last_value smoothed_value roughness typical_move typical_jump recent_jump"),
        *_fields("<f8", "usual_peak block_peak largest_peak"),
        *_fields("<f8", "lows highs", RANGES),
        *_fields("<f8", "means", 4),
        *_fields("<f8", "typical record largest previous fresh", VIEWS),
        *_fields("<f4", "rows changes repeats most_repeats since_jump"),
    ],
    align=True,
)


class Watch(NamedTuple):
    """All that changes while some series are watched: a `MEMORY` each, and their filters' numbers end to end."""

    memory: np.ndarray
    filters: np.ndarray

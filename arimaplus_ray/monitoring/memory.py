"""What monitoring remembers of each series, as one record. A state file holds these as they are.

Changing a field, or what one means, needs a new `STATE_VERSION`, and a migration in `first_format.py`'s manner.
A *departure* is a value less the model's forecast of it, without the factor of seasons that multiply.
"""

from typing import NamedTuple

import numpy as np

STATE_VERSION = 2
NEVER = np.iinfo(np.int64).min  # as a time

KINDS = ("spike", "dip", "level shift", "noise change", "stuck value")
SPIKE, DIP, LEVEL_SHIFT, NOISE_CHANGE, STUCK = range(len(KINDS))


def fields(kind: str, names: str, *shape: int) -> list[tuple]:
    """Return some fields of one type, for a structured array."""
    return [(name, kind, shape) for name in names.split()]


# What outlives a change of the model's version.
_LASTING = [
    *fields("<i8", "seen leap"),  # the times of the latest row, and of a row far ahead that none has followed yet
    *fields("<i8", "opened incident"),  # when the series left its normal, and when that first alerted
    *fields("<f8", "gap"),  # the running mean distance from normal, while it is away
    *fields("<f8", "loudest"),  # the largest error that has alerted lately
    *fields("<f8", "normal_value"),  # what the latest row would have been, had nothing happened
    *fields("<f4", "kind rises falls back_rows quiet_rows"),
]
LASTING = [name for name, *_ in _LASTING]
MEMORY = np.dtype(
    [
        *_LASTING,
        *fields("<f8", "normal"),  # the running mean departure, outside incidents
        *fields("<f8", "accepted"),  # the departure that drifts are measured from
        *fields("<f8", "calm_variance"),  # the `variance` outside incidents
        # loops.py. `position` is the next point's, counted from the forecast's first; the rest is the last point's.
        *fields("<i8", "position"),
        *fields("<f8", "predicted spread widening"),
        # adaptation.py
        *fields("<f8", "variance lowest_variance offset bias"),
        *fields("<f4", "outlier_run outlier_share stretch is_count since_far"),
        # score.py
        *fields("<i8", "rows"),
        *fields("<f8", "last_value last_error smoothed_value typical_error"),
        *fields("<f8", "usual_peak lasting_peak block_peak lowest highest wander"),
        *fields("<f4", "changes repeats most_repeats"),
    ],
    align=True,
)


class Watch(NamedTuple):
    """All that changes while some series are watched: a `MEMORY` each, and their filters' numbers end to end."""

    memory: np.ndarray
    filters: np.ndarray

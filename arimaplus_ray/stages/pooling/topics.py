"""The topics of cross-learning. For each, donors are summarised and reduced to a prior, which other series use."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..seasons.young.bins import Binning

EFFECTS, ZERO_RUNS = "effects", "zero runs"
Topic = Binning | str  # a season, or one of those two


class PooledPrior(NamedTuple):
    """The prior on a topic, from the donors whose histories end by `until`."""

    topic: Topic
    until: int
    value: Any


Priors = tuple[PooledPrior, ...]  # a topic's are in order of `until`


class Borrowing(NamedTuple):
    """The table's priors, the series of a batch that may use them, their `groups_of`, and when each ends."""

    priors: Priors
    allowed: np.ndarray
    groups: np.ndarray
    ends: np.ndarray

    def priors_for(self, topic: Topic, wanting: np.ndarray) -> Iterator[tuple[Any, np.ndarray]]:
        """Yield each prior's value and the series that use it. A series takes the latest with no data after its end."""
        left, ends = wanting & self.allowed, self.ends
        for prior in reversed(self.priors):
            if prior.topic == topic and (own := left & (ends >= prior.until)).any():
                yield prior.value, np.flatnonzero(own)
                left = left & ~own


class Loan(NamedTuple):
    """A record of what some series took from a pooled prior, and from which id column's group; -1 for the table."""

    what: str
    series: np.ndarray
    sources: np.ndarray


def label_of(topic: Topic) -> str:
    """Name a topic, as in "yearly in 52"."""
    return topic if isinstance(topic, str) else f"{topic.name} in {topic.period}"

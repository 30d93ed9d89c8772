"""What series learn from each other. For each topic, donors are summarised, reduced to a prior, and that is applied."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..seasons.young.bins import Binning

PROMOTIONS, ZERO_RUNS = "promotions", "zero runs"
Topic = Binning | str  # a season, or one of those two


class PooledPrior(NamedTuple):
    """What the donors that end by `until` say on a topic."""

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
        """Yield priors' values with their series. Each series takes the latest that knows nothing after its end."""
        left, ends = wanting & self.allowed, self.ends
        for prior in reversed(self.priors):
            if prior.topic == topic and (own := left & (ends >= prior.until)).any():
                yield prior.value, np.flatnonzero(own)
                left = left & ~own


class Loan(NamedTuple):
    """What some series borrowed, and for each the id column whose group lent it; -1 for the whole table."""

    what: str
    series: np.ndarray
    sources: np.ndarray


def label_of(topic: Topic) -> str:
    """Name a topic, as in "yearly in 52"."""
    return topic if isinstance(topic, str) else f"{topic.name} in {topic.period}"

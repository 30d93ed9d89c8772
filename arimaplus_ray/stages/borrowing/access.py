"""Which of a batch's series may borrow, from which edition of the library; and the record of what they did."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..batch import Batch
from ..young.bins import Binning
from .library import AnyEdition, Library


class Access(NamedTuple):
    """A library, the series of a batch that may use it, and their `groups_of`."""

    library: Library
    allowed: np.ndarray
    groups: np.ndarray

    def editions(self, batch: Batch, binning: Binning, wanting: np.ndarray) -> Iterator[tuple[AnyEdition, np.ndarray]]:
        """Yield editions with their series. Each series takes the latest that knows nothing after its own end."""
        left, ends = wanting & self.allowed, batch.clock[batch.offsets[:-1] + batch.fitted - 1] + batch.step
        for edition in reversed(self.library):
            if edition.binning == binning and (own := left & (ends >= edition.until)).any():
                yield edition, np.flatnonzero(own)
                left = left & ~own


class Loan(NamedTuple):
    """What some series borrowed, and for each the id column whose group lent it; -1 for the whole table."""

    what: str
    series: np.ndarray
    sources: np.ndarray


class Loans(NamedTuple):
    """Every loan of a batch."""

    each: tuple[Loan, ...] = ()

"""What a table lends of its promotions."""

import json
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...arrays.ragged import owners, unpack
from ..young.bins import Binning
from .pooling import Pool, pool
from .sample import group_columns

PROMOTIONS = Binning(0, 1, 0)  # they are sampled and lent as if they were one more season
FEW_RUNS = 4
_MOST_PROMOTIONS = 50


class Promotion(NamedTuple):
    """A numeric feature that is not 0; or a `category` of a feature, in a series that has the `usual` one most."""

    feature: int
    usual: str | None
    category: str | None


class Offer(NamedTuple):
    """The effect of one unit of a promotion, and the most units that a donor has seen."""

    promotion: Promotion
    pool: Pool
    largest: float


class PromotionEdition(NamedTuple):
    """What the donors that end by `until` know of promotions."""

    binning: Binning
    until: int
    offers: tuple[Offer, ...]


def pool_promotions(until: int, donors: pa.Table) -> PromotionEdition:
    """Pool each of the commonest promotions over the donors that have seen it."""
    offsets, names = unpack(donors["promotions"])
    effects, sizes = (unpack(donors[name])[1].to_numpy() for name in ("effects", "largest"))
    distinct, which, counts = np.unique(names.to_pylist(), return_inverse=True, return_counts=True)
    rows, columns, found = owners(np.diff(offsets)), group_columns(donors), []
    for number in np.argsort(-counts, kind="stable")[:_MOST_PROMOTIONS]:
        if counts[number] >= 2:
            own = which == number
            pooled = pool(effects[own, None], np.ones(own.sum(), bool), [groups[rows[own]] for groups in columns])
            found.append(Offer(Promotion(*json.loads(distinct[number])), pooled, float(sizes[own].max())))
    return PromotionEdition(PROMOTIONS, until, tuple(found))

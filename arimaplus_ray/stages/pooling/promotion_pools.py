"""Pool the effects of promotions over a table's series."""

import json
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...arrays.ragged import owners, unpack
from .sample import group_columns
from .shrinkage import Pool, pool

FEW_RUNS = 4
_MOST_PROMOTIONS = 50


class Promotion(NamedTuple):
    """A numeric feature that is not 0; or a `category` of a feature, in a series that has the `usual` one most."""

    feature: int
    usual: str | None
    category: str | None


class PromotionPrior(NamedTuple):
    """The effect of one unit of a promotion, and the most units that a donor has seen."""

    promotion: Promotion
    pool: Pool
    largest: float


def pool_promotions(donors: pa.Table) -> tuple[PromotionPrior, ...]:
    """Pool each of the commonest promotions over the donors that have seen it."""
    offsets, names = unpack(donors["promotions"])
    effects, sizes = (unpack(donors[name])[1].to_numpy() for name in ("effects", "largest"))
    distinct, which, counts = np.unique(names.to_pylist(), return_inverse=True, return_counts=True)
    rows, columns, found = owners(np.diff(offsets)), group_columns(donors), []
    for number in np.argsort(-counts, kind="stable")[:_MOST_PROMOTIONS]:
        if counts[number] >= 2:
            own = which == number
            pooled = pool(effects[own, None], np.ones(own.sum(), bool), [groups[rows[own]] for groups in columns])
            found.append(PromotionPrior(Promotion(*json.loads(distinct[number])), pooled, float(sizes[own].max())))
    return tuple(found)

"""What a table lends for each season, worked out once from the sample of its donors."""

import hashlib
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...arrays.ragged import owners, ranges, unpack
from ...calendars.units import EARLIEST
from ..young.bins import Binning, Histories
from ..young.hypotheses import hypotheses_for
from ..young.posterior import add_likeness, likelihoods
from .pooling import FEWEST_UNPROVEN, Pool, main_directions, pool
from .promotion_pools import PROMOTIONS, PromotionEdition, pool_promotions
from .sample import FOR_THE_TABLE, Sample, group_columns

_AMPLITUDE = 0.3  # the standard deviation of the strength with which a series shows its group's shape
_PRIOR_DONORS = 3.0
_ROUNDS = 15
_MOSTLY_A_LINE = 0.75  # more than a line explains of any wave
_EDITIONS = (0.1, 0.5, 1.0)  # shares of the donors that have ended


class Edition(NamedTuple):
    """What the donors that end by `until` lend for one season."""

    binning: Binning
    until: int
    donors: int
    shapes: Pool
    directions: np.ndarray  # in which series differ from the table's shape
    prior: np.ndarray  # of the hypotheses, for what a borrowed shape leaves
    holiday_keys: np.ndarray
    holidays: Pool

    def shapes_for(self, groups: np.ndarray, histories: Histories) -> tuple[np.ndarray, np.ndarray]:
        """Return the shape for each series, by its groups and by likeness, and its source as `Pool.lend` does."""
        shapes, source = self.shapes.lend(groups)
        directions = np.concatenate(
            [_AMPLITUDE * shapes[:, None], (source < 0)[:, None, None] * self.directions], axis=1
        )
        if directions.any():
            add_likeness(histories, hypotheses_for(self.binning.period), directions, shapes)
        return shapes, source


AnyEdition = Edition | PromotionEdition
Library = tuple[AnyEdition, ...]  # by `until`


def build_library(sample: Sample, dated: bool) -> Library:
    """Reduce the donors. If `dated`, as in a backtest, there are also editions without those that end late."""
    editions: list[AnyEdition] = []
    for binning, donors in sample.items():
        donors = donors.filter(donors["usable"])
        ends = donors["until"].to_numpy()
        for until in np.unique(np.quantile(ends, _EDITIONS, method="higher")) if dated and len(ends) else [EARLIEST]:
            ended = donors.filter(pc.less_equal(donors["until"], until)) if dated else donors
            if len(ended) >= 2 and binning == PROMOTIONS:
                editions.append(pool_promotions(int(until), ended))
            elif len(ended) >= 2:
                editions.append(_edition(binning, int(until), ended))
    return tuple(editions)


def digests(library: Library) -> dict[str, str]:
    """Return, by each binning's label, a text that differs if what is lent does."""
    return {edition.binning.label: hashlib.sha256(b"".join(_leaves(edition))).hexdigest()[:16] for edition in library}


def _leaves(tree: object) -> list[bytes]:
    if isinstance(tree, tuple | list):
        return [leaf for branch in tree for leaf in _leaves(branch)]
    return [tree.tobytes() if isinstance(tree, np.ndarray) else repr(tree).encode()]


def _edition(binning: Binning, until: int, donors: pa.Table) -> Edition:
    shapes = unpack(donors["shape"])[1].to_numpy().reshape(len(donors), -1).astype(float)
    proven, columns, few = donors["proven"].to_numpy(), group_columns(donors), slice(FOR_THE_TABLE)
    _remove_common_growth(shapes, donors)
    pooled = pool(shapes, proven, columns)
    directions = main_directions((shapes[few] - pooled.vector)[proven[few]])
    keys, ratios = _holidays(donors)
    holidays = pool(ratios, np.ones(len(donors), bool), columns if keys.size else [])
    edition = Edition(
        binning, until, len(donors), pooled, directions, hypotheses_for(binning.period).prior, keys, holidays
    )
    return edition._replace(prior=_prior(edition, donors[few])) if len(donors) >= FEWEST_UNPROVEN else edition


def _remove_common_growth(shapes: np.ndarray, donors: pa.Table) -> None:
    """Donors of exactly one cycle cannot tell growth from shape. If together they draw a line, it is growth."""
    period = shapes.shape[1]
    single = np.flatnonzero(np.diff(unpack(donors["recent"])[0]) == period)[:, None]
    if single.size:
        phases, line = (donors["first"].to_numpy()[single] + np.arange(period)) % period, np.linspace(-1, 1, period)
        ordered, line = shapes[single, phases], line / np.linalg.norm(line)
        common = ordered.mean(axis=0)
        if (common @ line) ** 2 > _MOSTLY_A_LINE * (common @ common):
            shapes[single, phases] -= np.outer((ordered * line).sum(axis=1), line)


def _holidays(donors: pa.Table) -> tuple[np.ndarray, np.ndarray]:
    """Return every sub-holiday that moved a donor, and a row of ratios for each donor."""
    (offsets, keys), (_, values) = unpack(donors["holiday_keys"]), unpack(donors["holiday_ratios"])
    distinct, which = np.unique(keys.to_numpy(), return_inverse=True)
    ratios = np.zeros((len(donors), len(distinct)), np.float32)
    ratios[owners(np.diff(offsets)), which] = values.to_numpy()
    return distinct, ratios


def _prior(edition: Edition, donors: pa.Table) -> np.ndarray:
    """Return the mix of hypotheses that best explains what the donors would have left of their own histories."""
    hypotheses, (offsets, values) = hypotheses_for(edition.binning.period), unpack(donors["recent"])
    means, counts = np.zeros((len(donors), 2 * edition.binning.period)), np.diff(offsets)
    means[owners(counts), ranges(np.zeros_like(counts), counts)] = values.to_numpy()
    histories = Histories(means, counts, donors["first"].to_numpy().copy())
    groups = np.array(group_columns(donors), np.int64).reshape(-1, len(donors))
    fits, prior = likelihoods(histories, hypotheses, edition.shapes_for(groups, histories)[0]), hypotheses.prior
    for _ in range(_ROUNDS):
        weights = fits * prior
        shares = (weights / weights.sum(axis=1, keepdims=True)).sum(axis=0)
        prior = (shares + _PRIOR_DONORS * hypotheses.prior) / (len(donors) + _PRIOR_DONORS)
    return prior

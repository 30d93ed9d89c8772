"""The reduce step: from the sample of a table's donors to a prior on each topic."""

import hashlib
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...arrays.ragged import owners, ranges, unpack
from ...calendars.units import EARLIEST
from ..seasons.young.bins import Binning, Histories
from ..seasons.young.hypotheses import hypotheses_for
from ..seasons.young.posterior import fit_donor_shape, likelihoods
from .effect_pools import pool_effects
from .holdout import Donors, holdout_slopes, lending_weights
from .sample import FOR_THE_TABLE, Sample, group_columns
from .shrinkage import FEWEST_UNPROVEN, Pool, main_directions, pool
from .topics import EFFECTS, ZERO_RUNS, PooledPrior, Priors, Topic, label_of

_AMPLITUDE = 0.3  # the standard deviation of the strength with which a series shows its group's shape
_PRIOR_DONORS = 3.0
_ROUNDS = 15
_MOSTLY_A_LINE = 0.75  # more than a line explains of any wave
_ENDED = (0.1, 0.5, 1.0)  # a backtest has a prior from the time when each of these shares of the donors has ended


class SeasonPrior(NamedTuple):
    """The pooled prior for one season's shape, and for the holiday effects in it."""

    period: int
    donors: int
    shapes: Pool
    slopes: np.ndarray  # see `holdout_slopes`
    directions: np.ndarray  # the principal components of the donors' deviations from the table's shape
    prior: np.ndarray  # the probability of each hypothesis, for a history less its pooled shape
    holiday_keys: np.ndarray
    holidays: Pool

    def lend(self, groups: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the pooled shape for series of so many bins, and its source as `Pool.lend` does."""
        return self.shapes.lend(groups, lending_weights(self.slopes, counts / self.period))[:2]

    def shapes_for(self, groups: np.ndarray, histories: Histories) -> tuple[np.ndarray, np.ndarray]:
        """Return what `lend` does, with each shape adjusted to the series' own history."""
        shapes, source = self.lend(groups, histories.counts)
        directions = np.concatenate(
            [_AMPLITUDE * shapes[:, None], (source < 0)[:, None, None] * self.directions], axis=1
        )
        if directions.any():
            fit_donor_shape(histories, hypotheses_for(self.period), directions, shapes)
        return shapes, source


def pool_priors(sample: Sample, dated: bool) -> Priors:
    """Return a prior for each topic. If `dated`, as in a backtest, also priors without the donors that end late."""
    priors = []
    for topic, donors in sample.items():
        donors = donors.filter(donors["usable"])
        ends = donors["until"].to_numpy()
        for until in np.unique(np.quantile(ends, _ENDED, method="higher")) if dated and len(ends) else [EARLIEST]:
            ended = donors.filter(pc.less_equal(donors["until"], until)) if dated else donors
            if len(ended) >= 2:
                priors.append(PooledPrior(topic, int(until), _reduce(topic, ended)))
    return tuple(priors)


def _reduce(topic: Topic, donors: pa.Table) -> object:
    if isinstance(topic, Binning):
        return _pool_season(topic.period, donors)
    return {EFFECTS: pool_effects, ZERO_RUNS: _pool_zero_runs}[topic](donors)


def _pool_zero_runs(donors: pa.Table) -> np.ndarray:
    return unpack(donors["log_likelihoods"])[1].to_numpy().reshape(len(donors), -1).sum(axis=0)


def digests(priors: Priors) -> dict[str, str]:
    """Return a hash of each topic's prior, by the topic's label."""
    return {label_of(prior.topic): hashlib.sha256(b"".join(_leaves(prior))).hexdigest()[:16] for prior in priors}


def _leaves(tree: object) -> list[bytes]:
    """Return the bytes of every value in nested tuples and lists, for hashing."""
    if isinstance(tree, tuple | list):
        return [leaf for branch in tree for leaf in _leaves(branch)]
    return [tree.tobytes() if isinstance(tree, np.ndarray) else repr(tree).encode()]


def _pool_season(period: int, donors: pa.Table) -> SeasonPrior:
    shapes = unpack(donors["shape"])[1].to_numpy().reshape(len(donors), -1).astype(float)
    proven, columns, few = donors["proven"].to_numpy(), group_columns(donors), slice(FOR_THE_TABLE)
    _remove_common_growth(shapes, donors)
    described = Donors(shapes, _histories(donors, period), proven, _groups(donors))
    pooled, slopes = described.pooled(), holdout_slopes(described)
    directions = main_directions((shapes[few] - pooled.vector)[proven[few]])
    keys, ratios = _holidays(donors)
    holidays = pool(ratios, np.ones(len(donors), bool), columns if keys.size else [])
    found = SeasonPrior(period, len(donors), pooled, slopes, directions, hypotheses_for(period).prior, keys, holidays)
    return found._replace(prior=_fit_hypothesis_prior(found, donors[few])) if len(donors) >= FEWEST_UNPROVEN else found


def _histories(donors: pa.Table, period: int) -> Histories:
    offsets, values = unpack(donors["recent"])
    means, counts = np.zeros((len(donors), 2 * period)), np.diff(offsets)
    means[owners(counts), ranges(np.zeros_like(counts), counts)] = values.to_numpy()
    return Histories(means, counts, donors["first"].to_numpy().copy())


def _groups(donors: pa.Table) -> np.ndarray:
    return np.array(group_columns(donors), np.int64).reshape(-1, len(donors))


def _remove_common_growth(shapes: np.ndarray, donors: pa.Table) -> None:
    """Detrend the shapes of donors with exactly one cycle, if their mean shape is mostly a line: that is growth."""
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


def _fit_hypothesis_prior(season: SeasonPrior, donors: pa.Table) -> np.ndarray:
    """Return the hypotheses' prior probabilities, fitted by EM to the donors' histories less their pooled shapes."""
    hypotheses, histories = hypotheses_for(season.period), _histories(donors, season.period)
    fits, prior = likelihoods(histories, hypotheses, season.shapes_for(_groups(donors), histories)[0]), hypotheses.prior
    for _ in range(_ROUNDS):
        weights = fits * prior
        shares = (weights / weights.sum(axis=1, keepdims=True)).sum(axis=0)
        prior = (shares + _PRIOR_DONORS * hypotheses.prior) / (len(donors) + _PRIOR_DONORS)
    return prior

"""Fit each total as a series of its own, without the effects that only its children can know."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...arrays.ragged import offsets_of
from ...counts.run_summary import RunSummary
from ...distribution.stopped_children import jump_of_sum
from ...model.derived.decomposition import expectation
from ...model.derived.distributions import forecast_distribution
from ...model.stored.block import Block, Points
from ...stages.events.zero_runs import FEWEST_POINTS
from ..plan import Plan
from ..shard.derived_series import laid_on_grids, plan_for_derived, weight_by_errors
from ..shard.fitting import fit_block
from ..shard.layout import LaidOut, Roles
from .sums import PART, STOP_MOMENTS, Sums

_JUDGED_POINTS = 100
_NORMAL_SCALE = 1.4826  # a standard deviation, in median absolute errors
_LOWEST_FACTOR = 0.05  # below it, the children were as good as closed
_KEPT_BITS = 34  # sums differ in their last bits with the order of adding, which must not reach the fit


class OwnFit(NamedTuple):
    """The totals' own models, and three numbers for each future point.

    A gap is the own forecast less the children's, and the trust is the share of it that is to be closed. The errors
    leave out what a child's stop adds.
    """

    block: Block
    gaps: np.ndarray
    trust: np.ndarray
    standard_errors: np.ndarray


def fit_totals(sums: Sums, on_grids: Block, plan: Plan, summary: RunSummary) -> OwnFit:
    """Fit the totals, whose keys and grids are those of `on_grids`, and compare them with their children."""
    holidays = sums[PART + "holiday_effect"] if plan.columns.region else np.zeros(len(sums.is_future))
    values, of_children = _adjusted(sums, holidays)
    plan = plan_for_derived(plan)
    block = fit_block(_borrowing_under_a_cycle(laid_on_grids(on_grids, sums.horizons, values, plan)), plan, summary)
    future, counts = Points.runs(sums.lengths, sums.horizons), np.minimum(sums.lengths - 1, _JUDGED_POINTS)
    recent = Points.runs(sums.lengths - counts, counts)
    places = offsets_of(sums.lengths)[recent.series] + recent.at
    own, summed = (np.abs(values[places] - fitted) for fitted in (expectation(block, recent), of_children[places]))
    trust = weight_by_errors(*(np.bincount(recent.series, np.nan_to_num(each), sums.size) for each in (own, summed)))
    distribution = forecast_distribution(block, future, None)
    gaps = distribution.mean() - (sums["usual"] - holidays)[sums.is_future]
    errors = distribution.scale * np.sqrt(1.0 - distribution.stop_probability)
    # A large child that may have stopped, or is new, misleads the own fit. The children know better.
    medians = pd.Series(summed).groupby(recent.series).median().reindex(range(sums.size))
    typical, of_stop = _NORMAL_SCALE * medians.fillna(0.0).to_numpy(), _variance_of_stop(sums)
    stopped, misled = (_share(variance, typical) for variance in (of_stop, of_stop + sums.table["launches"].to_numpy()))
    calming = np.minimum((typical + 1e-300) / (errors[offsets_of(sums.horizons)[:-1]] + 1e-300), 1.0) ** stopped
    trust *= plan.options.reconciles
    return OwnFit(block, gaps * (1.0 - misled)[future.series], trust[future.series], errors * calming[future.series])


def _variance_of_stop(sums: Sums) -> np.ndarray:
    """Return the variance of each total's first step that is due to one child's possible stop."""
    firsts = offsets_of(sums.spans)[:-1] + sums.lengths
    probability, size, _ = jump_of_sum([sums[name][firsts] for name in STOP_MOMENTS])
    return probability * (1.0 - probability) * size**2


def _share(variance: np.ndarray, noise: np.ndarray) -> np.ndarray:
    return np.divide(variance, variance + noise**2, out=np.zeros(len(noise)), where=(variance > 0) & (noise > 0))


def _adjusted(sums: Sums, holidays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the histories and their children's fitted values, both at the covariates' usual values.

    `holidays` are taken out too. Effects are divided out of a total that is never negative, which keeps its zeros.
    """
    past, starts = ~sums.is_future, offsets_of(sums.lengths)[:-1]
    data, fitted = sums["data"][past], (sums.total(PART) - sums[PART + "spikes_and_dips"])[past]
    at_usual = np.add.reduceat((sums["usual"] - sums["data"]) * sums.is_future, offsets_of(sums.spans)[:-1])
    effects = (sums.total(PART + "attribution_") + holidays)[past] - np.repeat(at_usual / sums.horizons, sums.lengths)
    plain, is_positive = fitted - effects, np.repeat(np.minimum.reduceat(data, starts) >= 0, sums.lengths)
    factors = np.divide(fitted, plain, out=np.ones(len(data)), where=plain > 0)
    values = np.where(is_positive, data / np.maximum(factors, _LOWEST_FACTOR), data - effects)
    unknown = (is_positive & (factors < _LOWEST_FACTOR)) | _is_filled(sums)
    unknown &= np.repeat(np.add.reduceat(~unknown, starts, dtype=np.int64) >= FEWEST_POINTS, sums.lengths)
    unknown[starts] = False
    units = np.ldexp(1.0, np.frexp(np.maximum.reduceat(np.abs(values), starts) + 1e-290)[1] - _KEPT_BITS)
    units = np.repeat(units, sums.lengths)
    return np.where(unknown, np.nan, np.rint(values / units) * units), plain


def is_mostly_filled(sums: Sums) -> np.ndarray:
    """Tell at which points of the histories most of the sum was filled in."""
    filled, data = (sums[name][~sums.is_future] for name in ("filled_data", "data"))
    return np.abs(filled) > np.abs(data - filled)


def _is_filled(sums: Sums) -> np.ndarray:
    """Tell at which points of the histories no child was observed."""
    filled, data = (sums[name][~sums.is_future] for name in ("filled_data", "data"))
    return (filled != 0) & np.isclose(filled, data, rtol=1e-12, atol=0.0)


def _borrowing_under_a_cycle(laid: LaidOut) -> LaidOut:
    """A total that has seen a whole cycle shows its shape better than the noisier leaves that the priors come from."""
    roles = {topic: Roles(own.borrows & ~own.lends, own.lends) for topic, own in laid.roles.items()}
    return dataclasses.replace(laid, roles=roles)

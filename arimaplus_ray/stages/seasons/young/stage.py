"""The stage for seasons with under two cycles. It precedes outlier removal, which would clip their peaks."""

from typing import NamedTuple

import numpy as np

from ...factors import dividing_by
from ...intermittency.stage import Demand
from ...limits import is_proportional
from ...pooling.reduction import SeasonPrior
from ...pooling.shrinkage import FEWEST_UNPROVEN
from ...pooling.topics import Loan
from ...state import State
from .bins import Binning, Histories, at_points, bin_histories, binnings, cycles_in, take_logarithms
from .forecast import with_young_forecast
from .hypotheses import hypotheses_for
from .lookalikes import MOST_OF_A_CYCLE, are_steps, final_peaks, remove_bin_outliers
from .posterior import Posterior, average, likelihoods

_SHARP_BY_CHANCE = 0.1  # the table's share of sharp seasons beyond this is added to each series' probability of one
_LOW_PROBABILITY, _HIGH_PROBABILITY = 0.6, 0.85  # a season's weight rises from 0 to 1 between these probabilities


class Borrowed(NamedTuple):
    """For each of some series: its pooled shape, the hypotheses' prior probabilities, and the source as in `Loan`."""

    shapes: np.ndarray
    priors: np.ndarray
    sources: np.ndarray
    served: np.ndarray  # whether enough donors set the prior


def remove_young_seasons(state: State) -> State:
    """Estimate and divide out each season with under two cycles, from the series' history and the pooled priors."""
    if not state.recipe.young_seasons:
        return state
    batch, asked = state.batch, state.options.seasonalities
    for binning, shown in binnings(batch.step, batch.months).items():
        cycles = cycles_in(binning, batch.time_seen(), batch.step)
        young = shown & (cycles < 2.0) & ~state[Demand].intermittent
        if young.any() and (asked == ("AUTO",) or binning.name.upper() in asked):
            priors = state.priors(binning, young & is_proportional(state))
            chosen = np.unique(
                np.concatenate([np.flatnonzero(young & (cycles >= MOST_OF_A_CYCLE)), *(own for _, own in priors)])
            )
            state = _remove(state, binning, chosen, priors) if chosen.size else state
    return state


def _remove(state: State, binning: Binning, chosen: np.ndarray, priors: list[tuple[SeasonPrior, np.ndarray]]) -> State:
    """Estimate one season of the chosen short series, divide it out, and add their `YoungForecast`."""
    histories = bin_histories(state.batch, state.rest, chosen, binning, 2 * binning.period)
    log_offsets = take_logarithms(state.batch, state.rest, chosen, histories)
    unadjusted = np.zeros((chosen.size, binning.period))  # so that outliers do not affect the pooled shape
    for season, series in priors:
        rows = np.searchsorted(chosen, series)
        unadjusted[rows] = season.lend(state.groups(series), histories.counts[rows])[0]
    remove_bin_outliers(histories, unadjusted)
    borrowed = _borrow(state, binning, chosen, histories, priors)
    posterior, own = _estimate(histories, binning.period, borrowed)
    lent = borrowed.shapes.any(axis=1) & (log_offsets > 0)
    if not (found := lent | (own & (log_offsets > 0))).any():
        return state
    loans = (
        Loan(f"{binning.name} {what}", chosen[series], borrowed.sources[series])
        for what, series in (("shape", lent), ("evidence", found & ~lent & borrowed.served))
    )
    state = state.with_loans(*loans)
    forecasts = Posterior(*(rows[found] for rows in posterior))
    state = with_young_forecast(state, binning, chosen[found], log_offsets[found], forecasts, histories.counts[found])
    factors = np.exp(at_points(state.batch, chosen[found], binning, posterior.shapes[found])[1])
    return dividing_by(state, binning.component, chosen[found], factors, log_offsets[found])


def _borrow(
    state: State,
    binning: Binning,
    chosen: np.ndarray,
    histories: Histories,
    priors: list[tuple[SeasonPrior, np.ndarray]],
) -> Borrowed:
    """Return the pooled shape and the prior on the hypotheses for each chosen series."""
    count, prior = chosen.size, hypotheses_for(binning.period).prior
    borrowed = Borrowed(
        np.zeros((count, binning.period)), np.tile(prior, (count, 1)), np.full(count, -1), np.zeros(count, bool)
    )
    for season, series in priors:
        rows = np.searchsorted(chosen, series)
        own = Histories(*(values[rows] for values in histories))
        borrowed.shapes[rows], borrowed.sources[rows] = season.shapes_for(state.groups(series), own)
        borrowed.priors[rows], borrowed.served[rows] = season.prior, season.donors >= FEWEST_UNPROVEN
    return borrowed


def _estimate(histories: Histories, period: int, borrowed: Borrowed) -> tuple[Posterior, np.ndarray]:
    """Return the `Posterior` given the pooled shapes, and which series show a season without a pooled shape."""
    hypotheses, alone = hypotheses_for(period), np.count_nonzero(borrowed.shapes, axis=1) == 0
    weights = likelihoods(histories, hypotheses, borrowed.shapes) * borrowed.priors
    chance = (weights * hypotheses.seasonal).sum(axis=1) / weights.sum(axis=1)
    chance += borrowed.served * ((borrowed.priors * hypotheses.sharp).sum(axis=1) - _SHARP_BY_CHANCE).clip(min=0)
    # Without a pooled shape, a season fades in with the evidence, so that noise seldom gets one.
    is_long_enough = histories.counts >= period + max(period // 12, 1) * ~borrowed.served
    belief = ((chance - _LOW_PROBABILITY) / (_HIGH_PROBABILITY - _LOW_PROBABILITY)).clip(0, 1) * is_long_enough
    known, peaks = np.arange(2 * period) < histories.counts[:, None], final_peaks(histories, period) * alone[:, None]
    varies = ((np.abs(histories.means - histories.means[:, :1]) > 1e-9) & known).any(axis=1)
    is_plain = varies & ~peaks.any(axis=1) & ~are_steps(histories)
    belief *= is_plain
    weights = np.where(hypotheses.seasonal, weights * np.where(alone, belief, 1.0)[:, None], weights + 1e-300)
    weights /= weights.sum(axis=1, keepdims=True)
    posterior = average(histories, hypotheses, borrowed.shapes + peaks, weights)
    return posterior, (alone & (belief > 0)) | peaks.any(axis=1)

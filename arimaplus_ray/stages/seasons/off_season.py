"""Products that sell nothing for a part of every year. Those zeros say nothing of the level, and count as missing."""

import math

import numpy as np

from ...calendars.units import DAY, YEAR
from ...kernels.jit import kernel
from ...kernels.numerics import magnitude, mean
from ..evidence import IMPROBABLE_IN_LOGS, MANY_ZEROS
from ..factors import dividing_by
from ..limits import is_proportional
from ..state import State
from .young.bins import MOST_YEARS, Binning, Histories, at_points, bin_histories, binnings, cycles_in

_SHORTEST = 1.0 / 6.0  # of the year
_NEAR_ZERO = 0.02  # of the mean
_LOWEST_USABLE_INDEX = 0.1  # of the peak; a thinner week or month would only amplify its noise
_ROUNDS = 6
_HALF_WEEKS = 104


@kernel
def _entropy(count: float, total: float) -> float:
    share = min(max(count / max(total, 1.0), 1e-9), 1.0 - 1e-9)
    return -total * (share * math.log(share) + (1.0 - share) * math.log(1.0 - share))


@kernel
def _closed_phase(values: np.ndarray, period: int) -> int:
    """Return the middle phase of the off-season; -1 unless zeros recur at the same phases more than by chance."""
    nothing, zeros, closed, phases, found = _NEAR_ZERO * mean(values), 0.0, 0.0, 0.0, -1
    run = longest = 0
    for turn in range(2 * period):  # twice round, for a run over the cycle's end
        own = seen = 0.0
        for t in range(turn % period, values.size, period):
            own, seen = own + (values[t] <= nothing), seen + 1.0
        run = (run + 1) * (own == seen)
        longest, found = (run, (turn - run // 2) % period) if run > longest else (longest, found)
        zeros, closed, phases = zeros + own / 2.0, closed + own * (own == seen) / 2.0, phases + (own == seen) / 2.0
    in_season = values.size - closed
    evidence = _entropy(zeros, values.size) - _entropy(zeros - closed, in_season) - _entropy(phases, period)
    sells = zeros - closed < MANY_ZEROS * in_season
    return found if longest >= _SHORTEST * period and sells and evidence > IMPROBABLE_IN_LOGS else -1


@kernel
def _pooled(sales: np.ndarray, levels: np.ndarray, reach: int) -> np.ndarray:
    """Return sales over levels, each pooled with the open phases within `reach`, so that weekdays cancel."""
    period, shape, is_open = sales.size, np.zeros(sales.size), np.zeros(sales.size, np.bool_)
    for phase in range(period):
        before = after = 0.0
        for away in range(2 * reach + 1):
            before, after = before + sales[(phase - away) % period], after + sales[(phase + away) % period]
        is_open[phase] = before > 0.0 and after > 0.0
    for phase in range(period):
        sold, expected = 0.0, 1e-300
        for near in range(phase - reach, phase + reach + 1):
            sold, expected = sold + sales[near % period], expected + levels[near % period] * is_open[near % period]
        shape[phase] = sold / expected if is_open[phase] else 0.0
    return shape


@kernel
def _season_shapes(histories: Histories, period: int) -> np.ndarray:
    """Return each series' seasonal indices relative to its peak; all 0 for a series without an off-season.

    Each year has a level of its own from off-season to off-season, so that growth is not taken for shape.
    """
    shapes = np.zeros((histories.counts.size, period))
    for row in range(shapes.shape[0]):
        values, shape, offset = histories.means[row, : histories.counts[row]], np.ones(period), histories.first[row]
        closed = _closed_phase(values, period)
        for _ in range(_ROUNDS if closed >= 0 else 0):
            sales, levels = np.zeros(period), np.zeros(period)
            for start in range(closed - period, values.size, period):
                first, last, sold, expected = max(start, 0), min(start + period, values.size), 0.0, 1e-300
                for t in range(first, last):
                    sold, expected = sold + values[t], expected + shape[t % period]
                for t in range(first, last):
                    sales[t % period] += values[t]
                    levels[t % period] += sold / expected
            shape = _pooled(sales, levels, period // _HALF_WEEKS)
        for phase in range(period if closed >= 0 else 0):
            shapes[row, (offset + phase) % period] = shape[phase] / magnitude(shape)
    return shapes


def remove_off_seasons(state: State) -> State:
    """Divide out the yearly pattern of each series with an off-season, and treat the off-season as missing."""
    batch, starts, asked = state.batch, state.batch.offsets[:-1], state.options.seasonalities
    if not state.recipe.life_cycles or not {"AUTO", "YEARLY"} & set(asked) or state.options.plain_regression:
        return state
    often_zero = np.add.reduceat(state.inputs.values == 0, starts, dtype=np.int64) >= _SHORTEST / 2 * batch.fitted
    for binning, shown in binnings(batch.step * (often_zero & is_proportional(state)), batch.months).items():
        chosen = np.flatnonzero(shown & (cycles_in(binning, batch.time_seen(), batch.step) >= 2.0))
        is_daily = batch.step[chosen] == DAY  # a season opens and closes on a date, which weeks would blur
        for own, series in ((binning, chosen[~is_daily]), (binning._replace(width=DAY), chosen[is_daily])):
            state = _remove(state, own, series) if binning.season == YEAR and series.size else state
    return state


def _remove(state: State, binning: Binning, chosen: np.ndarray) -> State:
    """Divide out the yearly shape of the chosen series that have an off-season, and mark that as missing."""
    histories = bin_histories(state.batch, state.rest, chosen, binning, MOST_YEARS * binning.period)
    shapes = _season_shapes(histories, binning.period)
    if not (found := shapes.any(axis=1)).any():
        return state
    chosen, (places, factors) = chosen[found], at_points(state.batch, chosen[found], binning, shapes[found])
    state = dividing_by(state, binning.component, chosen, factors, np.zeros(chosen.size))
    thin = np.zeros(state.rest.size, bool)
    inner = shapes[found] >= _LOWEST_USABLE_INDEX
    if not binning.months:  # weeks and days shift against the year, so a season's first and last are unsure
        narrower = inner & np.roll(inner, 1, axis=1) & np.roll(inner, -1, axis=1)
        inner = np.where(narrower.any(axis=1, keepdims=True), narrower, inner)
    thin[places] = at_points(state.batch, chosen, binning, inner * 1.0)[1] < 0.99
    return state.without(thin)

"""The distribution of intermittent demand: a chance of any demand at all, and its size if there is one."""

from typing import NamedTuple

import numpy as np

from ..combination import expected_values
from ..intermittency.sizes import SIZE_STEPS, demand_sizes
from ..intermittency.stage import Demand
from ..limits import Limits
from ..state import State
from .stage import Errors, Shape

_CHANCES = (0.002, 0.98)
_SURE = 0.95  # from this chance on, the first decile is a small demand rather than none
_LARGE = 0.8  # the share of demands that lie below a large one


class Grains(NamedTuple):
    """For each series, the amount of which all its quantiles are multiples; 0 for none."""

    sizes: np.ndarray


def shape_demand(state: State) -> State:
    """Give each step of an intermittent series the distribution that its mean and the series' demands imply."""
    chosen, shape, errors = state[Demand].intermittent, state.get(Shape), state[Errors]
    if shape is None or not chosen.any():
        return state
    sizes, (future, series) = demand_sizes(state.batch, state.inputs.values, np.flatnonzero(chosen)), state.future
    own = np.flatnonzero(chosen[series] & (errors.spread[future] > 0))
    means, floored = expected_values(state)[future[own]], chosen & (state[Limits].lower >= 0)
    median, *spreads = _cut_off_normal(means, sizes, (np.cumsum(chosen) - 1)[series[own]])
    # Without a floor, nothing would cut the curve off. Such a series only takes its median from it.
    cut, gap, sides = floored[series[own]], shape.gap.copy(), (shape.below.copy(), shape.above.copy())
    gap[own] = np.where(cut, median, np.maximum(median, 0.0)) - means
    for side, spread in zip(sides, spreads, strict=True):
        side[own[cut]] = (spread / errors.spread[future[own]])[cut]
    grains = np.zeros(len(chosen))
    grains[chosen] = sizes["quantiles"][:, 0] * sizes["whole"]
    return state.having(Shape(gap, *sides), Grains(grains), errors._replace(tails=errors.tails * ~floored))


def _cut_off_normal(means: np.ndarray, sizes: np.ndarray, which: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the median, and the spread on each side, of a normal curve whose part below zero stands for no demand.

    Each mean is read as a chance of demand times the usual of `sizes[which]`. The curve passes half the smallest
    demand at the chance of none, and a large demand at its own chance. Under even odds, its median is below that half.
    """
    from scipy.special import ndtri

    odds = means / sizes["mean"][which]
    chance, growth = np.clip(odds, *_CHANCES), np.maximum(odds, 1.0)
    smallest, small, middle, large = (
        sizes["quantiles"][which, np.rint(share * SIZE_STEPS).astype(int)] * growth
        for share in (0.0, np.maximum(1.0 - 0.9 / chance, 0.0), np.maximum(1.0 - 0.5 / chance, 0.0), _LARGE)
    )
    onset, far, half, likely = ndtri(1.0 - chance), ndtri(1.0 - chance * (1.0 - _LARGE)), smallest / 2.0, chance > 0.5
    blur = half * np.where(sizes["whole"][which], 0.5, 0.02)  # a whole size stands for the stretch around it
    above = np.where(likely, (large - middle + blur) / far, (large - half) / (far - onset))
    below = np.where(likely, (middle - half) / np.maximum(-onset, 0.1), above)
    below = np.where(chance > _SURE, np.minimum(below, (middle - small + blur) / ndtri(0.9)), below)
    return np.where(likely, middle, half - above * onset), below, above

"""Summarise each donor series: its seasonal shapes and its holiday effects, relative to its level."""

import numpy as np

from ...arrays.ragged import as_lists, ranges
from ...calendars.units import YEAR
from ..events.final_zeros import FinalZeros
from ..factors import with_factors_of
from ..intermittency.stage import Demand
from ..limits import is_proportional
from ..seasons.young.bins import MOST_YEARS, Binning, bin_histories, cycles_in, take_logarithms
from ..seasons.young.lookalikes import are_steps
from ..state import State
from .holidays import holiday_ratios
from .own_shapes import own_shapes

_MOST_CYCLES = 14
_FEWEST_OBSERVED = 0.8


def describe_donors(state: State, binning: Binning, chosen: np.ndarray) -> dict[str, object]:
    """Return the chosen donors' seasonal shapes, recent bins and holiday ratios, as columns of a `Sample`."""
    batch, period, starts = state.batch, binning.period, state.batch.offsets[:-1]
    most = period * (MOST_YEARS if binning.season == YEAR else _MOST_CYCLES)
    values = with_factors_of(state, binning.component)
    histories = bin_histories(batch, values, chosen, binning, most)
    log_offsets = take_logarithms(batch, values, chosen, histories)
    observed = np.add.reduceat(~np.isnan(state.inputs.values), starts, dtype=np.int64) / batch.fitted
    usable = (observed >= _FEWEST_OBSERVED) & is_proportional(state) & ~state[Demand].intermittent
    if final := state.get(FinalZeros):
        usable &= final.lengths == 0
    proven = (cycles_in(binning, batch.time_seen(), batch.step) >= 2.0)[chosen]
    recent = np.minimum(histories.counts, 2 * period - 1)
    skipped = histories.counts - recent
    latest = histories.means.ravel()[ranges(np.arange(chosen.size) * most + skipped, recent)]
    return {
        "usable": usable[chosen] & (proven | ~are_steps(histories)) & (log_offsets > 0) & (histories.counts >= period),
        "proven": proven,
        "shape": as_lists(
            own_shapes(histories, period, proven).astype(np.float32).ravel(), np.full(chosen.size, period)
        ),
        "first": histories.first + skipped,
        "recent": as_lists(latest, recent),
        **holiday_ratios(state, chosen, binning.season == YEAR),
    }

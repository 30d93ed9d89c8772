"""Apply pooled holiday effects, as shares of the level, to series whose history does not cover those holidays."""

import numpy as np
import pyarrow as pa

from ...arrays.ragged import as_lists
from ...calendars.units import DAY, YEAR
from ...components import HOLIDAY_EFFECT
from ...kernels.jit import kernel
from ..batch import Batch
from ..combination import expected_values
from ..holidays.effects import SINGLE_EFFECT
from ..holidays.stage import Holidays
from ..holidays.windows import Calendar, locate_windows
from ..limits import is_proportional
from ..seasons.young.bins import binnings, cycles_in
from ..state import State
from .reduction import SeasonPrior
from .sample import hashed
from .topics import Loan

_LARGEST_RATIO = 20.0
_VOTE = 1e-4  # for labels at the end, or negative for the start; too small to matter among the ratios


def _keys(state: State, singles: np.ndarray) -> np.ndarray:
    """Return a key for each effect's holiday, window day and step, which is the same in every batch."""
    names = hashed(state.inputs.holiday_names) // 4
    return names[singles["holiday"]] + state.batch.step[singles["series"]] + singles["place"]


def _label_keys(batch: Batch, series: np.ndarray) -> np.ndarray:
    """Return the key under which series of one step and weekday vote on dating periods by their start or end."""
    step = batch.step[series]
    return np.iinfo(np.int64).min + step + batch.clock[batch.offsets[series]] % step // DAY


def holiday_ratios(state: State, chosen: np.ndarray, wanted: bool) -> dict[str, pa.Array]:
    """Return the keys of each chosen donor's holiday days, and each one's effect as a ratio to the baseline.

    A donor whose holidays have shown how its periods are dated adds a vote on that.
    """
    holidays, batch = state.get(Holidays), state.batch
    singles = holidays.singles if holidays and wanted else np.empty(0, SINGLE_EFFECT)
    singles = singles[(singles["point"] < batch.fitted[singles["series"]]) & np.isin(singles["series"], chosen)]
    pairs, which = np.unique([singles["series"], _keys(state, singles)], axis=1, return_inverse=True)
    levels = np.bincount(which, state.rest[batch.offsets[singles["series"]] + singles["point"]])
    ratios = (np.bincount(which, singles["effect"]) / np.where(levels > 0, levels, np.inf)).clip(-1.0, _LARGEST_RATIO)
    if holidays and (voters := np.unique(pairs[0][batch.step[pairs[0]] > DAY])).size:
        pairs = np.hstack([pairs, [voters, _label_keys(batch, voters)]])
        ratios = np.append(ratios, np.where(holidays.calendar.lag[voters] > 0, _VOTE, -_VOTE))
    order, counts = np.argsort(pairs[0], kind="stable"), np.bincount(pairs[0], minlength=batch.fitted.size)[chosen]
    return {"holiday_keys": as_lists(pairs[1][order], counts), "holiday_ratios": as_lists(ratios[order], counts)}


def _looked_up(prior: SeasonPrior, ratios: np.ndarray, rows: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Return each row's pooled ratio for its holiday key; 0 if no donor had that key."""
    at = np.searchsorted(prior.holiday_keys, keys).clip(max=prior.holiday_keys.size - 1)
    return ratios[rows, at] * (prior.holiday_keys[at] == keys)


def _with_pooled_labels(state: State, chosen: np.ndarray, votes: np.ndarray) -> State:
    """Date the periods of a series as its donors' are, unless it has found holidays of its own."""
    holidays, turned = state[Holidays], np.zeros(state.batch.fitted.size, bool)
    calendar = holidays.calendar
    turned[chosen] = np.where(calendar.lag[chosen] > 0, votes < 0, votes > 0) & calendar.lag_is_uncertain[chosen]
    turned[holidays.singles["series"]] = False
    return state.having(holidays._replace(calendar=calendar.turned(state.batch.step, turned)))


@kernel
def _unestimated(batch: Batch, chosen: np.ndarray, calendar: Calendar, judged: np.ndarray, result: np.ndarray) -> int:
    """Count the future holiday points that a series has no estimate for, and write as many as fit to `result`."""
    count = 0
    for i in chosen:
        clock, met = batch.clock[batch.offsets[i] : batch.offsets[i + 1]], False
        rows = locate_windows(calendar, i, clock, batch.step[i])
        for k in range(rows.size):
            row = rows[k]
            if k == 0 or row.holiday != rows[k - 1].holiday or row.place != rows[k - 1].place:
                met = judged[i] and row.point < batch.fitted[i]
            if row.point >= batch.fitted[i] and not met:
                if count < result.size:
                    single = result[count]
                    single.series, single.holiday, single.place, single.point = i, row.holiday, row.place, row.point
                count += 1
    return count


def _borrow_from(state: State, prior: SeasonPrior, chosen: np.ndarray, groups: np.ndarray) -> State:
    """Add one prior's pooled effects for the future holidays that the chosen series have no estimate of."""
    batch, (ratios, sources, _) = state.batch, prior.holidays.lend(groups)
    votes = _looked_up(prior, ratios, np.arange(chosen.size), _label_keys(batch, chosen))
    state = _with_pooled_labels(state, chosen, votes)
    _, judged, calendar = state[Holidays]
    singles = np.zeros(_unestimated(batch, chosen, calendar, judged, np.empty(0, SINGLE_EFFECT)), SINGLE_EFFECT)
    _unestimated(batch, chosen, calendar, judged, singles)
    rows = np.searchsorted(chosen, singles["series"])
    singles["effect"] = _looked_up(prior, ratios, rows, _keys(state, singles))
    moved = np.unique(rows[singles["effect"] != 0])
    loan = Loan("holiday effects", chosen[moved], sources[moved])
    return _with_ratios(state, singles[singles["effect"] != 0]).with_loans(loan)


def borrow_holidays(state: State) -> State:
    """Give a series of under two years its group's pooled effect for each holiday that it could not estimate."""
    batch = state.batch
    if state.inputs.borrowing is None or state.get(Holidays) is None:
        return state
    for binning, shown in binnings(batch.step, batch.months).items():
        young = shown & (cycles_in(binning, batch.time_seen(), batch.step) < 2.0) & is_proportional(state)
        for prior, chosen in state.priors(binning, young & (binning.season == YEAR)):
            if prior.holiday_keys.size:
                state = _borrow_from(state, prior, chosen, state.groups(chosen))
    return state


def _with_ratios(state: State, singles: np.ndarray) -> State:
    """Add the pooled ratios as effects. Where holidays overlap, the largest rise and the deepest fall are summed."""
    holidays, offsets = state[Holidays], state.batch.offsets
    level = np.maximum(expected_values(state) - state.parts[HOLIDAY_EFFECT].values, 0.0)
    places = offsets[singles["series"]] + singles["point"]
    singles["effect"] *= level[places]
    every = np.concatenate([holidays.singles, singles])
    every = every[np.argsort(every["series"], kind="stable")]
    (highest, lowest), effect = np.zeros((2, level.size)), state.parts[HOLIDAY_EFFECT].values.copy()
    np.maximum.at(highest, offsets[every["series"]] + every["point"], every["effect"])
    np.minimum.at(lowest, offsets[every["series"]] + every["point"], every["effect"])
    effect[places] = (highest + lowest)[places]
    return state.with_part(HOLIDAY_EFFECT, effect).having(holidays._replace(singles=every))

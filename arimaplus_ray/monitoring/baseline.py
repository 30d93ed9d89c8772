"""What the stored model expected of new points, also past its horizon."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..calendars.units import DAY, SEASON_LENGTHS, WEEK
from ..components import CALENDAR_SEASONS, Kind
from ..distribution.student import MIN_ERROR_SCALE
from ..model.derived.attribution import Effects
from ..model.derived.cycles import cycles_of
from ..model.derived.decomposition import trend_at
from ..model.stored.block import Block, Points
from ..model.stored.schema import IN_LOGARITHMS

_MOST_GROWTH = 10.0  # of a season that multiplies


def _lasting_slopes(block: Block, series: np.ndarray, last_slopes: np.ndarray) -> np.ndarray:
    """Return the trend's slope past the horizon: the members' drift, or the last slope if differenced twice.

    Members in logarithms go on at the last slope if it rises, and stay level if it falls.
    """
    owner, members = block.records("members")
    d, weight, drift = (members.field(name).to_numpy() for name in ("d", "weight", "intercept_or_drift"))
    in_logs = pc.is_in(members.field("method"), pa.array(IN_LOGARITHMS)).to_numpy(zero_copy_only=False)
    drift = np.where(in_logs, 0.0, drift)
    drifts, twice = (np.bincount(owner, terms, block.size)[series] for terms in (weight * drift * (d == 1), d == 2))
    compounds = np.bincount(owner, weight * in_logs, block.size)[series] * (block.horizons[series] > 1)
    drifts = drifts + compounds * np.maximum(last_slopes, 0.0)
    share = 1.0 - block["profile_weight"][series]
    return np.where((twice > 0) & (block.horizons[series] > 1) & (share == 1.0), last_slopes, share * drifts)


class Baseline(NamedTuple):
    """The stored forecast of some points, the `factor` of seasons that multiply, and the phase's relative `noise`."""

    centre: np.ndarray
    factor: np.ndarray
    noise: np.ndarray


def baseline(block: Block, points: Points, effects: Effects | None) -> Baseline:
    """Return what was expected of future points. Past the horizon, the trend runs on and seasons repeat."""
    series, last = points.series, (block["length"] + block.horizons - 1)[points.series]
    start, alike = (Points(series, np.minimum(points.at, last)) for _ in range(2))
    change = np.zeros(len(series))
    if (beyond := np.flatnonzero(points.at > last)).size:
        far, edge = points.where(beyond), start.where(beyond)
        start.at[beyond] = _carried_from(block, far, edge)
        change[beyond] = np.nan_to_num(_change(block, far, edge, start.where(beyond)))
        alike.at[beyond] = _in_phase(block, far, edge, _shared_cycle(block)[far.series]).at
    centre = block.take("value", block.ahead(start)) + change
    factor, noise = (np.ones(len(series)) * block.take_or(name, alike, 1.0) for name in ("factor", "noise"))
    if effects:
        centre, factor = effects.total(centre), factor * np.maximum(effects.factor, MIN_ERROR_SCALE)
        usual = block["sigma"][series] * factor * block.has_own_shapes  # earlier versions keep their answers
        noise = np.hypot(noise, np.divide(effects.error(centre), usual, out=np.zeros(len(usual)), where=usual > 0))
    # A series that may have stopped is expected in its likelier state, and not between the two.
    return Baseline(centre / (1.0 - block.stop_probability(start)) * ~block["stopped"][series], factor, noise)


def _carried_from(block: Block, far: Points, edge: Points) -> np.ndarray:
    """Return the stored step that each far point is reckoned from: the horizon's `edge`, or else one in its phase.

    That matters for the profile regression, which leaves a part of the cycle in the trend.
    """
    at, profiled = edge.at, block["profile_weight"][far.series] > 0
    for length in (DAY, _longest_cycle(block)[far.series]):
        alike = _in_phase(block, far, edge, length).at
        at = np.where(profiled & (alike >= block["length"][far.series]), alike, at)
    return at


def _change(block: Block, far: Points, edge: Points, start: Points) -> np.ndarray:
    """Return how the forecast would move from stored points to the `far` ones, which lie past the horizon's `edge`."""
    slope = trend_at(block, edge) - trend_at(block, Points(far.series, edge.at - 1))
    change = _lasting_slopes(block, far.series, slope) * (far.at - start.at)
    level, multiplies = trend_at(block, start) + change, block["multiplicative"][far.series]
    for name in block.names_of(Kind.EFFECT):
        change -= np.nan_to_num(block.take(name, start))
    for (name, _), length in zip(CALENDAR_SEASONS, SEASON_LENGTHS, strict=True):
        if block.lists(name)[1].size:
            alike, growth = _in_phase(block, far, edge, length), np.ones(len(level))
            then = trend_at(block, alike)
            np.divide(level, then, out=growth, where=multiplies & (then > 0))
            change += np.nan_to_num(block.take(name, alike) * growth.clip(0.0, _MOST_GROWTH) - block.take(name, start))
    for cycles in cycles_of(block):
        change += np.nan_to_num(cycles.at(_in_phase(block, far, edge, cycles.lengths[far.series])) - cycles.at(start))
    return change


def _longest_cycle(block: Block) -> np.ndarray:
    """Return the length of the longest of each series' short seasons; 0 if it has none."""
    longest = np.select([block["seasons"] & 2 > 0, block["seasons"] & 1 > 0], [WEEK, DAY], 0)
    for cycles in cycles_of(block):
        longest = np.maximum(longest, cycles.lengths)
    return longest


def _shared_cycle(block: Block) -> np.ndarray:
    """Return the length after which each series' factor and noise repeat: the longest of its short seasons.

    It is a week if the series has none, or if a week is stored and holds a whole number of each.
    """
    longest = _longest_cycle(block)
    has_week = (block["length"] + block.horizons) * block["step"].astype(float) >= WEEK
    return np.where((longest == 0) | (has_week & (WEEK % np.maximum(longest, 1) == 0)), WEEK, longest)


def _in_phase(block: Block, far: Points, edge: Points, length: np.ndarray | int) -> Points:
    """Return the latest stored points that lie a whole number of cycles of this `length` before the `far` ones."""
    slots = np.diff(block.lists("open_slots")[0])[far.series]
    period = np.maximum(
        np.where(slots > 0, slots * (np.maximum(length, WEEK) / WEEK), length / block["step"][far.series]), 1.0
    )
    back = np.rint(np.ceil((far.at - edge.at) / period) * period).astype(np.int64)
    at = np.maximum(far.at - back, 0)
    if block.columns.grid_zone not in (None, "UTC"):
        at += _clock_change(block, far, at, length)
        at = np.maximum(at - np.rint(period).astype(np.int64) * (at > edge.at), 0)
    return Points(far.series, at)


def _clock_change(block: Block, far: Points, at: np.ndarray, length: np.ndarray | int) -> np.ndarray:
    """Return the points by which the local clock has moved from `at` to `far`, for cycles that keep to it."""
    grids, alike = block.grids, Points(far.series, at)
    moved = (grids.clock(*far) - grids.times(*far)) - (grids.clock(*alike) - grids.times(*alike))
    keeps_to_it = (DAY % np.maximum(length, 1) == 0) | (length >= WEEK) | (length % DAY == 0)
    return moved // block["step"][far.series] * (keeps_to_it & ~block["on_local_clock"][far.series])

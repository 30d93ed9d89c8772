"""Begin to watch a block's series, and judge their new rows."""

import functools
import hashlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ..arrays.ragged import offsets_of
from ..components import Kind
from ..distribution.forecast import ForecastDistribution
from ..distribution.student import ROUNDING
from ..kernels.jit import allowance, writable
from ..model.derived.attribution import Effects
from ..model.derived.decomposition import expectation, total, trend_at
from ..model.derived.distributions import one_step_distribution
from ..model.derived.members import Members, members_of
from ..model.new_rows import Matched, NewRows
from ..model.query import Query
from ..model.stored.block import Block, Points, Result
from ..model.stored.entity import Entity
from ..model.verbs.anomalies import score_rows
from .adaptation import SCALE_FLOOR, degrees_of_freedom_of
from .baseline import Forecasts
from .incidents import STATUSES
from .loops import VERDICT, Arrivals, Past, Policy, follow_rows, replay
from .memory import KINDS, MEMORY, NEVER, Watch
from .policy import check_rules, mark_ignored, policy_of
from .timeline import Clock, mark_far_ahead, with_zeros

_RESOLUTIONS = pa.array([None, None, "recovered", "new normal"])  # by status
_RARE_COUNT = 0.15  # a rarer count gets this one's spread, or a single sale would be beyond any normal score
_SMALL_COUNT = 20.0
_REPLAYED = 10_000  # the latest points of a history


def begin(block: Block, members: Members, wanted: np.ndarray | bool = True) -> Watch:
    """Return the monitoring state of a block's series before any new row; the `wanted` ones replay their histories."""
    memory = np.zeros(block.size, MEMORY)
    memory["stretch"] = 1.0
    for name in ("seen", "leap", "opened", "incident"):
        memory[name] = NEVER
    lengths = np.minimum(block["length"], _REPLAYED) * wanted
    allowance.expect(lengths.sum())
    latest = Points.runs(block["length"] - lengths, lengths)
    points = _before_final_zeros(block, latest.where(block.take("filled", latest) == 0))
    data, series = block.take("data", points), points.series
    is_count = (np.bincount(series, (data < 0) | (data != np.rint(data)), block.size) == 0) & ~block["transformed"]
    memory["is_count"] = is_count
    values, levels = block.limits(series).to_fitted_scale(data), block.names_of(Kind.TREND, Kind.SHIFT)
    sizes = np.bincount(series, np.abs(values), block.size) / np.maximum(lengths, 1)
    is_rare = is_count & (sizes > 0) & (sizes < _RARE_COUNT)
    least = np.where(is_rare, np.sqrt(_RARE_COUNT) / SCALE_FLOOR, ROUNDING * sizes)
    errors = np.fmax(_initial_errors(block, is_count & (sizes < _SMALL_COUNT)), least)
    spreads = np.maximum(block.noise(points), least[series])
    memory["variance"] = memory["calm_variance"] = errors**2
    memory["lowest_variance"] = (SCALE_FLOOR * errors) ** 2
    misses = values - expectation(block, points)
    level = total([block.take(name, points) for name in levels], len(series))
    first = Points(np.arange(block.size), block["length"])
    departures = misses + level - (trend_at(block, first) / (1.0 - block.stop_probability(first)))[series]
    offsets = offsets_of(np.bincount(series, minlength=block.size))
    replay(
        memory,
        Past(offsets, *(writable(each * 1.0) for each in (values, misses, spreads, departures))),
        writable(block["step"]),
    )
    return Watch(memory, np.zeros(members.starts[-1]))


def _before_final_zeros(block: Block, points: Points) -> Points:
    """Leave out an unexplained run of zeros at the history's end, from which the fit learnt nothing either."""
    ends = np.where(np.diff(block.lists("stop_probability")[0]) > 0, 0, block["length"])
    if (ends == block["length"]).all():
        return points
    np.maximum.at(ends, points.series, (points.at + 1) * (block.take("data", points) != 0))
    return points.where(points.at < ends[points.series])


class Watched(NamedTuple):
    """Some series, with all that scoring their rows needs but their state."""

    block: Block
    members: Members
    forecasts: Forecasts
    policy: Policy

    @classmethod
    def of(cls, entity: Entity, block: Block, members: Members, query: Query, keeps_ahead: bool) -> "Watched":
        """See `Forecasts` for `keeps_ahead`."""
        return cls(block, members, Forecasts(entity, block, keeps_ahead), policy_of(block, query))

    def score(self, entity: Entity, watch: Watch, query: Query, rows: Matched) -> Result:
        """Score new rows in order, updating `watch`."""
        mark_ignored(entity, self.block, query, rows)
        return score_rows(self.block, rows, query, functools.partial(_follow, self, watch))


def score_in_sequence(entity: Entity, block: Block, query: Query, rows: NewRows) -> Result:
    """Score each new row given those before it, starting at the end of the history."""
    check_rules(entity, query)
    members, given, span = members_of(block), rows.match(block, True), rows.span_for(entity)
    watch = begin(block, members)
    watch.memory["leap"] = NEVER + (span is None)  # no later call could be harmed, so one row far ahead is enough
    span = mark_far_ahead(block, given, watch.memory, span and Clock.of(rows, span))
    matched = given.merged(block, entity.options["duplicates"], span)
    matched = with_zeros(block, matched, span, watch.memory["seen"], True) if span else matched
    return Watched.of(entity, block, members, query, False).score(entity, watch, query, matched)


def _follow(
    watched: Watched, watch: Watch, rows: Matched, effects: Effects | None
) -> tuple[ForecastDistribution, dict[str, pa.Array]]:
    """Return each row's one-step distribution, and the alert columns."""
    block = watched.block
    (series, ahead), expected = block.ahead(rows.points), watched.forecasts.at(rows.points, effects)
    limits = block.limits(series)
    values, unit = limits.to_fitted_scale(rows.values), np.ones(len(series))
    if block["transformed"].any():  # a value on or past a limit has no place on that scale
        values = np.where(limits.transformed, values.clip(expected.centre - 20, expected.centre + 20), values)
        moved = rows.values - limits.to_data_scale(expected.centre)
        np.divide(moved, values - expected.centre, out=unit, where=values != expected.centre)
    followed = ~_is_still_at_zero(block, watch, rows)
    arrivals = Arrivals(*(each[followed] for each in (series, ahead, rows.times, values, *expected, unit)))
    allowance.expect(len(series))
    verdicts = np.zeros(len(series), VERDICT)
    verdicts["incident"] = NEVER
    verdicts[followed] = follow_rows(watched.members, watch, arrivals, watched.policy)
    calm, status = verdicts["incident"] == NEVER, verdicts["status"].copy()
    alerts = {
        "alert_score": pa.array(verdicts["alert_score"].copy()),
        "is_alert": pa.array(verdicts["is_alert"].copy()),
        "incident_id": incident_ids(block.arrow("key"), series, verdicts["incident"]),
        "anomaly_kind": pa.array(KINDS).take(pa.array(verdicts["kind"].copy(), mask=calm)),
        "incident_status": pa.array(STATUSES).take(pa.array(status, mask=calm)),
        "incident_resolution": _RESOLUTIONS.take(pa.array(status, mask=calm)),
        "expected_value": pa.array(limits.apply(verdicts["expected"].copy())),
    }
    degrees = degrees_of_freedom_of(verdicts["stretch"])
    found = one_step_distribution(block, series, verdicts["centre"], verdicts["spread"], degrees)
    if not block.has_own_shapes:  # nor has it stored which series are counts
        found = replace(found, pack_size=watch.memory["is_count"][series].astype(float))
    return found, alerts


def _is_still_at_zero(block: Block, watch: Watch, rows: Matched) -> np.ndarray:
    """Tell which rows only carry on the unexplained run of zeros that ended a history. These are not followed."""
    series, sales = rows.points.series, np.cumsum(rows.values != 0)
    earlier = np.append(0, sales)[np.searchsorted(series, series)]
    return (block.stop_probability(rows.points) > 0) & (watch.memory["position"][series] == 0) & (sales == earlier)


def incident_ids(keys: pa.Array, series: np.ndarray, starts: np.ndarray) -> pa.Array:
    """An id is the incident's start and a hash of that and its series, so a rerun gives the same."""
    rows = np.flatnonzero(starts != NEVER)
    first = np.append(True, (np.diff(series[rows]) != 0) | (np.diff(starts[rows]) != 0))[: len(rows)]
    own, times = keys.take(series[rows[first]]).to_pylist(), starts[rows[first]]
    stamps = np.datetime_as_string(times.view("datetime64[us]"), "s").tolist()
    ids = [
        f"{stamp.replace('-', '').replace(':', '')}-{hashlib.sha256(f'{time} {key}'.encode()).hexdigest()[:10]}"
        for key, time, stamp in zip(own, times.tolist(), stamps, strict=True)
    ]
    numbers = np.zeros(len(starts), np.int64)
    numbers[rows] = np.cumsum(first) - 1
    return pa.array(ids, pa.string()).take(pa.array(numbers, mask=starts == NEVER))


def _initial_errors(block: Block, is_small_count: np.ndarray) -> np.ndarray:
    """Return the standard error of each series' first forecast, without what its phase adds.

    Where noise follows the phase, that one step may understate the others, and the history's residuals are a floor.
    The profile regression widens the forecast for changes that a monitor will follow. So half of the excess over the
    residuals is then dropped, unless those were spared spikes, or are small counts, whose tails need it.
    """
    first = Points(np.arange(block.size), block["length"])
    errors = block.take("standard_error", block.ahead(first)) / block.take_or("factor", first, 1.0)
    noise = block.take("noise", first)
    errors = np.where(np.isnan(noise), errors, np.maximum(errors / noise, block["sigma"]))
    is_wide = (block["profile_weight"] > 0) & ~block["has_spikes_and_dips"] & ~is_small_count
    return errors - 0.5 * np.maximum(errors - block["sigma"], 0.0) * is_wide

"""Hold an update's rows against the last version's forecast, to catch a bad file before it is learnt from.

Workers gather `Evidence` by bucket, and the driver judges its sum. Each rule is about most of a day's rows, or about
many series at once, so that one odd series raises no warning unless it is the whole table.
"""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from arimaplus_registry.manifest import Contents
from arimaplus_registry.snapshot import Snapshot

from ..arrays.ragged import owners, ranges, unpack
from ..calendars.units import DAY, LATEST, WEEK
from ..calendars.zones import format_time
from ..counts.run_summary import SHARED_TIMES
from ..distribution.forecast import ForecastDistribution
from ..engines.contract import Engine
from ..ingest.packed_rows import SeriesRows, times_from_gaps
from ..model.derived.attribution import attribute, usual_effects
from ..model.derived.distributions import forecast_distribution
from ..model.new_rows import Matched, NewRows
from ..model.stored.block import Block, Points
from ..model.stored.entity import Entity
from ..model.stored.schema import HOLIDAYS, ROWS, SERIES
from ..options import numbers_among

_Z = 4.0  # standard deviations by which a count must fall short
_RARE = 0.025  # the tail probability beyond which a value counts towards another unit
_SMALLEST_FACTOR = 1.5  # for many rows; n rows need its power 1 + 9 / n, so a lone one 58 times the forecast
_FEW_ROWS = 9.0
_HOLIDAY_FACTOR = 10.0  # on a known holiday, only a rise beyond this counts
_RENAMED_SHARE = 0.1  # of the series that were due
_RECENT_STEPS = 10  # in which a series must have had rows to be due
_RECURS = 0.9  # the probability that a value is not zero, if the one that it replaces or follows by a week was not
_FEWEST_REPLACED = 5  # rows; fewer are corrections
_THIN = 0.2  # of the rows of the fullest new time
_LEAP = 3.0  # times the longest gap among the latest stored times
_LATEST_TIMES = 200


@dataclass
class Evidence:
    """Sums over some series. `values` counts rows by day, and by the rounded logarithm of value over forecast."""

    values: list[pd.DataFrame] = field(default_factory=list)
    due: float = 0.0  # the expected number of known series with a row
    due_variance: float = 0.0
    came: int = 0
    new: int = 0
    examples: dict[str, str] = field(default_factory=dict)  # a "new" series, and an "absent" one
    stored_times: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    new_times: pd.Series = field(default_factory=lambda: pd.Series([], np.empty(0, np.int64), float))  # rows at each

    def __add__(self, other: "Evidence") -> "Evidence":
        return Evidence(
            [*self.values, *other.values],
            self.due + other.due,
            self.due_variance + other.due_variance,
            self.came + other.came,
            self.new + other.new,
            other.examples | self.examples,
            np.union1d(self.stored_times, other.stored_times)[-_LATEST_TIMES:],
            self.new_times.add(other.new_times, fill_value=0).sort_index().tail(SHARED_TIMES)
            if len(other.new_times)
            else self.new_times,
        )


def doubts_about(base: Entity, engine: Engine, scattered: Any, span: tuple[int, int], end: int) -> list[str]:
    """Return a sentence for each way in which the new rows, of this span, look wrong. Rows after `end` are unused."""
    work = functools.partial(_bucket_evidence, base.snapshot, _holiday_days(base), span)
    found = dict(engine.stream(scattered, range(base.snapshot.contents.buckets), work, "Checking"))
    evidence, zone = sum((found[bucket] for bucket in sorted(found)), Evidence()), base.columns.zone
    days = pd.concat(evidence.values).groupby(["day", "log_ratio"]).sum() if evidence.values else None
    of_values = () if days is None else (*_zeros(days), *_other_unit(days), *_other_sign(days))
    return [*_far_ahead(evidence, zone, base.options, end), *_absent_series(evidence), *of_values]


def lost_series(base: Entity, updated: Contents) -> list[str]:
    """Return a sentence if fewer series could be fitted than before."""
    lost = base.metadata["counts"]["series_fitted"] - updated.metadata["counts"]["series_fitted"]
    reasons = " ".join(note for note in updated.metadata["notes"] if "could not be fitted" in note)
    return [f"With the new rows, {lost:,} fewer series have a forecast. {reasons}"] if lost > 0 else []


def _holiday_days(base: Entity) -> np.ndarray:
    """Return the days, from 1970, that lie in the window of any of the model's holidays."""
    table = base.snapshot.attachment(HOLIDAYS)
    before, after = (table[name].to_numpy() for name in ("preholiday_days", "postholiday_days"))
    return np.unique(ranges(table["primary_date"].cast(pa.int32()).to_numpy() - before, before + after + 1))


def _bucket_evidence(
    snapshot: Snapshot, holidays: np.ndarray, span: tuple[int, int], bucket: int, parts: Sequence[pa.Table]
) -> Evidence:
    base, shard = Entity(snapshot), snapshot.shard(SERIES, bucket)
    given = SeriesRows.gather(parts) if parts else None
    unknown = set(given.keys.to_pylist()) if given else set()
    evidence = Evidence(new_times=pd.Series(given.times).value_counts().sort_index()) if given else Evidence()
    rows = given and NewRows(_flat(given, base.options["missing_values"]), span)
    for block in base.scan(False, [shard] if shard else []):
        assert shard is not None
        keys = block.arrow("key").to_pylist()
        stored = pa.concat_tables(snapshot.scan(shard, ROWS, keys[0], keys[-1]))
        came = np.zeros(block.size, bool)
        if rows:
            matched = rows.actuals(base, block)
            is_replaced = block.ahead(matched.points).at < 0
            came[matched.points.series[is_replaced | ~np.isnan(matched.values)]] = True
            evidence.values += _values(base, block, matched.where(~np.isnan(matched.values)), holidays)
        evidence += _attendance(base, block, stored, came, holidays, span)
        unknown.difference_update(keys)
    examples = {"new": base.placeholders([min(unknown)]).describe(0)} if unknown else {}
    return evidence + Evidence(new=len(unknown), examples=examples)


def _flat(rows: SeriesRows, missing_values: list[float | str]) -> pa.Table:
    values = np.where(np.isin(rows.values, numbers_among(missing_values)) | np.isinf(rows.values), np.nan, rows.values)
    columns = {"key": rows.keys.take(owners(rows.counts)), "time": rows.times, "value": values}
    columns |= {f"feature_{number}": feature for number, feature in enumerate(rows.features)}
    return pa.table(columns | ({} if rows.available is None else {"available": rows.available}))


def _on_holiday(block: Block, points: Points, holidays: np.ndarray) -> np.ndarray:
    return np.isin(block.grids.clock(*points) // DAY, holidays) & (block["step"][points.series] <= DAY)


def _chance_of_zero(distribution: ForecastDistribution) -> np.ndarray:
    """Return the probability of zero, or of the far side of zero from the mean."""
    below, at_most = distribution.cdf(np.zeros(len(distribution.centre)))
    chance = np.where(distribution.mean() >= 0, at_most, 1.0 - below)
    # A continuous distribution cannot say how often a shop is closed. If its interval reaches zero, any zero may pass.
    is_count = np.greater(distribution.demand_size, 0) | (distribution.scale < _Z * distribution.pack_size)
    return np.where(is_count | (chance < _RARE), chance, 1.0)


class _Expected(NamedTuple):
    """For some rows: the probability of a zero, the mean otherwise, and whether the value is far from that."""

    of_zero: np.ndarray
    mean: np.ndarray
    is_far: np.ndarray


def _values(base: Entity, block: Block, rows: Matched, holidays: np.ndarray) -> list[pd.DataFrame]:
    """Return how a block's new values compare with their forecasts or, where there is none, with the history."""
    forecast = rows.where(rows.usable)
    found = [_by_day(block, forecast, _from_forecast(block, forecast), holidays)]
    is_other = (rows.reason == "before the forecast starts") | (rows.reason == "beyond the horizon")
    other = rows.where(is_other & (rows.points.at >= 0))
    if len(other.values) >= _FEWEST_REPLACED or (block.ahead(other.points).at > 0).any():
        (history,) = base.known(block.arrow("key").to_pylist(), True)
        found.append(_by_day(block, other, _from_history(history, block, other), holidays))
    return found


def _from_forecast(block: Block, rows: Matched) -> _Expected:
    distribution = forecast_distribution(block, rows.points, attribute(block, rows.points, rows.table)[0])
    (below, at_most), mean = distribution.cdf(rows.values), distribution.mean()
    zeros = distribution.cdf(np.zeros(len(mean))).at_most * (mean > 0) * (rows.values > 0)
    is_far = np.minimum(1.0 - below, at_most - zeros) < _RARE * (1.0 - zeros)
    return _Expected(_chance_of_zero(distribution), mean / np.maximum(1.0 - zeros, 1e-9), is_far)


def _from_history(history: Block, block: Block, rows: Matched) -> _Expected:
    """Expect the value that a row replaces, or else the latest stored one at its time of the week."""
    series, ahead = block.ahead(rows.points)
    slots = np.diff(block.grids.open_offsets)
    week = np.where(slots > 0, slots, np.maximum(WEEK // np.maximum(block["step"], 1), 1))[series]
    at = (rows.points.at - (ahead // week + 1).clip(min=0) * week).clip(min=0)
    places = pc.index_in(block.arrow("key"), history.arrow("key")).to_numpy()
    known = history.take("data", Points(places[series], at))
    recurs = np.where(ahead < 0, _RECURS, _RECURS * (np.abs(known) > _Z * block["sigma"][series]))
    return _Expected(1.0 - recurs * (known != 0), known, np.abs(rows.values - known) > _Z * block["sigma"][series])


def _by_day(block: Block, rows: Matched, expected: _Expected, holidays: np.ndarray) -> pd.DataFrame:
    """Return the `Evidence.values` of some rows."""
    values, is_holiday, is_sale = rows.values, _on_holiday(block, rows.points, holidays), 1.0 - expected.of_zero
    with np.errstate(divide="ignore", invalid="ignore"):
        log_ratio = np.nan_to_num(np.log(values / expected.mean), posinf=0.0, neginf=0.0)
    log_ratio *= expected.is_far & (~is_holiday | (log_ratio > np.log(_HOLIDAY_FACTOR)))
    sums = {
        "day": block.grids.clock(*rows.points) // DAY,
        "log_ratio": log_ratio.round(1),
        "nonzero": values != 0,
        "flipped": expected.is_far & (np.sign(values) * np.sign(expected.mean) < 0) & (is_sale >= _RECURS),
        "zero": (values == 0) & ~is_holiday,
        "sales": (values != 0) & ~is_holiday,
        "expected": is_sale * ~is_holiday,
        "variance": is_sale * expected.of_zero * ~is_holiday,
    }
    return pd.DataFrame(sums).groupby(["day", "log_ratio"], as_index=False).sum()


def _attendance(
    base: Entity, block: Block, stored: pa.Table, came: np.ndarray, holidays: np.ndarray, span: tuple[int, int]
) -> Evidence:
    """Return how many of a block's series should have a row in the `span`, and how many have."""
    offsets, gaps = unpack(stored["time"])
    times = times_from_gaps(gaps.to_numpy(), offsets)
    fitted = np.flatnonzero(block["length"])
    first, last = (block.grids.locate(fitted, np.full(len(fitted), time))[0] for time in span)
    last -= block.grids.times(fitted, last) > span[1]
    starts, counts = np.zeros((2, block.size), np.int64)
    starts[fitted] = np.maximum(first, block["length"][fitted])
    counts[fitted] = (last + 1 - starts[fitted]).clip(0, _RECENT_STEPS)
    points, chances = Points.runs(starts, counts), np.zeros(block.size)
    if base.options["fill_gaps"] == "zero":
        near = Points(points.series, np.minimum(points.at, (block["length"] + block.horizons - 1)[points.series]))
        of_a_row = 1.0 - _chance_of_zero(forecast_distribution(block, near, usual_effects(block, near)))
    else:
        since, steps = np.full(block.size, LATEST), np.minimum(block["length"], _RECENT_STEPS).clip(min=1)
        since[fitted] = block.grids.times(fitted, (block["length"] - steps)[fitted])
        recent = np.add.reduceat(times >= np.repeat(since, np.diff(offsets)), offsets[:-1], dtype=np.int64)
        of_a_row = np.minimum(recent / steps, 1.0)[points.series]
    np.maximum.at(chances, points.series, of_a_row * ~_on_holiday(block, points, holidays))
    absent = chances * ~came
    return Evidence(
        due=chances.sum(),
        due_variance=(chances * (1.0 - chances)).sum(),
        came=int((came & (chances > 0)).sum()),
        examples={"absent": block.describe(int(absent.argmax()))} if absent.max() > 0.5 else {},
        stored_times=pd.unique(times),
    )


def _date(day: int) -> str:
    return str(np.datetime64(int(day), "D"))


def _on_days(days: Sequence[int]) -> str:
    return f"On {_date(days[-1])}" + (
        f" and {len(days) - 1} earlier day{'s' * (len(days) > 2)}" if len(days) > 1 else ""
    )


def _zeros(days: pd.DataFrame) -> Iterator[str]:
    sums = days.groupby("day").sum()
    lacking = sums["expected"] - sums["sales"]
    found = sums[(lacking > sums["expected"] / 2.0) & (lacking > _Z * np.sqrt(sums["variance"]) + 0.5)]
    if len(found):
        zeros, rows = found["zero"].iloc[-1], (found["zero"] + found["sales"]).iloc[-1]
        yield (
            f"{_on_days(found.index)}, {zeros:,.0f} of {rows:,.0f} values are zero, where the forecast expected about "
            f"{rows - found['expected'].iloc[-1]:,.0f}. If the export failed, send those rows again, or empty."
        )


def _other_unit(days: pd.DataFrame) -> Iterator[str]:
    """Judge each day's median ratio to the forecast, in which any unsurprising value counts as 1."""
    counts = days["nonzero"][days["nonzero"] > 0]
    totals, through = counts.groupby("day").transform("sum"), counts.groupby("day").cumsum()
    middle = totals[(2 * through > totals) & (2 * (through - counts) < totals)].reset_index()
    found = middle[middle["log_ratio"].abs() > np.log(_SMALLEST_FACTOR) * (1.0 + _FEW_ROWS / middle["nonzero"])]
    if len(found):
        log_ratio = found["log_ratio"].iloc[-1]
        size = float(f"{np.exp(abs(log_ratio)):.2g}")
        yield (
            f"{_on_days(found['day'].tolist())}, most values are about {size:,.10g} times "
            f"{'larger' if log_ratio > 0 else 'smaller'} than the forecast. Check their unit and their decimal mark."
        )


def _other_sign(days: pd.DataFrame) -> Iterator[str]:
    sums = days.groupby("day").sum()
    if len(found := sums[2 * sums["flipped"] > sums["nonzero"]]):
        yield f"{_on_days(found.index)}, most values have the opposite sign of the forecast. Check the export."


def _absent_series(evidence: Evidence) -> Iterator[str]:
    due, new, examples = evidence.due, evidence.new, evidence.examples
    if (lacking := due - evidence.came) < _Z * np.sqrt(evidence.due_variance) + 0.5:
        return
    such_as = f", such as {examples['absent']}" if "absent" in examples else ""
    absent = f"About {lacking:,.0f} of the {due:,.0f} series that were due have no row{such_as}"
    if min(new, lacking) > _RENAMED_SHARE * due and 2 * new >= lacking:
        yield f"{absent}, and {new:,} are new, such as {examples['new']}. If ids were renamed, spell them as before."
    elif lacking > due / 2.0:
        yield f"{absent}, so most series are missing. Check that the input is whole."


def _far_ahead(evidence: Evidence, zone: str | None, options: dict[str, Any], end: int) -> Iterator[str]:
    """Look for a gap before the latest rows that is longer than they last, and than any that is usual.

    Where one series' date moves all others on, any gap counts if few rows follow it.
    """
    stored, rows = evidence.stored_times, evidence.new_times
    if len(stored) < 2 or not len(rows := rows[rows.index > stored[-1]]):
        return
    times, fills = np.append(stored[-1], rows.index), options["fill_gaps"] == "zero"
    gaps, usual, is_shared = np.diff(times), np.diff(stored), bool(options["hierarchy_cols"]) or fills
    is_leap = gaps > np.maximum(_LEAP * usual.max(), times[-1] - times[1:])
    is_leap[-1] |= is_shared and rows.iloc[-1] < _THIN * rows.max() and gaps[-1] > 1.5 * fills * np.median(usual)
    if (leaps := np.flatnonzero(is_leap)).size:
        before, after = (format_time(time, zone) for time in times[leaps[0] : leaps[0] + 2])
        outcome = f"{'Every series' if is_shared else 'Its series'} is then forecast from there on"
        outcome = "It is kept, and used once the other rows reach that date" if times[leaps[0] + 1] > end else outcome
        yield (
            f"A row is dated {after}, far ahead of the last one before it, {before}. {outcome}. Check that date, or "
            "add the rows in between."
        )

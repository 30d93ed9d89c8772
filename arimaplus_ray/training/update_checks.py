"""Hold an update's rows against the last version's forecast, to catch a bad file before it is learnt from.

Workers gather `Evidence` by bucket, and the driver judges its sum. Each rule is about most of a day's rows, or about
many series at once, so that one odd series raises no warning unless it is the whole table.
"""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from arimaplus_registry.snapshot import Snapshot

from ..arrays.ragged import owners, ranges, unpack
from ..calendars.units import DAY, LATEST
from ..calendars.zones import format_time
from ..counts.run_summary import SHARED_TIMES
from ..distribution.forecast import ForecastDistribution
from ..engines.contract import Engine
from ..ingest.packed_rows import SeriesRows, times_from_gaps
from ..model.derived.attribution import attribute, usual_effects
from ..model.derived.distributions import forecast_distribution
from ..model.new_rows import NewRows
from ..model.stored.block import Block, Points
from ..model.stored.entity import Entity
from ..model.stored.schema import HOLIDAYS, ROWS, SERIES

_Z = 4.0  # standard deviations by which a count must fall short
_RARE = 0.025  # the tail probability beyond which a value counts towards another unit
_SMALLEST_FACTOR = 1.5  # for many rows; n rows need its power 1 + 3 / n, so a lone one 5 times the forecast
_FEW_ROWS = 3.0
_HOLIDAY_FACTOR = 10.0  # on a known holiday, only a rise beyond this counts
_RENAMED_SHARE = 0.1  # of the series that were due
_RECENT_STEPS = 10  # in which a series must have had rows to be due
_LEAP = 3.0  # times the longest gap among the latest stored times
_LATEST_TIMES = 1000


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
    new_times: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))

    def __add__(self, other: "Evidence") -> "Evidence":
        return Evidence(
            [*self.values, *other.values],
            self.due + other.due,
            self.due_variance + other.due_variance,
            self.came + other.came,
            self.new + other.new,
            other.examples | self.examples,
            np.union1d(self.stored_times, other.stored_times)[-_LATEST_TIMES:],
            np.union1d(self.new_times, other.new_times)[-SHARED_TIMES:],
        )


def doubts_about(base: Entity, engine: Engine, scattered: Any, span: tuple[int, int]) -> list[str]:
    """Return a sentence for each way in which the new rows, of this span of time, look wrong."""
    work = functools.partial(_bucket_evidence, base.snapshot, _holiday_days(base), span)
    found = dict(engine.stream(scattered, range(base.snapshot.contents.buckets), work, "Checking"))
    evidence, zone = sum((found[bucket] for bucket in sorted(found)), Evidence()), base.columns.zone
    days = pd.concat(evidence.values).groupby(["day", "log_ratio"]).sum() if evidence.values else None
    of_values = () if days is None else (*_zeros(days), *_other_unit(days))
    return [*_far_ahead(evidence, zone, base.options), *_absent_series(evidence), *of_values]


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
    evidence = Evidence(new_times=pd.unique(given.times)) if given else Evidence()
    rows = given and NewRows(_flat(given, base.options["missing_values"]), span)
    for block in base.scan(False, [shard] if shard else []):
        assert shard is not None
        keys = block.arrow("key").to_pylist()
        stored = pa.concat_tables(snapshot.scan(shard, ROWS, keys[0], keys[-1]))
        evidence += _attendance(base, block, stored, np.array([key in unknown for key in keys]), holidays, span)
        evidence.values += [_values(base, block, rows, holidays)] if rows else []
        unknown.difference_update(keys)
    examples = {"new": base.placeholders([min(unknown)]).describe(0)} if unknown else {}
    return evidence + Evidence(new=len(unknown), examples=examples)


def _flat(rows: SeriesRows, missing_values: list[float]) -> pa.Table:
    values = np.where(np.isin(rows.values, missing_values) | np.isinf(rows.values), np.nan, rows.values)
    columns = {"key": rows.keys.take(owners(rows.counts)), "time": rows.times, "value": values}
    columns |= {f"feature_{number}": feature for number, feature in enumerate(rows.features)}
    return pa.table(columns | ({} if rows.available is None else {"available": rows.available}))


def _on_holiday(block: Block, points: Points, holidays: np.ndarray) -> np.ndarray:
    return np.isin(block.grids.clock(*points) // DAY, holidays) & (block["step"][points.series] <= DAY)


def _chance_of_zero(distribution: ForecastDistribution) -> np.ndarray:
    """Return the probability of zero, or of the far side of zero from the mean."""
    below, at_most = distribution.cdf(np.zeros(len(distribution.centre)))
    return np.where(distribution.mean() >= 0, at_most, 1.0 - below)


def _values(base: Entity, block: Block, rows: NewRows, holidays: np.ndarray) -> pd.DataFrame:
    """Return how a block's new values compare with their forecasts; see `Evidence`."""
    matched = rows.actuals(base, block)
    matched = matched.where(matched.usable & ~np.isnan(matched.values))
    points, values = matched.points, matched.values
    distribution = forecast_distribution(block, points, attribute(block, points, matched.table)[0])
    is_holiday, of_zero = _on_holiday(block, points, holidays), _chance_of_zero(distribution)
    # A value that is not zero is compared with the forecast, given that it is not zero.
    (below, at_most), is_sale = distribution.cdf(values), 1.0 - of_zero
    tail = np.minimum(1.0 - below, at_most - of_zero * (distribution.mean() >= 0))
    with np.errstate(divide="ignore", invalid="ignore"):
        log_ratio = np.nan_to_num(np.log(values * is_sale / distribution.mean()), posinf=0.0, neginf=0.0)
    log_ratio *= (tail < _RARE * is_sale) & (~is_holiday | (log_ratio > np.log(_HOLIDAY_FACTOR)))
    sums = {
        "day": block.grids.clock(*points) // DAY,
        "log_ratio": log_ratio.round(1),
        "nonzero": values != 0,
        "zero": (values == 0) & ~is_holiday,
        "sales": (values != 0) & ~is_holiday,
        "expected": is_sale * ~is_holiday,
        "variance": is_sale * of_zero * ~is_holiday,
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
    counts[fitted] = (np.minimum(last + 1, (block["length"] + block.horizons)[fitted]) - starts[fitted]).clip(
        0, _RECENT_STEPS
    )
    points, chances = Points.runs(starts, counts), np.zeros(block.size)
    if base.options["fill_gaps"] == "zero":
        of_a_row = 1.0 - _chance_of_zero(forecast_distribution(block, points, usual_effects(block, points)))
    else:
        since, steps = np.full(block.size, LATEST), np.minimum(block["length"], _RECENT_STEPS).clip(min=1)
        since[fitted] = block.grids.times(fitted, (starts - steps)[fitted])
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


def _far_ahead(evidence: Evidence, zone: str | None, options: dict[str, Any]) -> Iterator[str]:
    """Look for a gap before the latest rows that is longer than they last, and than any that is usual."""
    stored, new = evidence.stored_times, evidence.new_times
    if len(stored) < 2 or len(times := np.append(stored[-1], new[new > stored[-1]])) < 2:
        return
    gaps = np.diff(times)
    if (leaps := np.flatnonzero(gaps > np.maximum(_LEAP * np.diff(stored).max(), times[-1] - times[1:]))).size:
        before, after = (format_time(time, zone) for time in times[leaps[0] : leaps[0] + 2])
        whose = "Every series" if options["hierarchy_cols"] or options["fill_gaps"] == "zero" else "Its series"
        yield (
            f"A row is dated {after}, far ahead of the last one before it, {before}. {whose} is then forecast from "
            "there on. Check that date, or add the rows in between."
        )

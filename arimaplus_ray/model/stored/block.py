"""Some series of a model as numpy arrays: what every method computes on."""

import itertools
import mmap
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from arimaplus_registry.forks import cached_property

from ...arrays.ragged import owners, ranges, unpack, whole
from ...calendars.uneven import UNEVEN, UnevenCalendar
from ...components import Component, Kind
from ...distribution.limits import Limits
from ...grids.stored import Grids
from ...ingest.layout import Columns
from .curves import unpack_numbers, within
from .schema import EARLIER_COLUMNS, LATER_COMPONENT_COLUMNS, LATER_FORECAST_COLUMNS, components_of

_OPTIONAL_COLUMNS = EARLIER_COLUMNS | LATER_FORECAST_COLUMNS | LATER_COMPONENT_COLUMNS
_FEW_POINTS = 2000  # are found sooner one by one than in runs


class Points(NamedTuple):
    """Points of a block's series. Index 0 starts a history, and its forecast follows without a break."""

    series: np.ndarray
    at: np.ndarray

    @staticmethod
    def runs(starts: np.ndarray, lengths: np.ndarray) -> "Runs":
        """Return `lengths[i]` consecutive points of each series `i`."""
        return Runs(owners(lengths), ranges(starts, lengths)).of(starts, lengths)

    def where(self, chosen: np.ndarray) -> "Points":
        """Return some of the points."""
        return Points(self.series[chosen], self.at[chosen])

    @property
    def are_first(self) -> np.ndarray:
        """Tell which points are their series' first, if the series ascend."""
        return np.diff(self.series, prepend=-1) > 0


class Runs(Points):
    """Points that follow one another within each series. Knowing that, their values are copied a run at a time."""

    starts: np.ndarray
    lengths: np.ndarray

    def of(self, starts: np.ndarray, lengths: np.ndarray) -> "Runs":
        """Record where each series' run starts, and its length."""
        self.starts, self.lengths = starts, lengths
        return self


@dataclass
class Result:
    """Rows that a method made from a block. `series` says whose each row is, and never decreases."""

    series: np.ndarray
    columns: dict[str, Any]
    notices: list[str] = field(default_factory=list)

    @staticmethod
    def user(name: str) -> str:
        """Mark a column name as the user's, which gives way if one of ours is the same."""
        return f"\0{name}"

    def table(self, ids: pa.StructArray) -> pa.Table:
        """Return the rows, with the ids of their series."""
        return pa.table(self.named([field.name for field in ids.type], ids.take(self.series).flatten()))

    def named(self, id_names: list[str], id_columns: list[Any]) -> dict[str, Any]:
        """Return the id columns and then the others. A user's name that collides gains an underscore."""
        taken = set(self.columns)
        named: dict[str, Any] = {}
        for name, values in (*zip(map(self.user, id_names), id_columns, strict=True), *self.columns.items()):
            if name.startswith("\0"):
                name = name[1:]
                while name in taken or name in named:
                    name += "_"
            named[name] = values
        return named


class Block:
    """Rows of the forecast table and, if a method needs them, the same rows of the components table."""

    def __init__(self, columns: Columns, head: pa.Table, components: pa.Table | None = None) -> None:
        self.columns = columns
        self.head = head
        self.components = components
        self.size = len(head)
        self._columns: dict[str, pa.Array] = {}
        self._arrays: dict[str, Any] = {}

    def pieces(self, points: int) -> Iterator["Block"]:
        """Cut the block into even runs of series, each with at most about this many stored points."""
        ends = np.cumsum(self.horizons if self.components is None else self.horizons + self["length"])
        if not self.size or ends[-1] <= points:
            yield self
            return
        even = ends[-1] // -(-ends[-1] // points) + 1
        for first, last in itertools.pairwise([*np.flatnonzero(np.diff(ends // even, prepend=-1)), self.size]):
            yield _Piece(self, first, last)

    def arrow(self, name: str) -> pa.Array:
        """Return a stored column."""
        if name not in self._columns:
            tables = (self.head,) if self.components is None else (self.head, self.components)
            stored = next((table[name] for table in tables if table.schema.get_field_index(name) >= 0), None)
            self._columns[name] = pa.nulls(self.size, _OPTIONAL_COLUMNS[name]) if stored is None else whole(stored)
        return self._columns[name]

    def __getitem__(self, name: str) -> np.ndarray:
        """Return a column of numbers or flags, with 0 for a series that was not fitted."""
        if name not in self._arrays:
            column = self.arrow(name)
            if column.null_count:
                column = column.fill_null(False if pa.types.is_boolean(column.type) else 0)
            self._arrays[name] = column.to_numpy(zero_copy_only=False)
        return self._arrays[name]

    def at(self, name: str, series: np.ndarray) -> np.ndarray:
        """Return a column's value for each of `series`; if all have the same, just that, which numpy repeats."""
        column = self[name]
        return column[:1] if self.size == 1 or (self.size and (column == column[0]).all()) else column[series]

    def lists(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the offsets and values of a column of lists or curves."""
        if name not in self._arrays:
            self._arrays[name] = unpack_numbers(self.arrow(name))
        return self._arrays[name]

    def records(self, name: str) -> tuple[np.ndarray, pa.StructArray]:
        """Return the records of a list-of-struct column, after the series that each belongs to."""
        offsets, values = unpack(self.arrow(name))
        return owners(np.diff(offsets)), values

    def take(self, name: str, points: Points) -> np.ndarray:
        """Return a list column at the points; NaN where the list is null or too short."""
        return values_at(*self.lists(name), points)

    @cached_property
    def horizons(self) -> np.ndarray:
        """The number of stored forecasts of each series."""
        offsets = self.lists("value")[0]
        return offsets[1:] - offsets[:-1]

    @cached_property
    def grids(self) -> Grids:
        """The series' time grids."""
        start, step, months, anchor = (self[name] for name in ("start", "step", "months", "anchor"))
        uneven, zone = np.zeros(self.size, UNEVEN), self.columns.grid_zone
        if (stored := self.arrow("uneven")).null_count < self.size:
            for name, column in zip(UnevenCalendar._fields, stored.flatten(), strict=True):
                uneven[name] = column.fill_null(0)
        return Grids(start, step, months, anchor, self["on_local_clock"], *self.lists("open_slots"), uneven, zone)

    def names_of(self, *kinds: Kind) -> list[str]:
        """Return the model's components of these kinds, in the order of an explanation."""
        return [name for name, kind in self._parts if kind in kinds]

    @cached_property
    def _parts(self) -> list[Component]:
        assert self.components is not None  # a method that explains asks for them
        return components_of(self.components.schema)

    def history(self) -> Points:
        """Return every point of every history."""
        return Points.runs(np.zeros(self.size, np.int64), self["length"])

    def ahead(self, points: Points) -> Points:
        """Return future points as indices into the stored forecasts."""
        at = points.at - self.at("length", points.series)
        if isinstance(points, Runs):
            return Runs(points.series, at).of(points.starts - self["length"], points.lengths)
        return Points(points.series, at)

    def take_or(self, name: str, points: Points, default: float) -> np.ndarray | float:
        """Return a list column at the points, and the `default` for a series that lacks it."""
        offsets, values = self.lists(name)
        return values_at(offsets, values, points, default).astype(float, copy=False) if values.size else default

    def noise(self, points: Points) -> np.ndarray:
        """Return the standard deviation of the one-step error, which follows the seasons."""
        noise = self["sigma"][points.series]
        for name in ("factor", "noise"):
            noise *= self.take_or(name, points, 1.0)
        return noise

    def timestamps(self, points: Points) -> pa.Array:
        """Return the points' times, in the zone that the training data had."""
        return pa.array(self.grids.times(*points), pa.timestamp("us", self.columns.zone))

    def stop_probability(self, points: Points) -> np.ndarray | float:
        """Return the probability that a series is still at zero at future points; past the horizon, as at its end."""
        if not self.lists("stop_probability")[1].size:
            return 0.0
        ahead = np.minimum(self.ahead(points).at, np.maximum(self.horizons[points.series] - 1, 0))
        return self.take_or("stop_probability", Points(points.series, ahead), 0.0)

    @cached_property
    def is_zero_for_good(self) -> np.ndarray:
        """The series that entity version 2 took for stopped. It had no probability of that."""
        return self["stopped"] & (np.diff(self.lists("stop_probability")[0]) == 0)

    @cached_property
    def has_own_shapes(self) -> bool:
        """Whether this is a model of the default preset, and of entity version 3 or later."""
        return self.arrow("one_step_skew").null_count < self.size

    def limits(self, series: np.ndarray) -> Limits:
        """Return the limits of each of `series`."""
        return Limits(*(self.at(name, series) for name in Limits._fields))

    @cached_property
    def are_running_totals(self) -> np.ndarray:
        """The series that are forecast through their increments."""
        return self.arrow("floor").is_valid().to_numpy(zero_copy_only=False)

    def future_limits(self, series: np.ndarray) -> Limits:
        """Return `limits`, but a running total cannot fall below its last value."""
        limits = self.limits(series)
        if self.arrow("floor").null_count == self.size:
            return limits
        lower = np.where(self.are_running_totals, np.clip(self["floor"], self["lower"], self["upper"]), self["lower"])
        return limits._replace(lower=lower[series])

    def where(self, chosen: pa.Array) -> "Block":
        """Return the block of the series that are `chosen`."""
        components = None if self.components is None else self.components.filter(chosen)
        return Block(self.columns, self.head.filter(chosen), components)

    def describe(self, series: int) -> str:
        """Name a series for a message."""
        ids = self.arrow("ids")[int(series)].as_py() or {}
        return "series " + ", ".join(f"{name}={value!r}" for name, value in ids.items()) if ids else "the series"


class _Piece(Block):
    """Some consecutive series of a block. A column is joined once, in the block, and its pieces take views of that."""

    def __init__(self, block: Block, first: int, last: int) -> None:
        self.columns, self.size, self._block, self._own = block.columns, last - first, block, slice(first, last)
        self._columns, self._arrays = {}, {}

    def arrow(self, name: str) -> pa.Array:
        return self._block.arrow(name)[self._own]

    def __getitem__(self, name: str) -> np.ndarray:
        return self._block[name][self._own]

    def names_of(self, *kinds: Kind) -> list[str]:
        return self._block.names_of(*kinds)


def values_at(offsets: np.ndarray, values: np.ndarray, points: Points, default: float = np.nan) -> np.ndarray:
    """Return a copy of ragged values at the points, and the `default` where a series has too few."""
    if isinstance(points, Runs) and len(points.at) > _FEW_POINTS:
        found, stored = _in_runs(offsets, values, points)
    else:
        places = offsets[points.series] + points.at
        stored = places < offsets[points.series + 1]
        found = values[places if stored.all() else places[stored]]
    if len(found) == len(stored):
        return found
    result = np.full(len(stored), default)
    result[stored] = found
    return result


def _in_runs(offsets: np.ndarray, values: np.ndarray, runs: Runs) -> tuple[np.ndarray, np.ndarray]:
    """Return the values that there are at these points, and which points have one."""
    first = (offsets[:-1] + runs.starts).clip(offsets[:-1], offsets[1:])
    counts = np.minimum(offsets[1:] - first, runs.lengths)
    stored = within(len(runs.at), np.cumsum(runs.lengths) - runs.lengths, counts)
    return values[within(len(values), first, counts)], stored


def nullable(values: np.ndarray) -> pa.Array:
    """Return floats as a column in which NaN is null."""
    values, known = np.ascontiguousarray(values, float), values == values
    return pa.Array.from_buffers(
        pa.float64(), len(values), [None if known.all() else _bits(known), pa.py_buffer(values)]
    )


def flags(values: np.ndarray) -> pa.Array:
    """Return flags as a column, many times faster than Arrow converts them."""
    return pa.Array.from_buffers(pa.bool_(), len(values), [None, _bits(values)])


def no_text(size: int, kind: pa.DataType) -> pa.Array:
    """Return a text column of nulls. A large one takes no memory, since its zeros are never written."""
    length = 8 * size + 8
    zeros = pa.py_buffer(bytes(length) if size < _FEW_POINTS else mmap.mmap(-1, length, access=mmap.ACCESS_COPY))
    return pa.Array.from_buffers(kind, size, [zeros, zeros, zeros[:0]], size)


def _bits(values: np.ndarray) -> pa.Buffer:
    return pa.py_buffer(np.packbits(values, bitorder="little"))

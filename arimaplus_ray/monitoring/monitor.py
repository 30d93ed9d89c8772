"""`Monitor`: sequential scoring that remembers where it was."""

import numbers
import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from arimaplus_registry.forks import cached_property

from ..arrays.ragged import whole
from ..errors import OptionError
from ..ingest.keys import TOTAL, are_totals, encode_keys
from ..ingest.queries.prometheus import window_of
from ..ingest.queries.queried import Queried, with_query
from ..model.calls import Answer, sorted_table, warn_once
from ..model.derived.decomposition import require_components
from ..model.new_rows import NewRows
from ..model.output import read_state, replacing, to_frame
from ..model.query import Query
from ..model.stored.entity import Entity
from ..model.summed_rows import add_up, addends, complete_totals, has_totals, sums_schema
from .arrivals import latest_causes, not_sent_again, read_arrivals, split_arrivals
from .follow import Watched, score_in_sequence
from .groups import shared_ids
from .memory import NEVER, Watch
from .policy import check_rules, lasting_of, unmatched_rules
from .silence import latest_time, silent_series
from .state import State, damaged, decode, encode, largest_state
from .summary import open_incidents
from .timeline import Clock
from .watched import SeriesCache, start_watching

_LATE_STEPS = 10  # before the newest row, that a Prometheus is asked for again, for series that lag behind
_MOST_PENDING = 100_000  # sums that wait for a total's last child; the oldest are given up


class _Step(NamedTuple):
    """What scoring one block gave, before any of it enters the state."""

    answer: Answer
    keys: pa.Array
    watch: Watch
    held: pa.Table | None
    sums: list[pa.Table]
    recent: pa.Table | None = None


class Monitor:
    """Scores rows as they arrive, each given all before it. `Model.monitor` makes one, for one thread at a time."""

    def __init__(self, entity: Entity, query: Query, state: State | None = None, what: str = "The state") -> None:
        require_components(entity, "monitor")
        check_rules(entity, query)
        self._entity, self._query, self._what, self._cache = entity, query, what, SeriesCache(entity, query)
        self._notices = list[str]()
        self._go_on_from(state)

    def _go_on_from(self, state: State | None) -> None:
        entity, what = self._entity, self._what
        ids = [[each.name, str(each.type)] for each in entity.columns.ids]
        model = {"name": entity.name, "ids": ids, "version": entity.version, "run": entity.snapshot.manifest.run}
        self._state = state or State(model)
        if any(self._state.model.get(name) != model[name] for name in ("name", "ids")):
            raise OptionError(
                f"{what} is that of another model, {str(self._state.model.get('name'))[:200]!r}, or of other ids "
                f"than {entity.title} has. Give each model a state of its own."
            )
        if self._state.model != model:
            self._state = self._state.for_version(model)
            self._notices.append(
                f"{what} was made with another version. It goes on from the history of {entity.title}."
            )
        if self._state.pending and self._state.pending.schema != sums_schema(entity):
            raise damaged(what)

    def observe(self, rows: Any, *, query: str | None = None, now: Any = None) -> pd.DataFrame:
        """Score the rows that are new, as `detect_anomalies(rows, sequential=True)` would after all earlier ones.

        Every other row has an `unscored_reason`. If this fails, the monitor is as it was. Under `fill_gaps="zero"`,
        absent rows are zeros up to the newest row's time, or up to `now`.
        """
        table, notices = self._observe(with_query(rows, query), now)
        warn_once(notices, set())
        return to_frame(table)

    def incidents(self) -> pd.DataFrame:
        """Return the open incidents. Those that began together have a `group`, such as "3 of 4 in region=eu"."""
        return to_frame(self._open_incidents())

    def silent(self, points: int = 3, now: Any = None) -> pd.DataFrame:
        """Return the series without a value for their last `points` points before `now`: by default, the newest row."""
        return to_frame(self._silent(points, now))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the state, on disk or S3, whole or not at all. Act on the alerts first, and a crash can lose none."""
        with replacing(path) as sink:
            sink.write(self._encoded())

    def __repr__(self) -> str:
        return f"Monitor of {self._entity.title}, which has seen {len(self._state.keys):,} series"

    def _encoded(self) -> bytes:
        return encode(self._state)

    def _open_incidents(self) -> pa.Table:
        """A series that has vanished can never recover, so its incident ends when a change would be accepted."""
        lasting = int(lasting_of(np.array([self._entity.cadence.step]), self._query)[0])
        since = max(latest_time(self._state) - lasting, NEVER)
        return self._grouped(open_incidents(self._state, self._entity.columns, since))

    def _silent(self, points: int, now: Any) -> pa.Table:
        if isinstance(points, bool) or not (isinstance(points, numbers.Integral) and points >= 1):
            raise OptionError(f"Cannot use points={points!r}: it must be a whole number, 1 or more.")
        time = latest_time(self._state) if now is None else _time_of(now, self._entity.columns.zone)
        return sorted_table(list(silent_series(self._entity, self._state, time, points)))

    @cached_property
    def _all_keys(self) -> pa.Array:
        return pa.concat_arrays([block.arrow("key").filter(block["length"] > 0) for block in self._entity.scan(False)])

    def _grouped(self, incidents: pa.Table, time: str = "first_seen") -> pa.Table:
        """Return a table that begins with the ids, with the `group` of each row."""
        roles, groups = self._entity.columns, pa.nulls(len(incidents), pa.string())
        if len(incidents) > 1 and roles.id_names:
            ids = [whole(column) for column in incidents.columns[: len(roles.id_names)]]
            times = incidents[time].cast(pa.int64()).to_numpy().astype(float)
            groups = shared_ids(encode_keys(ids, TOTAL), times / self._entity.cadence.step, self._all_keys, roles)
        return incidents.append_column("group" + "_" * ("group" in incidents.column_names), groups)

    def _to_read(self, data: Any, now: Any) -> tuple[Any, int | None]:
        """Return the data, and the time up to which its rows are due. A Prometheus is asked only for its newer rows."""
        time = None if now is None else _time_of(now, self._entity.columns.zone)
        if not (isinstance(data, Queried) and data.is_prometheus):
            return data, time
        (step, last), seen = self._entity.cadence, latest_time(self._state)
        data = replace(data, step=step, after=max(last, seen - _LATE_STEPS * step))
        return data, window_of(data).end + step if time is None else time

    def _observe(self, data: Any, now: Any = None) -> tuple[pa.Table, list[str]]:
        entity, (data, time) = self._entity, self._to_read(data, now)
        rows, kept = read_arrivals(entity, data), filter(None, (self._state.held, self._state.recent))
        if any(each not in rows.table.schema for table in kept for each in table.schema):
            raise damaged(self._what)
        rows, pending = rows.joined(not_sent_again(self._state.held, rows.table)), None
        if entity.options["fill_gaps"] == "zero":
            keys = pa.concat_arrays([rows.keys, self._all_keys.filter(~are_totals(self._all_keys))]).unique()
            steps = list(self._steps(keys, rows, Clock.of(rows, None, latest_time(self._state), time)))
        else:
            steps = list(self._steps(rows.keys, rows, None))
        if has_totals(entity):
            sums = add_up([self._state.pending, *(table for step in steps for table in step.sums)])
            totals, pending = complete_totals(entity, sums, False)
            steps += self._steps((summed := rows.only(totals)).keys, summed, None, False) if totals else []
        table = sorted_table([step.answer for step in steps])
        self._commit(steps, pending and pending.sort_by([("time", "descending")])[:_MOST_PENDING])
        notices, self._notices = [*self._notices, *(text for step in steps for text in step.answer.result.notices)], []
        return table, notices

    def _steps(self, keys: pa.Array, rows: NewRows, clock: Clock | None, are_children: bool = True) -> Iterator[_Step]:
        """Score these series block by block, reading from the model those that are not cached."""
        (kept, unread), entity, found = self._cache.kept(keys), self._entity, []
        yield from (self._step(watched, rows, clock, are_children) for watched in kept)
        for block in self._cache.read(unread):
            block, members, self._state = start_watching(block, self._state, self._what)
            found.append(block.arrow("key"))
            yield self._step(self._cache.keep(block, members), rows, clock, are_children)
        unknown = unread.filter(pc.invert(pc.is_in(unread, pa.chunked_array(found, pa.string()))))
        if len(unknown) or not len(keys):
            block = entity.placeholders(unknown.to_pylist())
            answer = Answer(block.arrow("ids"), score_in_sequence(entity, block, self._query, rows))
            yield _Step(answer, unknown[:0], Watch(self._state.memory[:0], np.zeros(0)), None, [])

    def _step(self, watched: Watched, rows: NewRows, clock: Clock | None, are_children: bool) -> _Step:
        """Score a block's new rows against a copy of the state."""
        block, state, entity = watched.block, self._state, self._entity
        places = state.places(keys := block.arrow("key"))
        watch = Watch(state.memory.take(places), state.filters[state.numbers_of(places)])
        found = split_arrivals(block, rows.match(block, True), watch.memory, entity.options["duplicates"], clock)
        if state.recent:
            earlier = NewRows(state.recent).match(block, True)
            found = found._replace(rows=replace(found.rows, earlier=earlier.where(earlier.usable)))
        series, ahead = block.ahead(found.rows.points)
        sums = []
        if are_children and has_totals(entity):
            sums = list(addends(entity, block, found.rows.where(ahead >= watch.memory["position"][series])))
        answer = Answer(block.arrow("ids"), watched.score(entity, watch, self._query, found.rows))
        watch.memory["seen"] = found.seen
        moved = np.bincount(series, minlength=block.size) > 0
        changes = Watch(watch.memory.compress(moved), watch.filters[np.repeat(moved, watched.members.lengths)])
        return _Step(answer, keys.filter(moved), changes, found.held, sums, latest_causes(block, found.rows))

    def _commit(self, steps: list[_Step], pending: pa.Table | None) -> None:
        """Write the results of scoring into the monitor's state."""
        state, held = self._state, [step.held for step in steps if step.held]
        places = state.places(pa.concat_arrays([step.keys for step in steps]))
        memory = np.concatenate([step.watch.memory for step in steps], dtype=state.memory.dtype)
        numbers, filters = state.numbers_of(places), np.concatenate([step.watch.filters for step in steps])
        recent = [step.recent for step in steps if step.recent]
        if state.recent:
            renewed = pa.chunked_array([chunk for table in recent for chunk in table["key"].chunks], pa.string())
            recent.append(state.recent.filter(pc.invert(pc.is_in(state.recent["key"], renewed))))
        held_rows, recent_rows = (pa.concat_tables(tables) if tables else None for tables in (held, recent))
        self._state = replace(state, held=held_rows, pending=pending, recent=recent_rows)
        np.put(state.memory, places, memory)
        state.filters[numbers] = filters


def open_monitor(entity: Entity, query: Query, path: str | os.PathLike[str] | None, kind: Any = Monitor) -> Monitor:
    """Return a monitor of this `kind`, that goes on from the state at `path` if one is given."""
    what = f"The state {os.fspath(path or '')}"
    largest = largest_state(entity.metadata["counts"]["series"])
    monitor = (
        kind(entity, query) if path is None else kind(entity, query, decode(read_state(path), what, largest), what)
    )
    if query.alert_rules and entity.columns.id_names:
        warn_once(unmatched_rules(query, monitor._all_keys, entity.columns.ids), set())
    return monitor


def _time_of(moment: Any, zone: str | None) -> int:
    """Return a time in microseconds. One without a zone is read on the model's clock."""
    try:
        stamp = pd.Timestamp(moment) if not isinstance(moment, numbers.Number) else pd.NaT
        stamp = stamp.tz_localize(zone, ambiguous=True, nonexistent="shift_forward") if stamp.tz is None else stamp
        time = int(stamp.as_unit("us").asm8.view(np.int64)) if stamp is not pd.NaT else None
    except (ValueError, TypeError):
        time = None
    if time is None:
        raise OptionError(f"Cannot use now={moment!r}: it must be a time, such as '2025-01-06 12:00'.")
    if zone is None and stamp.tz is not None:
        raise OptionError(f"Cannot use now={moment!r}: the model's times have no zone. Give the time on their clock.")
    return time

"""`Monitor`: sequential scoring that remembers where it was."""

import functools
import numbers
import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import OptionError
from ..model.calls import Answer, sorted_table, warn_once
from ..model.derived.decomposition import require_components
from ..model.derived.members import members_of
from ..model.new_rows import NewRows
from ..model.output import read_state, replacing, to_frame
from ..model.query import Query
from ..model.stored.entity import Entity
from ..model.summed_rows import add_up, addends, complete_totals, has_totals, sums_schema
from ..model.verbs.anomalies import score_rows
from .arrivals import latest_causes, not_sent_again, read_arrivals, split_arrivals
from .follow import begin, follow
from .memory import Watch
from .silence import latest_time, silent_series
from .state import State, damaged, decode, encode
from .watched import SeriesCache, Watched, start_watching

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
        self._entity, self._query, self._what, self._cache = entity, query, what, SeriesCache(entity)
        ids = [[each.name, str(each.type)] for each in entity.columns.ids]
        model = {"name": entity.name, "ids": ids, "version": entity.version, "run": entity.snapshot.manifest.run}
        self._state, self._notices = state or State(model), list[str]()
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

    def observe(self, rows: Any) -> pd.DataFrame:
        """Score the rows that are new, as `detect_anomalies(rows, sequential=True)` would after all earlier ones.

        Every other row has an `unscored_reason`. If this fails, the monitor is as it was.
        """
        table, notices = self._observe(rows)
        warn_once(notices, set())
        return to_frame(table)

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

    def _silent(self, points: int, now: Any) -> pa.Table:
        if isinstance(points, bool) or not (isinstance(points, numbers.Integral) and points >= 1):
            raise OptionError(f"Cannot use points={points!r}: it must be a whole number, 1 or more.")
        time = latest_time(self._state) if now is None else _time_of(now, self._entity.columns.zone)
        return sorted_table(list(silent_series(self._entity, self._state, time, points)))

    def _observe(self, data: Any) -> tuple[pa.Table, list[str]]:
        entity, rows = self._entity, read_arrivals(self._entity, data)
        kept = filter(None, (self._state.held, self._state.recent))
        if any(each not in rows.table.schema for table in kept for each in table.schema):
            raise damaged(self._what)
        rows, pending = rows.joined(not_sent_again(self._state.held, rows.table)), None
        steps = list(self._steps(rows))
        if has_totals(entity):
            totals, pending = complete_totals(
                entity, add_up([self._state.pending, *(t for s in steps for t in s.sums)]), True
            )
            steps += self._steps(rows.only(totals), False) if totals else []
        table = sorted_table([step.answer for step in steps])
        self._commit(steps, pending and pending.sort_by([("time", "descending")])[:_MOST_PENDING])
        notices, self._notices = [*self._notices, *(text for step in steps for text in step.answer.result.notices)], []
        return table, notices

    def _steps(self, rows: NewRows, are_children: bool = True) -> Iterator[_Step]:
        """Score the rows block by block, reading from the model the series that are not cached."""
        kept, unread = self._cache.kept(rows.keys)
        yield from (self._step(watched, rows, are_children) for watched in kept)
        found = []
        for block in self._cache.read(unread):
            watched, self._state = start_watching(block, self._state, self._what)
            self._cache.keep(watched)
            found.append(watched.keys)
            yield self._step(watched, rows, are_children)
        unknown = unread.filter(pc.invert(pc.is_in(unread, pa.chunked_array(found, pa.string()))))
        if len(unknown) or not len(rows.keys):
            block = self._entity.placeholders(unknown.to_pylist())
            members = members_of(block)
            predictor = functools.partial(follow, block, members, watch := begin(block, members), self._query)
            result = score_rows(block, rows.match(block, True), self._query, predictor)
            yield _Step(
                Answer(block.arrow("ids"), result), unknown[:0], Watch(watch.memory[:0], watch.filters), None, []
            )

    def _step(self, watched: Watched, rows: NewRows, are_children: bool) -> _Step:
        """Score a block's new rows against a copy of the state."""
        (block, members), state, entity = watched, self._state, self._entity
        places = state.places(watched.keys)
        watch = Watch(state.memory.take(places), state.filters[state.numbers_of(places)])
        found = split_arrivals(
            block, rows.match(block, True), watch.memory, entity.options["duplicates"], rows.span_for(entity)
        )
        if state.recent:
            earlier = NewRows(state.recent).match(block, True)
            found = found._replace(rows=replace(found.rows, earlier=earlier.where(earlier.usable)))
        series, ahead = block.ahead(found.rows.points)
        is_new_point = ahead >= watch.memory["position"][series]
        result = score_rows(
            block, found.rows, self._query, functools.partial(follow, block, members, watch, self._query)
        )
        watch.memory["seen"] = found.seen
        sums = addends(entity, block, found.rows.where(is_new_point)) if are_children and has_totals(entity) else ()
        moved = np.bincount(series, minlength=block.size) > 0
        changes = Watch(watch.memory.compress(moved), watch.filters[np.repeat(moved, members.lengths)])
        answer, recent = Answer(block.arrow("ids"), result), latest_causes(block, found.rows)
        return _Step(answer, watched.keys.filter(moved), changes, found.held, list(sums), recent)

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


def open_monitor(entity: Entity, query: Query, path: str | os.PathLike[str] | None) -> Monitor:
    """Return a monitor that goes on from the state at `path`, if one is given."""
    if path is None:
        return Monitor(entity, query)
    content, what = read_state(path), f"The state {os.fspath(path)}"
    return Monitor(entity, query, decode(content, what), what)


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

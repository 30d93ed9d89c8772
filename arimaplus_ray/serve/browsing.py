"""The routes that list a model's series, give an overview of one, and tell how past versions did."""

import threading

import numpy as np
import orjson
import pyarrow as pa

from arimaplus_registry.cache import ByteCache

from ..engines.progress import Progress
from ..model.directory import Directory, Listing
from ..model.output import time_text
from ..model.query import Query
from ..model.selection import Selection, select, selected_keys
from ..model.stored.block import Block, Points
from ..model.stored.entity import Entity
from ..model.verbs.overview import overview
from ..plots.names import holiday_title
from .encoding import json_cells, json_rows
from .protocol import TRACKED_SERIES, HttpError, IdsRequest, ListingRequest, OverviewRequest, TrackRequest

_LOCK_TIMEOUT_SECONDS = 2.0
_building = threading.Lock()
_CYCLE_POINTS = pa.schema({"season": pa.string(), "place": pa.float64(), "label": pa.string(), "value": pa.float64()})


def _directory_key(entity: Entity) -> tuple[object, ...]:
    return entity.snapshot.store.location, entity.snapshot.manifest.run, entity.version, "directory"


def _directory(entity: Entity, cache: ByteCache) -> Directory:
    """Return a version's cached index of series. One is built at a time, and finishes even if its request ends."""
    key = _directory_key(entity)
    if (known := cache.get(key)) is not None:
        return known
    if not _building.acquire(timeout=_LOCK_TIMEOUT_SECONDS):
        raise HttpError(503, "A list of series is being prepared. Try again shortly.")
    try:
        directory = cache.get(key) or Directory(entity).prepared()
        cache.put(key, directory, min(directory.size, cache.capacity // 2))  # capped, so that it is always cached
        return directory
    finally:
        _building.release()


def listing(entity: Entity, body: ListingRequest, cache: ByteCache) -> tuple[pa.Table, bool]:
    """Return a page of series, and whether another follows."""
    within = None if body.within is None else (selected_keys(body.within, entity.columns) or [""])[0]
    rows = _directory(entity, cache).page(
        Listing(body.order, body.search, within, body.along), body.offset, body.limit + 1
    )
    return rows[: body.limit], len(rows) > body.limit


def ids_page(entity: Entity, body: IdsRequest) -> tuple[pa.Table, bool]:
    """Return the ids of the selected series in one shard, and whether another follows."""
    selection = select(entity, body.series, body.by)
    shards = [shard for shard in entity.snapshot.contents.shards if shard.part in selection.parts]
    blocks = [entity.placeholders([]), *entity.scan(False, shards[body.page : body.page + 1])]
    ids = pa.concat_arrays([block.arrow("ids").filter(selection.includes(block.arrow("key"))) for block in blocks])
    return pa.table(ids.flatten(), entity.columns.id_names), body.page + 1 < len(shards)


def overview_answer(entity: Entity, body: OverviewRequest, cache: ByteCache) -> tuple[pa.Table, dict[str, object]]:
    """Return the points of each season's cycle, and the further fields of the answer."""
    (block,) = entity.lookup(selected_keys(body.series, entity.columns) or [], with_components=True)
    found, rows = overview(entity, block, body.data), []
    for cycle in found.cycles.values():
        rows.append(
            pa.table([[cycle.name] * len(cycle.labels), cycle.places, cycle.labels, cycle.values], schema=_CYCLE_POINTS)
        )
    is_fitted, directory = bool(block["length"][0]), cache.get(_directory_key(entity))
    concern = directory.concern_of(block.arrow("key")[0].as_py()) if directory and is_fitted else None
    more: dict[str, object] = {
        "sentences": found.sentences,
        "has_forecast": is_fitted and (found.assumed is not None or bool(body.data) or not entity.columns.features),
        "has_components": is_fitted and entity.options["decompose_time_series"],
        "concern": concern or block.arrow("concern")[0].as_py(),
        "filled": _filled_runs(block) if is_fitted else [],
        "holidays": {name: holiday_title(name) for name in entity.metadata["holiday_names"]},
        "ticks": {cycle.name: list(cycle.ticks.items()) for cycle in found.cycles.values()},
    }
    if (assumed := found.assumed) is not None:
        ids = assumed.select(entity.columns.id_names)  # as text, since JavaScript would round a long number
        cells = [
            json_cells(ids[name].cast(pa.string()) if name in ids.column_names else assumed[name])
            for name in assumed.column_names
        ]
        more["assumed_data"] = orjson.loads(b"[" + json_rows(assumed.column_names, cells) + b"]")
    return pa.concat_tables([_CYCLE_POINTS.empty_table(), *rows]), more


def _filled_runs(block: Block) -> list[list[str]]:
    """Return the first and the last time of each run of values that were filled in."""
    edges = np.flatnonzero(np.diff(block.lists("filled")[1].astype(np.int8), prepend=0, append=0)).reshape(-1, 2) - [
        0,
        1,
    ]
    times = block.timestamps(Points(np.zeros(edges.size, np.int64), edges.ravel()))
    return np.reshape(time_text(times, "T").to_pylist(), (-1, 2)).tolist()


def track_answer(entity: Entity, body: TrackRequest, cache: ByteCache) -> tuple[pa.Table, list[str]]:
    """Return a row for each recent version, and any notices."""
    from ..training.track import tracked, versions_of  # which import numba

    notices, keys = list[str](), selected_keys(body.series, entity.columns) if body.series else None
    if keys is None and entity.metadata["counts"]["series_fitted"] > TRACKED_SERIES:
        keys = _directory(entity, cache).largest(TRACKED_SERIES)
        notices.append(f"These are the figures of the {TRACKED_SERIES} largest series.")
    versions = versions_of(entity, body.last, False, notices)
    result = tracked(versions, versions, Selection(keys), Query(), Progress(quiet=True), notices)
    return pa.Table.from_pandas(result, preserve_index=False).replace_schema_metadata(), notices

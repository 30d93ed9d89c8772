"""Receipts for finished shards, which let `resume` reuse the work of a job that died.

A receipt's name holds a digest of all that decides its shard: the run's setup, and the bucket's own rows. The shard is
copied and checked, not shared, so neither garbage collection nor a job that only seemed dead can remove it later.
"""

import contextlib
import dataclasses
import hashlib
import json
from collections import Counter
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pyarrow as pa
from zlib_ng import zlib_ng as zlib

from arimaplus_registry import documents
from arimaplus_registry.errors import CorruptModelError, StoreError
from arimaplus_registry.manifest import File, Shard
from arimaplus_registry.store import Store

from .._version import __version__
from ..ingest.layout import Columns
from ..ingest.packed_rows import SeriesRows
from ..options import Options

if TYPE_CHECKING:
    from .plan import Plan

REUSED = "shards_reused"
_FOLDER = "receipts"
_PARALLEL_REMOVALS = 16


class Leftovers(NamedTuple):
    """The earlier runs that left receipts for this setup, newest first, and their number of buckets."""

    runs: tuple[str, ...] = ()
    buckets: int | None = None


def _digest(parts: Iterable[bytes | memoryview]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(len(part).to_bytes(8, "little"))
        digest.update(part)
    return digest.hexdigest()[:32]


def _setup_digest(options: Options, columns: Columns) -> str:
    facts = [__version__, options.model_dump(mode="json"), columns.to_json(), str(columns.ids)]
    return _digest([json.dumps(facts, sort_keys=True).encode()])


def find_leftovers(store: Store, options: Options, columns: Columns) -> Leftovers:
    """Look for the receipts of runs with these options. Another cluster may have had another number of buckets."""
    prefix = _setup_digest(options, columns) + "-"
    found = [
        (run, int(name.removeprefix(prefix)))
        for run in reversed(store.children("data"))
        for name in store.children(f"data/{run}/{_FOLDER}")
        if name.startswith(prefix) and name.removeprefix(prefix).isdecimal()
    ]
    if not found:
        return Leftovers()
    buckets = Counter(count for _, count in found).most_common(1)[0][0]
    return Leftovers(tuple(run for run, count in found if count == buckets), buckets)


def receipt_name(plan: "Plan", bucket: int, rows: SeriesRows, lending: dict[str, str]) -> str:
    """Return a receipt's path within its run's folder. The `rows` are in their fixed order."""
    facts = [plan.holidays_version, plan.custom_holidays.to_pydict(), plan.added, lending]
    facts += [str(schema) for schema in plan.schemas.values()]
    numbers = [rows.offsets, rows.times, rows.values, np.zeros(0) if plan.shared_times is None else plan.shared_times]
    numbers += [] if rows.available is None else [rows.available]
    texts = []
    for column in (rows.keys, *rows.features, *([] if rows.regions is None else [rows.regions])):
        if pa.types.is_floating(column.type):
            numbers.append(column.to_numpy(zero_copy_only=False))
        else:
            encoded = column.dictionary_encode()
            numbers.append(encoded.indices.fill_null(-1).to_numpy())
            texts.append(encoded.dictionary.to_pylist())
    arrays = (np.ascontiguousarray(each).view(np.uint8).data for each in numbers)
    content = _digest([json.dumps([facts, texts], default=str).encode(), *arrays])
    return f"{_FOLDER}/{_setup_digest(plan.options, plan.columns)}-{plan.buckets}/{bucket:06d}-{content}.json"


def write_receipt(plan: "Plan", name: str, shard: Shard) -> None:
    """Record a finished shard."""
    plan.store.replace(f"data/{plan.run}/{name}", documents.encode({"shard": shard.to_json()}))


def take_over(plan: "Plan", name: str) -> Shard | None:
    """Copy into this run the shard that an earlier run finished under this receipt; None if there is no intact one."""
    for run in plan.earlier_runs:
        with contextlib.suppress(FileNotFoundError, CorruptModelError):
            path = f"data/{run}/{name}"
            found = documents.decode(plan.store.read(path), plan.store.url(path))["shard"]
            tables = {table: _copy_checked(plan, File(**file)) for table, file in found["tables"].items()}
            return Shard(**(found | {"tables": tables, "index": _copy_checked(plan, File(**found["index"]))}))
    return None


def _copy_checked(plan: "Plan", file: File) -> File:
    content, path = plan.store.read(file.path), f"data/{plan.run}/{file.path.rpartition('/')[2]}"
    if (len(content), zlib.crc32(content)) != (file.size, file.crc32):
        raise documents.damaged(plan.store.url(file.path), "does not match its checksum")
    plan.store.replace(path, content)
    return dataclasses.replace(file, path=path)


def discard_receipts(store: Store, run: str) -> None:
    """Remove a committed run's receipts, ignoring store errors; garbage collection removes any that remain."""
    folder = f"data/{run}/{_FOLDER}"
    with contextlib.suppress(StoreError), ThreadPoolExecutor(_PARALLEL_REMOVALS) as pool:
        list(pool.map(store.remove, [entry.path for entry in store.files(folder)]))
        store.prune(folder)

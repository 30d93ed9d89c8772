"""A model's stored rows and options, as the input of another training."""

import glob
import itertools
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from arimaplus_registry.errors import RegistryError
from arimaplus_registry.folder import ModelFolder
from arimaplus_registry.held import HeldStore
from arimaplus_registry.manifest import Shard
from arimaplus_registry.snapshot import Snapshot
from arimaplus_registry.store import Store
from arimaplus_registry.uri import ModelUri

from ..ingest.files.pieces import select
from ..ingest.files.sources import SAMPLE_ROWS, Source
from ..model.model import Model, is_served
from ..model.stored.entity import Entity
from ..model.stored.input_rows import input_rows
from ..model.stored.schema import CUSTOM_HOLIDAYS, SERIES


@dataclass(frozen=True)
class StoredRows:
    """A `Piece`: the rows of one shard. Its snapshot lists no other, so that it is small enough to send to a worker."""

    snapshot: Snapshot

    @classmethod
    def of(cls, whole: Snapshot, shard: Shard) -> "StoredRows":
        """Return the piece of one of a version's shards."""
        return cls(Snapshot(whole.store, replace(whole.manifest, contents=replace(whole.contents, shards=[shard]))))

    def read(self, wanted: Sequence[str] | None, counts: Counter[str]) -> Iterator[pa.Table]:
        """Yield the rows as they were given."""
        entity = Entity(self.snapshot)
        categories = list(itertools.compress(entity.columns.features, entity.columns.categorical))
        for table in input_rows(entity):
            for name in categories:  # which stay categories even if their texts are numbers
                table = table.set_column(table.column_names.index(name), name, table[name].dictionary_encode())
            yield select(table, wanted, entity.title)

    def __reduce__(self) -> tuple[Any, ...]:
        store, files = self.snapshot.store, self.snapshot.contents.files()
        if isinstance(store, HeldStore):  # which would otherwise travel whole with each piece
            store = HeldStore(store.location, [(file.path, store.read(file.path)) for file in files])
        return StoredRows, (Snapshot(store, self.snapshot.manifest),)


def as_model(data: Any) -> Entity | None:
    """Return the model that `data` is, or is the address of. Its own files must never be read as a table."""
    if isinstance(data, Model):
        return data._entity
    if is_served(data):
        return Model.load(data)._entity
    if not isinstance(data, str | os.PathLike) or glob.has_magic(os.fspath(data)):
        return None
    try:
        is_model = ModelFolder(Store(ModelUri.parse(data).location)).numbers()[1] > 0
    except RegistryError:  # reading it as data says what is wrong
        return None
    return Model.load(data)._entity if is_model else None


def stored_options(entity: Entity) -> dict[str, Any]:
    """Return the options that train a model again on its own rows."""
    roles, custom = entity.columns, entity.snapshot.attachment(CUSTOM_HOLIDAYS)
    named = {"timestamp_col": roles.timestamp, "data_col": roles.value, "id_cols": roles.id_names}
    return entity.training_options | named | {"custom_holidays": custom if len(custom) else None}


def leading_shards(entity: Entity, most_rows: float) -> list[Shard]:
    """Return the first shards that hold `most_rows` rows. A hash places the series, so these are a fair sample."""
    shards = [shard for shard in entity.snapshot.contents.shards if shard.part == SERIES]
    return shards[: 1 + np.searchsorted(np.cumsum([_rows_in(shard) for shard in shards]), most_rows)]


def _rows_in(shard: Shard) -> int:
    return shard.summary["counts"]["rows_stored"]


def stored_source(entity: Entity, most_rows: float) -> Source:
    """Return a model's rows, or a sample of its series that has about `most_rows`."""
    shards = leading_shards(entity, most_rows)
    pieces, rows = [StoredRows.of(entity.snapshot, shard) for shard in shards], sum(map(_rows_in, shards))
    is_sample = rows < entity.metadata["counts"]["rows_stored"]
    notes = [f"The model is large, so a sample of its series is used, with {rows:,} rows."] * is_sample
    sample = next(pieces[0].read(None, Counter()))[:SAMPLE_ROWS]
    return Source(f"the rows of {entity.title}", sample, rows, pieces, notes=notes)

"""One stored version, cut into blocks of series."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import pyarrow as pa

from arimaplus_registry.errors import FormatVersionError, RegistryError
from arimaplus_registry.held import HeldStore
from arimaplus_registry.manifest import Shard
from arimaplus_registry.snapshot import Snapshot

from ...errors import UnknownSeriesError
from ...ingest.keys import TOTAL, decode_keys
from ...ingest.layout import Columns, Layout
from .block import Block
from .schema import COMPONENTS, ENTITY_VERSION, FORECAST, SERIES, TOTALS, assemble

UNKNOWN_SERIES = "unknown series"
_LOOKUP_KEYS = 4096


class Entity:
    """A snapshot, read as a forecasting model."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot
        self.name = snapshot.store.location.rpartition("/")[2]
        self.uri = None if isinstance(snapshot.store, HeldStore) else snapshot.store.location
        self.version = snapshot.manifest.version
        self.metadata: dict[str, Any] = snapshot.contents.metadata
        stated = self.metadata.get("entity_version")
        if stated is None:
            raise RegistryError(
                f"{snapshot.store.location} holds tables, but not a forecasting model. Check the address."
            )
        if stated > ENTITY_VERSION:
            raise FormatVersionError(
                f"{self.title} has entity version {stated}, and this release reads up to {ENTITY_VERSION}. "
                "Upgrade arimaplus-ray."
            )
        self.options: dict[str, Any] = self.metadata["options"]
        self.cycle_names: list[str] = self.metadata.get("cycle_names", [])
        self.schema = snapshot.contents.schemas[FORECAST]
        self.columns = Columns.from_json(self.metadata["columns"], self.schema.field("ids").type)
        self.layout = Layout(
            self.columns,
            self.metadata["date_style"],
            ".",
            wide=self.metadata["wide"],
            sure_decimal=self.metadata["decimal"],
        )

    @property
    def title(self) -> str:
        """The model and version, for messages."""
        return f"model {self.name!r} (version {self.version})" if self.uri else f"the unsaved model {self.name!r}"

    def scan(self, with_components: bool, shards: Sequence[Shard] | None = None) -> Iterator[Block]:
        """Yield every series, or those of some shards."""
        return (read() for read in self.reads(with_components, shards))

    def reads(self, with_components: bool, shards: Sequence[Shard] | None = None) -> Iterator[Callable[[], Block]]:
        """Yield the steps of a `scan` as functions, which any thread may call."""
        for shard in self.snapshot.contents.shards if shards is None else shards:
            for read in self.snapshot.reads(shard, COMPONENTS if with_components else FORECAST):
                yield functools.partial(self._block, shard, read, with_components)

    def _block(self, shard: Shard, read: Callable[[], pa.Table], with_components: bool) -> Block:
        rows = read()
        if not with_components:
            return Block(self.columns, rows)
        first, last = (rows["key"][at].as_py() for at in (0, -1))
        return Block(self.columns, pa.concat_tables(self.snapshot.scan(shard, FORECAST, first, last)), rows)

    def lookup(self, keys: Sequence[str], with_components: bool, unknown_ok: bool = False) -> Iterator[Block]:
        """Yield the series with these distinct keys. With `unknown_ok`, one that is absent counts as not fitted."""
        for start in range(0, len(keys), _LOOKUP_KEYS):
            wanted = keys[start : start + _LOOKUP_KEYS]
            found = list(self.known(wanted, with_components))
            yield from found
            if sum(block.size for block in found) < len(wanted):
                known = {key for block in found for key in block.head["key"].to_pylist()}
                block = self.placeholders([key for key in wanted if key not in known])
                if not unknown_ok:
                    raise UnknownSeriesError(
                        f"There is no {block.describe(0)} in {self.title}. arima_evaluate lists the ones that it has."
                    )
                yield block

    def known(self, keys: Sequence[str], with_components: bool) -> Iterator[Block]:
        """Yield those of the series with these distinct keys that the model has."""
        for start in range(0, len(keys), _LOOKUP_KEYS):
            wanted = keys[start : start + _LOOKUP_KEYS]
            if len(head := self._rows(FORECAST, wanted)):
                yield Block(self.columns, head, self._rows(COMPONENTS, wanted) if with_components else None)

    def placeholders(self, keys: Sequence[str]) -> Block:
        """Return a block of series that the model does not have."""
        column = pa.array(keys, pa.string())
        try:
            ids = decode_keys(column, self.columns.ids)
        except pa.ArrowInvalid as error:
            raise UnknownSeriesError(f"No series in {self.title} can have such an id. {error}.") from None
        given = {
            "key": column,
            "ids": ids,
            "error": pa.array([UNKNOWN_SERIES] * len(keys), pa.string()),
        }
        head = assemble(self.schema, given, len(keys))
        components = assemble(self.snapshot.contents.schemas[COMPONENTS], {"key": column}, len(keys))
        return Block(self.columns, pa.table(head), pa.table(components))

    def _rows(self, table: str, keys: Sequence[str]) -> pa.Table:
        totals = [key for key in keys if TOTAL in key]
        rows = self.snapshot.lookup(SERIES, table, [key for key in keys if TOTAL not in key] if totals else keys)
        return pa.concat_tables([rows, self.snapshot.lookup(TOTALS, table, totals)]) if totals else rows

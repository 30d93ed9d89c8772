"""One stored version, cut into blocks of series."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from arimaplus_registry.errors import FormatVersionError, RegistryError
from arimaplus_registry.held import HeldStore
from arimaplus_registry.manifest import Shard
from arimaplus_registry.snapshot import Snapshot

from ...arrays.ragged import as_lists, ranges, unpack
from ...calendars.units import DAY
from ...errors import UnknownSeriesError
from ...hierarchy.levels import Hierarchy
from ...ingest.keys import TOTAL, decode_keys
from ...ingest.layout import Columns, Layout
from ...options import words_among
from .block import Block
from .fit_limits import NO_LIMITS, FitLimits
from .schema import (
    COMPONENTS,
    ENTITY_VERSION,
    FORECAST,
    RECONCILED,
    RECONCILED_PARTS,
    RECONCILED_SCHEMA,
    RECONCILIATION_FIELD,
    SERIES,
    TOTALS,
    assemble,
)

UNKNOWN_SERIES = "unknown series"
_LOOKUP_KEYS = 4096


def title_of(name: str, version: int) -> str:
    """Name a stored version, for messages."""
    return f"model {name!r} (version {version})"


class Cadence(NamedTuple):
    """A model's usual step, and the time of its last point, in microseconds."""

    step: int
    last_time: int


class Entity:
    """A snapshot, read as a forecasting model."""

    def __init__(self, snapshot: Snapshot, fit_limits: FitLimits | None = NO_LIMITS) -> None:
        self.snapshot = snapshot
        self.fit_limits = fit_limits  # on series that are fitted again; None if another process must do that
        self.name = snapshot.store.location.rpartition("/")[2]
        self.uri = None if isinstance(snapshot.store, HeldStore) else snapshot.store.location
        self.version = snapshot.manifest.version
        self.title = title_of(self.name, self.version) if self.uri else f"the unsaved model {self.name!r}"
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
        self.hierarchy = Hierarchy.of(self.columns.id_names, self.options["hierarchy_cols"])
        self.is_reconciled = RECONCILED in snapshot.contents.schemas
        self.layout = Layout(
            self.columns,
            self.metadata["date_style"],
            ".",
            wide=self.metadata["wide"],
            sure_decimal=self.metadata["decimal"],
            missing_words=words_among(self.metadata["options"]["missing_values"]),
        )

    @property
    def training_options(self) -> dict[str, Any]:
        """The options as this release would spell them. In entity version 1, `l2_reg=0` was the default."""
        return self.options | (
            {"l2_reg": self.options["l2_reg"] or None} if self.metadata["entity_version"] == 1 else {}
        )

    @property
    def cadence(self) -> Cadence:
        """That of its first fitted series. A server tells its clients, which have no series."""
        if "cadence" in self.metadata:
            return Cadence(*self.metadata["cadence"])
        for block in self.scan(False):
            if (fitted := np.flatnonzero(block["length"])).size:
                ends = block.grids.times(fitted, block["length"][fitted] - 1)
                return Cadence(int(np.median(block["step"][fitted])), int(ends.max()))
        return Cadence(DAY, 0)

    def scan(self, with_components: bool, shards: Sequence[Shard] | None = None) -> Iterator[Block]:
        """Yield every series, or those of some shards."""
        return (read() for read in self.reads(with_components, shards))

    def reads(self, with_components: bool, shards: Sequence[Shard] | None = None) -> Iterator[Callable[[], Block]]:
        """Yield the steps of a `scan` as functions, which any thread may call."""
        for shard in self.snapshot.contents.shards if shards is None else shards:
            table = COMPONENTS if with_components else FORECAST
            for read in self.snapshot.reads(shard, table) if shard.part in (SERIES, TOTALS) else ():
                yield functools.partial(self._block, shard, read, with_components)

    def _block(self, shard: Shard, read: Callable[[], pa.Table], with_components: bool) -> Block:
        rows = read()
        if not with_components:
            return self.block_of(shard, rows)
        return self.block_of(shard, self._beside(rows, shard, FORECAST), rows)

    def block_of(self, shard: Shard, head: pa.Table, components: pa.Table | None = None) -> Block:
        """Return the block of some consecutive rows of a shard."""
        if not self.is_reconciled:
            return Block(self.columns, head, components)
        own = self.snapshot.shard(RECONCILED_PARTS[shard.part], shard.bucket)
        return self._reconciled(head, components, self._beside(head, own, RECONCILED) if own else None)

    def _beside(self, rows: pa.Table, shard: Shard, table: str) -> pa.Table:
        """Return the rows of another table in the same range of keys."""
        first, last = (rows["key"][at].as_py() for at in (0, -1))
        found = list(self.snapshot.scan(shard, table, first, last))
        return pa.concat_tables(found or [self.snapshot.contents.schemas[table].empty_table()])

    def _reconciled(self, head: pa.Table, components: pa.Table | None, final: pa.Table | None) -> Block:
        """Return a block with its `final` forecasts, and with what reconciling changed as a component."""
        final = RECONCILED_SCHEMA.empty_table() if final is None else final
        final = final.take(pc.index_in(head["key"], final["key"]))
        head = head.set_column(head.schema.get_field_index("value"), "value", final["value"])
        if components is not None:
            offsets, changes = unpack(final[RECONCILIATION_FIELD.name])
            spans = head["length"].fill_null(0).to_numpy() + (horizons := np.diff(offsets))
            values = np.zeros(spans.sum())
            values[ranges(np.cumsum(spans) - horizons, horizons)] = changes.to_numpy()
            components = components.append_column(RECONCILIATION_FIELD, as_lists(values, spans))
        return Block(self.columns, head, components)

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
                components = self._rows(COMPONENTS, wanted) if with_components else None
                if self.is_reconciled:
                    yield self._reconciled(head, components, self._rows(RECONCILED, wanted))
                else:
                    yield Block(self.columns, head, components)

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
        tables = pa.table(head), pa.table(components)
        return self._reconciled(*tables, None) if self.is_reconciled else Block(self.columns, *tables)

    def _rows(self, table: str, keys: Sequence[str]) -> pa.Table:
        totals = [key for key in keys if TOTAL in key]
        of_leaves, of_totals = RECONCILED_PARTS.values() if table == RECONCILED else (SERIES, TOTALS)
        rows = self.snapshot.lookup(of_leaves, table, [key for key in keys if TOTAL not in key] if totals else keys)
        return pa.concat_tables([rows, self.snapshot.lookup(of_totals, table, totals)]) if totals else rows

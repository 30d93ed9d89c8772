"""`Model`, through a server."""

import copy
import functools
import os
from collections.abc import Iterator
from typing import Any

import orjson
import pandas as pd
import pyarrow as pa

from arimaplus_registry.errors import CorruptModelError
from arimaplus_registry.held import HeldStore
from arimaplus_registry.manifest import Manifest
from arimaplus_registry.snapshot import Snapshot

from ..errors import OptionError
from ..model.calls import Call, split_query, warn_once
from ..model.model import Model
from ..model.output import to_frame
from ..model.query import Query
from ..model.refits import check_horizon
from ..model.selection import select
from ..model.stored.entity import Entity, title_of
from ..monitoring.monitor import Monitor, open_monitor
from .calls import RemoteCall, in_order_of_id
from .connection import Connection
from .monitor import RemoteMonitor
from .rows import Outgoing, series_as_given


class RemoteModel(Model):
    """One version on a server. It holds the version's description, by which it checks calls and reads their rows."""

    def __init__(self, address: str, timeout: float) -> None:
        self._connection = connection = Connection(address, timeout)
        try:
            manifest = Manifest.decode(connection.get("/schema"), connection.uri)
            connection.stay_on(manifest.version, manifest.run)
            self._info = orjson.loads(connection.get("")) | {"uri": connection.uri, "origin": None, "input": None}
        except (CorruptModelError, ValueError):
            raise connection.not_ours() from None
        self._described = described = Entity(Snapshot(HeldStore(self._info["name"]), manifest))
        described.uri, described.title = connection.uri, title_of(described.name, described.version)

    @property
    def _entity(self) -> Entity:
        raise OptionError(
            f"That needs the files of {self._described.title}, and a server gives only its methods' results. "
            "Load the model from its store, as in Model.load('s3://bucket/models/sales')."
        )

    @property
    def info(self) -> dict[str, Any]:
        """See `Model`. A server keeps the input's path to itself."""
        return copy.deepcopy(self._info)

    def _monitor(self, query: Query, state: str | os.PathLike[str] | None) -> Monitor:
        return open_monitor(self._described, query, state, functools.partial(RemoteMonitor, self._connection))

    def _tables(self, method: str, series: Any, data: Any, **arguments: Any) -> Iterator[pa.Table]:
        entity = self._described
        if method == "holiday_info":
            chosen = series_as_given(series, select(entity, series), entity.columns)
            return iter([self._connection.table("holiday-info", {"series": chosen})[0]])
        data, arguments = split_query(data, arguments)
        call, newer = Call.checked(entity, method, series, data is not None, arguments), arguments.get("observations")
        check_horizon(entity, call.query.horizon)
        observations = None if newer is None else Outgoing.read(entity, newer, True)
        rows = None if data is None else Outgoing.read(entity, data, call.reads_values, call.keeps_extras)
        return _announced(RemoteCall(self._connection, entity, call, series, rows, observations))

    def _table(self, method: str, series: Any, data: Any, **arguments: Any) -> pa.Table:
        return in_order_of_id(list(self._tables(method, series, data, **arguments)), len(self._info["id_cols"]))

    def _frame(self, method: str, series: Any, data: Any, **arguments: Any) -> pd.DataFrame:
        return to_frame(self._table(method, series, data, **arguments))


def _announced(call: RemoteCall) -> Iterator[pa.Table]:
    seen: set[str] = set()
    for table, notices in call.pieces():
        warn_once(notices, seen)
        yield table

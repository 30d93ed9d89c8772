"""A call's rows and series as JSON. Any input is read here, as by a local model, and sent in one spelling."""

import functools
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from ..arrays.ragged import whole
from ..errors import TooLargeError
from ..ingest.keys import decode_keys
from ..ingest.layout import Columns
from ..ingest.names import find_column
from ..ingest.values.timestamps import UNREADABLE
from ..model.new_rows import EXTRA, gather, open_new_rows, plan_reading, survey_here, without_reading_options
from ..model.output import time_text
from ..model.selection import Selection, partial_entries
from ..model.stored.block import Result
from ..model.stored.entity import Entity
from ..model.wire import MAX_DATA_ROWS

_ROW_NUMBER = "arimaplus row number"  # travels in place of the columns that are only carried along


@dataclass(frozen=True)
class Outgoing:
    """Rows as they are sent, with each one's key and time, and the columns that stay here."""

    table: pa.Table
    keys: pa.Array
    times: np.ndarray
    carried: pa.Table

    @classmethod
    @without_reading_options()
    def read(cls, entity: Entity, data: Any, with_value: bool, keeps_extras: bool = False) -> "Outgoing":
        """Read a call's rows. A column of holiday regions is sent along, for series that are new."""
        source, roles = open_new_rows(entity, data), entity.columns
        reader = plan_reading(entity, source, with_value, True, functools.partial(survey_here, source))
        region = find_column(reader.extras, roles.region) if roles.region and with_value else None
        extras = reader.extras if keeps_extras else () if region is None else (reader.extras[region],)
        reader = replace(reader, extras=extras)
        rows = gather(map(reader.convert, source.read(reader.wanted, Counter()))).table
        keys, times = whole(rows["key"]), rows["time"].to_numpy()
        stamps = pa.array(times, pa.timestamp("us", roles.zone and "UTC"), mask=times == UNREADABLE)
        sent = ids_as_text(keys, roles) | {roles.timestamp: time_text(stamps, "T")}
        sent |= {roles.value: rows["value"]} if with_value else {}
        sent |= {name: rows[f"feature_{number}"] for number, name in enumerate(roles.features)}
        sent |= {roles.available: rows["available"]} if roles.available and reader.layout.with_available else {}
        carried = rows.select([EXTRA + name for name in extras]).rename_columns(list(extras))
        if extras:
            sent |= {_ROW_NUMBER: np.arange(len(rows))} if keeps_extras else {extras[0]: carried[0].cast(pa.string())}
        return cls(pa.table(sent), keys, times, carried)

    def where(self, chosen: np.ndarray | pa.Array) -> "Outgoing":
        """Return some of the rows."""
        mask = np.asarray(chosen)
        return Outgoing(self.table.filter(mask), self.keys.filter(mask), self.times[mask], self.carried)

    def records(self) -> list[dict[str, Any]]:
        """Return the rows for a request's body."""
        if len(self.table) > MAX_DATA_ROWS:
            raise TooLargeError(f"A request may have {MAX_DATA_ROWS:,} rows, and these cannot be split. Send fewer.")
        return self.table.to_pylist()

    def with_carried(self, answer: pa.Table) -> pa.Table:
        """Return an answer with the columns that stayed here."""
        if _ROW_NUMBER not in answer.column_names:
            return answer
        carried, answer = self.carried.take(answer[_ROW_NUMBER].cast(pa.int64())), answer.drop_columns(_ROW_NUMBER)
        columns = dict(zip(answer.column_names, answer.columns, strict=True))
        columns |= {Result.user(name): carried[name] for name in carried.column_names}
        return pa.table(Result(np.zeros(0), columns).named([], []))


def ids_as_text(keys: pa.Array, roles: Columns) -> dict[str, pa.Array]:
    """Return the id columns of some keys. A server reads text as the type that its model has."""
    as_text = pa.struct([(name, pa.string()) for name in roles.id_names])
    return dict(zip(roles.id_names, decode_keys(keys, as_text).flatten(), strict=True))


def series_of_keys(keys: Sequence[str], roles: Columns) -> list[dict[str, Any]]:
    """Return the `series` of a request for these keys."""
    return pa.table(ids_as_text(pa.array(keys, pa.string()), roles)).to_pylist() if roles.id_names else [{}] * len(keys)


def series_as_given(series: Any, selection: Selection, roles: Columns) -> list[dict[str, Any]] | None:
    """Return the `series` of a request that is not split."""
    if not selection.named:
        return None if selection.keys is None else series_of_keys(selection.keys, roles)
    return [_plain(entry) for entry in partial_entries(series, roles)]


def _plain(entry: Mapping[Any, Any]) -> dict[str, Any]:
    values = {str(name): value.item() if isinstance(value, np.generic) else value for name, value in entry.items()}
    return {
        name: value if isinstance(value, str | int | float | None) else str(value) for name, value in values.items()
    }

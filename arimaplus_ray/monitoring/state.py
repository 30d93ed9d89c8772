"""A monitor's state, and its bytes. model/stored/README.md describes the format; nothing in it is executed."""

import json
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from zlib_ng import zlib_ng as zlib

from ..arrays.ragged import offsets_of, ranges
from ..errors import DataError
from .first_format import FIRST_MEMORY, migrated
from .memory import KINDS, MEMORY, STATE_VERSION, Watch

_MAGIC = b"arimaplus monitor\n"
_ZlibError = cast(type[Exception], zlib.error)
_BYTES_FOR_ANY_MODEL, _BYTES_A_SERIES = 64 << 20, 4096
_FURTHEST_POSITION = 1 << 31
_TYPES = {"string": pa.string(), "int64": pa.int64(), "double": pa.float64(), "bool": pa.bool_()}
_TABLES = ("held", "pending", "recent")
Model = dict[str, Any]  # the `name`, `ids`, `version` and `run` of the model that a state was made with


@dataclass(frozen=True)
class State:
    """A row for each series that has been seen. Its `lengths` cut the filters' numbers into series.

    A series has the length -1 if it was last seen with another version of the model.
    """

    model: Model
    keys: pa.Array = field(default_factory=lambda: pa.array([], pa.string()))
    memory: np.ndarray = field(default_factory=lambda: np.zeros(0, MEMORY))
    lengths: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    filters: np.ndarray = field(default_factory=lambda: np.zeros(0))
    held: pa.Table | None = None  # rows of periods that are still open
    pending: pa.Table | None = None  # sums for totals that wait for a child
    recent: pa.Table | None = None  # the latest rows of the series whose covariates act with a delay

    def places(self, keys: pa.Array) -> np.ndarray:
        """Return each key's row, or -1."""
        return pc.index_in(keys, self.keys).fill_null(-1).to_numpy().astype(np.int64)

    def numbers_of(self, rows: np.ndarray) -> np.ndarray:
        """Return the places of these rows' filters."""
        return ranges(offsets_of(self.lengths.clip(min=0))[rows], self.lengths[rows])

    def with_series(self, keys: pa.Array, watch: Watch, lengths: np.ndarray) -> "State":
        """Return the state with these series at its end, in place of any rows that they had."""
        kept = np.flatnonzero(~pc.is_in(self.keys, keys).to_numpy(zero_copy_only=False))
        return replace(
            self,
            keys=pa.concat_arrays([self.keys.take(kept), keys]),
            memory=np.concatenate([self.memory.take(kept), watch.memory], dtype=MEMORY),
            lengths=np.append(self.lengths[kept], lengths),
            filters=np.append(self.filters, watch.filters),  # a row that is replaced had none
        )

    def for_version(self, model: Model) -> "State":
        """Return what another version of the model can use."""
        return replace(self, model=model, lengths=np.full(len(self.keys), -1), filters=np.zeros(0), pending=None)


def encode(state: State) -> bytes:
    """Return a state's bytes."""
    tables = {name: _plain_table(getattr(state, name)) for name in _TABLES}
    header = json.dumps({"model": state.model, "keys": state.keys.to_pylist(), **tables}).encode()
    arrays = (state.memory, state.lengths.astype("<i8"), state.filters.astype("<f8"))
    body = b"".join([len(header).to_bytes(8, "little"), header, *(array.tobytes() for array in arrays)])
    return _MAGIC + STATE_VERSION.to_bytes(2, "little") + zlib.compress(body, 1)


def largest_state(series: int) -> int:
    """Return the most bytes that the state for a model of so many series may unpack to."""
    return _BYTES_FOR_ANY_MODEL + _BYTES_A_SERIES * series


def decode(content: bytes, what: str, largest: int) -> State:
    """Read a state that unpacks to at most `largest` bytes, and check all that a kernel relies on."""
    if not content.startswith(_MAGIC):
        raise DataError(f"{what} is not a monitor's state. Give one that a monitor wrote, or none to start afresh.")
    version, unpacker = int.from_bytes(content[len(_MAGIC) :][:2], "little"), zlib.decompressobj()
    if version > STATE_VERSION:
        raise DataError(
            f"{what} has the format {version}, and this release reads {STATE_VERSION}. Upgrade arimaplus-ray."
        )
    try:
        body = unpacker.decompress(content[len(_MAGIC) + 2 :], largest)
        if len(body) >= largest:
            raise DataError(f"{what} unpacks to more than {largest >> 20} MiB. Watch fewer series with each state.")
        if not unpacker.eof or version < 1:
            raise ValueError("incomplete")
        return _checked(_unpacked(body, version))
    except DataError:
        raise
    except (_ZlibError, ValueError, TypeError, KeyError, OverflowError, RecursionError, pa.ArrowException):
        raise damaged(what) from None


def damaged(what: str) -> DataError:
    """Return the error for a state that cannot be right."""
    return DataError(f"{what} is damaged. Restore a copy, or start without it and send the rows since training again.")


def _plain_table(table: pa.Table | None) -> list | None:
    return [[each.name, str(each.type), table[each.name].to_pylist()] for each in table.schema] if table else None


def _unpacked(body: bytes, version: int) -> State:
    start = 8 + int.from_bytes(body[:8], "little")
    header = json.loads(body[8:start])
    keys = pa.array(header["keys"], pa.string())
    memory = np.frombuffer(body, FIRST_MEMORY if version == 1 else MEMORY, len(keys), start)
    lengths = np.frombuffer(body, "<i8", len(keys), start + memory.nbytes)
    filters = np.frombuffer(body, "<f8", offset=start + memory.nbytes + lengths.nbytes)
    tables = (
        pa.table({name: pa.array(cells, _TYPES[kind]) for name, kind, cells in header[table]})
        if header.get(table)
        else None
        for table in _TABLES
    )
    memory = migrated(memory) if version == 1 else memory.copy()
    return State(dict(header["model"]), keys, memory, lengths.copy(), filters.copy(), *tables)


def _checked(state: State) -> State:
    """Return a decoded state, or raise ValueError if its parts contradict each other."""
    memory, tables = state.memory, [table for table in (state.held, state.pending, state.recent) if table is not None]
    is_sound = (
        pc.count_distinct(state.keys).as_py() == len(state.keys)
        and ((state.lengths >= -1) & (state.lengths <= len(state.filters))).all()
        and state.lengths.clip(min=0).sum() == len(state.filters)
        and ((memory["position"] >= 0) & (memory["position"] < _FURTHEST_POSITION)).all()
        and ((memory["kind"] >= 0) & (memory["kind"] < len(KINDS))).all()
        and (memory["rows"] >= 0).all()
        and (memory["stretch"] >= 1).all()
        and not any(table["key"].null_count or table["time"].null_count for table in tables)
    )
    if not is_sound:
        raise ValueError("inconsistent")
    return state

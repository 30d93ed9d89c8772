"""The parts of a model that a monitor keeps at hand, so that a round reads nothing."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..arrays.ragged import whole
from ..model.derived.members import Members, members_of, totals_in
from ..model.query import Query
from ..model.stored.block import Block
from ..model.stored.entity import Entity
from .follow import Watched, begin
from .memory import LASTING, Watch
from .state import State, damaged

KEPT_BYTES = 2 << 30  # series beyond these are read again in each round
_BLOCK_BYTES = 128 << 20
_FEW_SERIES = 1000
_WORTH_A_SCAN = 0.2  # of a model's series; looking up more than these one by one is slower than reading all


def _size(watched: Watched) -> int:
    return watched.block.head.nbytes + _components(watched.block).nbytes


class SeriesCache:
    """Reads series from a model as they are first asked for, and keeps them."""

    def __init__(self, entity: Entity, query: Query) -> None:
        self._entity, self._query, self._kept = entity, query, list[Watched]()

    def kept(self, keys: pa.Array) -> tuple[list[Watched], pa.Array]:
        """Return the blocks at hand that have any of these keys, and the keys that none has."""
        if not self._kept:
            return [], keys
        places = pc.index_in(keys, pa.chunked_array([each.block.arrow("key") for each in self._kept]))
        ends = np.cumsum([each.block.size for each in self._kept])
        wanted = np.unique(np.searchsorted(ends, places.drop_null().to_numpy(), "right"))
        return [self._kept[number] for number in wanted], keys.filter(places.is_null())

    def read(self, keys: pa.Array) -> Iterator[Block]:
        """Yield these series whole, in large blocks; a series that the model lacks is not among them."""
        group, size = list[Block](), 0
        for block in self._found(keys):
            group.append(block)
            if (size := size + block.head.nbytes + _components(block).nbytes) > _BLOCK_BYTES:
                yield _joined(group)
                group, size = [], 0
        if group:
            yield _joined(group)

    def keep(self, block: Block, members: Members) -> Watched:
        """Return a block as it is watched, and keep it if there is room. Series that come a few at a time share one."""
        watched = Watched.of(self._entity, block, members, self._query, True)
        if sum(map(_size, self._kept)) + _size(watched) > KEPT_BYTES:
            return watched
        if self._kept and self._kept[-1].block.size < _FEW_SERIES:
            last = self._kept.pop()
            block, members = _joined([last.block, block]), last.members.followed_by(members)
            self._kept.append(Watched.of(self._entity, block, members, self._query, True))
        else:
            self._kept.append(watched)
        return watched

    def _found(self, keys: pa.Array) -> Iterator[Block]:
        """Read these series from the model: by lookup if they are few, and otherwise by a scan."""
        entity = self._entity
        if len(keys) < max(_WORTH_A_SCAN * entity.metadata["counts"]["series"], _FEW_SERIES):
            yield from entity.known(keys.to_pylist(), True)
            return
        wanted = set(keys.to_pylist())
        for block in entity.scan(True):
            own = np.array([key in wanted for key in block.arrow("key").to_pylist()])
            yield block if own.all() else Block(block.columns, block.head.filter(own), _components(block).filter(own))


def _components(block: Block) -> pa.Table:
    assert block.components is not None  # monitoring asks for them
    return block.components


def _joined(blocks: list[Block]) -> Block:
    head, components = (
        pa.concat_tables(tables) for tables in zip(*((b.head, _components(b)) for b in blocks), strict=True)
    )
    return Block(blocks[0].columns, head, components)


def start_watching(block: Block, state: State, what: str) -> tuple[Block, Members, State]:
    """Return the parts of a block that monitoring needs, and the state with any series that it lacked started."""
    keys, members = block.arrow("key"), members_of(block)
    places = state.places(keys)
    lengths = np.append(state.lengths, -1)[places]
    lengths[(lengths == 0) & totals_in(block)] = -1  # release 0.3.0 kept no filter for a total, so it starts again
    if ((lengths >= 0) & (lengths != members.lengths)).any():
        raise damaged(what)
    if (fresh := np.flatnonzero(lengths < 0)).size:
        memory, known = begin(block, members, lengths < 0).memory[fresh], places[fresh] >= 0
        for name in LASTING:
            memory[name][known] = state.memory[name][places[fresh][known]]
        sizes = members.lengths[fresh]
        state = state.with_series(keys.take(fresh), Watch(memory, np.zeros(sizes.sum())), sizes)
    head, components = block.head, _components(block)
    components = components.select([name for name in components.column_names if name in ("factor", "noise")])
    # A copy lets go of the buffers that were read, which also hold the rest.
    head, components = (
        pa.table([pa.concat_arrays([whole(column)]) for column in table.columns], table.schema)
        for table in (head, components)
    )
    return Block(block.columns, head, components), members, state

"""A version's pooled priors as one small table, so that a few series can be fitted again without the others.

The table lists the nodes of the priors' nested records, each before its children. Only the library version that wrote
it reads it; any other pools the model's rows again.
"""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from ..stages.pooling.effect_pools import Contrast, EffectPrior
from ..stages.pooling.reduction import SeasonPrior
from ..stages.pooling.shrinkage import Groups, Pool
from ..stages.pooling.topics import PooledPrior, Priors
from ..stages.seasons.young.bins import Binning

_RECORDS: dict[str, Any] = {
    kind.__name__: kind._make for kind in (Binning, Contrast, EffectPrior, Groups, Pool, PooledPrior, SeasonPrior)
} | {"tuple": tuple, "list": list}
_SCHEMA = pa.schema([("kind", pa.string()), ("shape", pa.list_(pa.int64())), ("content", pa.large_binary())])


def priors_to_table(priors: Priors) -> pa.Table:
    """Return the table to store."""
    return pa.table(list(zip(*_nodes(priors), strict=True)), schema=_SCHEMA)


def priors_from_table(table: pa.Table) -> Priors:
    """Invert `priors_to_table`."""
    return _assembled(zip(*table.to_pydict().values(), strict=True))


def _nodes(value: Any) -> Iterator[tuple[str, list[int], bytes]]:
    if isinstance(value, tuple | list):
        yield type(value).__name__, [len(value)], b""
        for child in value:
            yield from _nodes(child)
    elif isinstance(value, np.ndarray):
        yield value.dtype.str, list(value.shape), value.tobytes()
    else:
        yield "json", [], json.dumps(value).encode()


def _assembled(nodes: Iterator[tuple[Any, ...]]) -> Any:
    kind, shape, content = next(nodes)
    if kind in _RECORDS:
        return _RECORDS[kind]([_assembled(nodes) for _ in range(shape[0])])
    return json.loads(content) if kind == "json" else np.frombuffer(content, kind).reshape(shape).copy()

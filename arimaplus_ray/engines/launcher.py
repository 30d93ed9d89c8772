"""Choose an engine for a job, and start it."""

import contextlib
import os
import uuid
from collections.abc import Sequence
from typing import Literal, get_args

from arimaplus_registry.clients import CLOUDS, scheme_of
from arimaplus_registry.forks import cached_property
from arimaplus_registry.store import Store

from ..errors import ClusterError, OptionError
from ..ingest.files.pieces import FilePiece
from ..ingest.files.sources import Source
from ..ingest.values.timestamps import order_evidence
from .cluster import has_cluster, is_embedded, ray_session
from .contract import Engine
from .limits import usable_memory
from .local import LocalEngine
from .progress import Progress

EngineName = Literal["auto", "local", "ray"]
_MIN_ROWS_FOR_CLUSTER = 5_000_000
_LOCAL_BYTES_PER_ROW = 100  # several times what packed rows take, to leave room for everything else


def check_engine(name: str) -> None:
    """Refuse an unknown engine."""
    if name not in get_args(EngineName):
        raise OptionError(f"There is no engine {name!r}. Choose 'auto', 'local' or 'ray'.")


def wants_ray(name: str, rows: float, source: Source | None) -> bool:
    """Tell whether to use Ray. `auto` does for a Ray Dataset, a large job with a cluster, or too little memory."""
    if name != "auto":
        return name == "ray"
    if source is not None and source.dataset is not None:
        return True
    return rows > (_MIN_ROWS_FOR_CLUSTER if has_cluster() else usable_memory() / _LOCAL_BYTES_PER_ROW)


class EngineLauncher(contextlib.ExitStack):
    """Starts the chosen engine when it is first needed, so that a fault in the input is found before Ray starts."""

    def __init__(self, use_ray: bool, source: Source | None, stores: Sequence[Store], progress: Progress) -> None:
        super().__init__()
        self._use_ray, self._source, self._stores, self._progress = use_ray, source, stores, progress

    @cached_property
    def engine(self) -> Engine:
        """The running engine."""
        if not self._use_ray:
            return LocalEngine(self._progress, self._is_remote())
        if not has_cluster():
            self._progress.say("Starting Ray on this machine")
        self.enter_context(ray_session())
        from .ray_data import RayEngine
        from .ray_settings import quiet_and_explained

        self.enter_context(quiet_and_explained())
        if not is_embedded():
            self._check_shared_paths()
        return RayEngine(self._progress)

    def survey(self, column: str) -> list[dict[str, str]]:
        """Scan a whole date column for evidence of whether the day or the month comes first."""
        assert self._source is not None
        return self.engine.map_blocks(self._source, [column], lambda table: order_evidence(table[column]))

    def _is_remote(self) -> bool:
        places = [store.location for store in self._stores]
        places += [
            piece.url for piece in (self._source.pieces[:1] if self._source else ()) if isinstance(piece, FilePiece)
        ]
        return any(scheme_of(place) in CLOUDS for place in places)

    def _check_shared_paths(self) -> None:
        """Raise unless every worker can see the local input, and a probe file written to each local store."""
        import ray
        from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

        pieces = self._source.pieces[:1] if self._source else ()
        paths = {piece.url: piece.url for piece in pieces if isinstance(piece, FilePiece) and "://" not in piece.url}
        with contextlib.ExitStack() as probes:
            for store in self._stores:
                if store.is_local:
                    name = f".{uuid.uuid4().hex}.partial"
                    store.replace(name, b"probe")
                    probes.callback(store.remove, name)
                    paths[store.url(name)] = store.location
            if not paths:
                return
            look = ray.remote(lambda: [path for path in paths if not os.path.exists(path)])
            nodes = [node["NodeID"] for node in ray.nodes() if node["Alive"] and node["Resources"].get("CPU")]
            tasks = [
                look.options(num_cpus=0, scheduling_strategy=NodeAffinitySchedulingStrategy(node, soft=True))
                for node in nodes
            ]
            for missing in ray.get(
                [task.remote() for task in tasks or [look]]
            ):  # with no workers yet, an unpinned task makes the autoscaler start one
                for path in missing:
                    raise ClusterError(
                        f"{paths[path]} is a local path that the cluster's workers cannot see. "
                        "Use an s3:// URL, or a folder that every node mounts at the same path."
                    )

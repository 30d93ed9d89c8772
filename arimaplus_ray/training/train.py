"""`train`: from data to a committed version."""

import os
import time
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import pyarrow as pa

from arimaplus_registry.snapshot import Snapshot
from arimaplus_registry.store import Store
from arimaplus_registry.transaction import Transaction
from arimaplus_registry.uri import ModelUri

from ..engines.launcher import EngineLauncher, EngineName, check_engine, wants_ray
from ..engines.progress import Progress
from ..errors import OptionError
from ..keywords import TrainingOptions
from ..model.model import Model
from ..signatures import listing_options
from .plan import Plan
from .preparation import open_input, scatter_input
from .rounds import Bucket, fit_buckets
from .version import Run, describe_version


@listing_options()
def train(
    data: Any,
    uri: str | os.PathLike[str],
    *,
    engine: EngineName = "auto",
    tags: Mapping[str, str] | None = None,
    single_writer: bool = False,
    quiet: bool = False,
    **options: Unpack[TrainingOptions],
) -> Model:
    """Fit every series in `data`, store them as a new version of the model at `uri`, and return it.

    `data` is a path, folder, glob or s3:// URL, a pandas or polars frame, an Arrow table or a Ray Dataset.
    `engine` is "local", "ray" or "auto". `tags` label the version. `single_writer` allows a store that ignores
    conditional writes. Progress and a summary go to standard error unless `quiet`. Options may also be given by
    BigQuery's long names, such as `time_series_id_col`.
    """
    started, progress, store = time.monotonic(), Progress(quiet), _writable_store(uri)
    check_engine(engine)
    given = open_input(data, options)
    source = given.source
    with EngineLauncher(wants_ray(engine, source.rows, source), source, [store], progress) as launcher:
        layout = given.layout(launcher)
        with Transaction(store, single_writer, tags) as transaction:
            plan, scattered, read = scatter_input(given, layout, launcher, store, transaction.run, progress)
            rounds = fit_buckets(launcher.engine, scattered, plan, _open_bucket)
            del scattered
            run = Run(source, layout, rounds.plan, transaction, launcher.engine, started)
            snapshot = transaction.commit(describe_version(run, rounds, read), "train")
    return finished(snapshot, progress)


def _writable_store(uri: str | os.PathLike[str]) -> Store:
    address = ModelUri.parse(uri)
    if address.selector is not None:
        raise OptionError(f"A version cannot be rewritten. Train to {address.location}, which adds a new one.")
    return Store(address.location)


def _open_bucket(plan: Plan, bucket: int, parts: Sequence[pa.Table]) -> Bucket:
    from .shard.fitting import NewBucket

    return NewBucket(plan, bucket, parts)


def finished(snapshot: Snapshot, progress: Progress) -> Model:
    model = Model(snapshot)
    progress.say(f"Stored {model!r}")
    return model

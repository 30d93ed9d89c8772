"""Train 100,000 and 1,000,000 monthly series on Ray: time, memory of each process, and the cost of one lookup."""

import argparse
import contextlib
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil

from arimaplus_ray import Model, ray_session, train
from arimaplus_registry.store import Store

from .loopback import confine, s3_server
from .monash import COLUMNS
from .s3_proxy import s3_proxy
from .synthetic import add_prices, add_trees, write_folder

LENGTH = 60
TREES = [["region", "store"], ["category", "item"]]


@contextlib.contextmanager
def peak_memory() -> Iterator[dict[str, float]]:
    """Watch the resident memory, in MB, of this process and of the largest Ray worker.

    A worker's includes every page of Ray's shared object store that it has touched; `private` leaves those out.
    """
    peaks, stop, driver = {"driver": 0.0, "worker": 0.0, "private": 0.0}, threading.Event(), psutil.Process()

    def watch() -> None:
        while not stop.wait(0.5):
            peaks["driver"] = max(peaks["driver"], driver.memory_info().rss / 1e6)
            for child in driver.children(recursive=True):
                with contextlib.suppress(psutil.Error, IndexError):
                    if child.cmdline()[0].startswith("ray::"):
                        memory = child.memory_info()
                        peaks["worker"] = max(peaks["worker"], memory.rss / 1e6)
                        peaks["private"] = max(peaks["private"], (memory.rss - memory.shared) / 1e6)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield peaks
    finally:
        stop.set()


def measure(label: str, data: Path, uri: Path, **options: Any) -> Model:
    with peak_memory() as peaks:
        started = time.monotonic()
        model = train(data, uri, engine="ray", quiet=True, **COLUMNS | options)
        seconds = time.monotonic() - started
    info = model.info
    print(
        f"{label}: {seconds:.1f} s, {1e6 * seconds / info['counts']['series']:.0f} us a series, "
        f"driver {peaks['driver']:.0f} MB, "
        f"largest worker {peaks['worker']:.0f} MB ({peaks['private']:.0f} MB private), "
        f"{info['shards']} shards, {info['bytes'] / 1e6:,.0f} MB stored",
        flush=True,
    )
    return model


def measure_lookups(model: Model, count: int) -> None:
    """Put the manifest and one shard on S3, and count the requests for series in that shard."""
    shard = model._entity.snapshot.contents.shards[0]
    keys = [key for rows in model._entity.snapshot.scan(shard, "forecast") for key in rows["key"].to_pylist()]
    with s3_server() as bucket:
        source, target = Store(model.uri), Store(f"{bucket}/m")
        for path in (
            "versions/00000001.json",
            shard.index.path,
            shard.tables["forecast"].path,
            shard.tables["components"].path,
        ):
            target.replace(path, source.read(path))
        with s3_proxy() as proxy:
            steps = [
                ("forecast, nothing cached", "forecast", 0),
                ("forecast, index cached", "forecast", -1),
                ("explanation, nothing cached", "explain_forecast", 0),
            ]
            for label, method, at in steps:
                if "nothing" in label:
                    proxy.log.clear()
                    remote = Model.load(f"{bucket}/m")
                    loading = sum(size for *_, size in proxy.log)
                proxy.log.clear()
                getattr(remote, method)(series={"series_id": keys[at]})
                print(
                    f"One of {count:,} series, {label}: {len(proxy.log)} GETs, "
                    f"{sum(size for *_, size in proxy.log) / 1e3:.0f} KB"
                )
            print(f"Loading the model: {loading / 1e3:.0f} KB")


def measure_kind(kind: str, scratch: Path, count: int) -> None:
    """Train one kind of table, so that the driver's memory owes nothing to the others."""
    data = write_folder(scratch / "data", count, LENGTH, "MS", new_share=0.2 * (kind == "new"))
    if kind == "plain":
        measure(
            f"{count // 10:,} series", write_folder(scratch / "tenth", count // 10, LENGTH, "MS"), scratch / "small"
        )
        measure_lookups(measure(f"{count:,} series", data, scratch / "model"), count)
    elif kind == "new":
        measure("A fifth of them new", data, scratch / "model")
    elif kind == "covariate":
        measure("With a covariate", add_prices(data), scratch / "model", feature_cols=["price"])
    elif kind == "trees":
        ids = [name for tree in TREES for name in tree]
        measure("Under two crossed trees", add_trees(data), scratch / "model", id_cols=ids, hierarchy_cols=TREES)
    else:
        measure(
            "With five of 500,000 hourly points", write_folder(data, 5, 500_000, "h", first=count), scratch / "model"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", nargs="?", choices=["plain", "new", "covariate", "trees", "long"], default="plain")
    parser.add_argument("--series", type=int, default=1_000_000)
    arguments = parser.parse_args()
    confine()
    with tempfile.TemporaryDirectory() as folder, ray_session():
        scratch = Path(folder)
        warm = write_folder(scratch / "few", arguments.series // 100, LENGTH, "MS")
        train(warm, scratch / "warm", engine="ray", quiet=True, **COLUMNS)
        measure_kind(arguments.kind, scratch, arguments.series)


if __name__ == "__main__":
    main()

"""Time the reading of many small input files, from disk and from S3."""

import time
from collections import Counter

from arimaplus_ray.engines.cluster import scratch_folder
from arimaplus_ray.ingest.files.pieces import FileSettings
from arimaplus_ray.ingest.files.sources import open_source
from arimaplus_registry.store import Store

from .loopback import confine, s3_server

FILES = 30


def write_files(folder: str) -> None:
    store = Store(folder)
    for number in range(FILES):
        rows = "".join(f"s{number},2024-01-{day:02d},{day}\n" for day in range(1, 29))
        store.replace(f"{number}.csv", f"id,ts,y\n{rows}".encode())


def count_rows(folder: str) -> int:
    return sum(map(len, open_source(folder, FileSettings()).read(None, Counter())))


def main() -> None:
    confine()
    with scratch_folder() as scratch, s3_server() as bucket:
        for name, folder in (("disk", f"{scratch}/rows"), ("S3", f"{bucket}/rows")):
            write_files(folder)
            count_rows(f"{folder}/0.csv")  # so that imports are not timed
            cpu, wall = time.process_time(), time.monotonic()
            rows = count_rows(folder)
            cpu, wall = time.process_time() - cpu, time.monotonic() - wall
            print(f"{name}: {FILES} files, {rows} rows, {cpu:.2f} CPU s, {wall:.2f} s")


if __name__ == "__main__":
    main()

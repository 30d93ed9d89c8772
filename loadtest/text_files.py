"""Train on the same rows as one Parquet, one CSV and one JSON Lines file, in alternating rounds."""

import argparse
import contextlib
import shutil
import statistics
import time
from pathlib import Path

import orjson
import pyarrow.parquet as pq

from arimaplus_ray import train
from arimaplus_ray.engines.cluster import ray_session, scratch_folder

from .loopback import confine
from .monash import COLUMNS
from .synthetic import make_table

DAYS, HORIZON = 730, 28
FORMATS = ("parquet", "csv", "jsonl")
_SERIES_A_WRITE = 1000


def write_files(folder: Path, series: int) -> None:
    """Write `rows.parquet`, `rows.csv` and `rows.jsonl`. Numbers keep all their digits, so the three are equal."""
    with (
        pq.ParquetWriter(folder / "rows.parquet", make_table(0, 1, 1, "D").schema) as parquet,
        (folder / "rows.csv").open("w", newline="") as csv,
        (folder / "rows.jsonl").open("wb") as jsonl,
    ):
        csv.write("series_id,ts,value\n")
        for first in range(0, series, _SERIES_A_WRITE):
            table = make_table(first, min(_SERIES_A_WRITE, series - first), DAYS, "D")
            parquet.write_table(table)
            rows = table.set_column(1, "ts", table["ts"].cast("date32").cast("string")).to_pylist()
            csv.writelines(f"{row['series_id']},{row['ts']},{row['value']}\n" for row in rows)
            jsonl.writelines(orjson.dumps(row, option=orjson.OPT_APPEND_NEWLINE) for row in rows)


def timed(file: Path, engine: str) -> tuple[float, float]:
    """Return the seconds that training took, and this process's CPU seconds."""
    model = file.with_name("model")
    wall, cpu = time.monotonic(), time.process_time()
    train(file, model, horizon=HORIZON, engine=engine, quiet=True, **COLUMNS)
    taken = time.monotonic() - wall, time.process_time() - cpu
    shutil.rmtree(model)
    return taken


def compare(folder: Path, engine: str, rounds: int) -> None:
    times: dict[str, list[tuple[float, float]]] = {kind: [] for kind in FORMATS}
    for _ in range(rounds):
        for kind in FORMATS:
            times[kind].append(timed(folder / f"rows.{kind}", engine))
    for kind, own in times.items():
        wall, cpu = map(statistics.median, zip(*own, strict=True))
        ratio = statistics.median(ours[0] / parquet[0] for ours, parquet in zip(own, times["parquet"], strict=True))
        size = (folder / f"rows.{kind}").stat().st_size / 1e6
        used = f", {cpu:.1f} CPU s" if engine == "local" else ""
        print(f"{engine}, {kind} ({size:,.0f} MB): {wall:.1f} s{used}; by round, {ratio:.2f} times Parquet's time")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=20_000)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--engine", choices=["local", "ray"], default="local")
    given = parser.parse_args()
    confine()
    with scratch_folder() as folder, ray_session() if given.engine == "ray" else contextlib.nullcontext():
        write_files(folder, 200)
        timed(folder / "rows.csv", given.engine)  # so that imports, kernels and workers are ready
        write_files(folder, given.series)
        compare(folder, given.engine, given.rounds)


if __name__ == "__main__":
    main()

"""How training scales with cores, engine, series and length; the paper's scale test in miniature; start-up times."""

import argparse
import multiprocessing
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import psutil

from arimaplus_ray import ray_session, train

from .loopback import confine
from .monash import COLUMNS
from .synthetic import make_table, write_folder

MEASURE = """
import re, sys, time
from arimaplus_ray import train
peak = lambda: re.search("VmHWM:(.*)kB", open("/proc/self/status").read())[1]  # getrusage would inherit the parent's
options = dict(id_cols=["series_id"], quiet=True, engine="local")
train(sys.argv[1], sys.argv[3], **options)
memory, started = peak(), time.process_time()
train(sys.argv[2], sys.argv[3], **options)
print(time.process_time() - started, memory, peak())
"""


def wall(data: Path, **options: Any) -> float:
    """Return the seconds that one training takes."""
    started = time.monotonic()
    train(data, data.with_name("model"), quiet=True, **COLUMNS, **options)
    seconds = time.monotonic() - started
    shutil.rmtree(data.with_name("model"))
    return seconds


def _pinned_wall(data: Path, cpus: list[int]) -> float:
    os.sched_setaffinity(0, cpus)
    return wall(data, horizon=28, engine="local")


def cores(scratch: Path) -> None:
    """Two independent processes show how much the machine's second core can give at all."""
    data, other = (write_folder(scratch / name / "rows", 10_000, 365, "D") for name in "ab")
    first, second = sorted(os.sched_getaffinity(0))[:2]
    rounds = []
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for _ in range(12):
            apart = statistics.mean(pool.map(_pinned_wall, (data, other), ([first], [second])))
            one, two = (pool.submit(_pinned_wall, data, cpus).result() for cpus in ([first], [first, second]))
            rounds.append((one / two, 2 * one / apart))
    for label, ratios in zip(("one training", "two processes"), zip(*rounds[1:], strict=True), strict=True):
        print(
            f"10,000 daily series, two cores against one, {label}: {statistics.median(ratios):.2f} times "
            f"({min(ratios):.2f} to {max(ratios):.2f})"
        )


def engines(scratch: Path) -> None:
    data, warm = write_folder(scratch / "rows", 100_000, 365, "D"), write_folder(scratch / "warm", 2000, 365, "D")
    wall(warm, horizon=28)
    local = min(wall(data, horizon=28, engine="local") for _ in range(3))
    with ray_session():
        wall(warm, horizon=28, engine="ray")
        on_ray = min(wall(data, horizon=28, engine="ray") for _ in range(3))
    print(
        f"100,000 daily series: {local:.1f} s in-process, {on_ray:.1f} s on a started Ray: {on_ray / local:.2f} times"
    )


def sizes(scratch: Path) -> None:
    tiny = write_folder(scratch / "tiny", 2, 100, "D")
    for label, shapes in (
        ("series", [(2000, 365, "D"), (20_000, 365, "D")]),
        ("length", [(4, 50_000, "h"), (4, 500_000, "h")]),
    ):
        figures = []
        for shape in shapes:
            data = write_folder(scratch / "-".join(map(str, shape)), *shape)
            output = subprocess.run(
                [sys.executable, "-c", MEASURE, tiny, data, scratch / "m"], capture_output=True, check=True
            ).stdout
            seconds, before, after = map(float, output.split())
            figures.append((seconds, after / 1024, (after - before) / 1024))
        (t0, m0, g0), (t1, m1, g1) = figures
        print(
            f"Ten times the {label}: {t0:.2f} to {t1:.2f} CPU s ({t1 / t0:.1f} times), peak {m0:.0f} to {m1:.0f} MB "
            f"({m1 / m0:.1f} times; {g1 / max(g0, 1):.1f} above the idle process)"
        )


def paper(scratch: Path) -> None:
    data, options = (
        write_folder(scratch / "rows", 2000, 2557, "D"),
        {"holiday_region": "US", "max_time_series_length": 32},
    )
    wall(write_folder(scratch / "warm", 2, 2557, "D"), **options)
    for preset in ("paper", "auto"):
        started = time.process_time()
        wall(data, preset=preset, **options)
        print(
            f"Seven years of daily data, US holidays, {preset}: "
            f"{2000 / (time.process_time() - started):,.0f} series a second on a core"
        )


def startup(scratch: Path) -> None:
    make_table(0, 5, 200, "D").to_pandas().to_csv(scratch / "small.csv", index=False)
    commands = {
        "import pandas, pyarrow.parquet": [sys.executable, "-c", "import pandas, pyarrow.parquet"],
        "arimaplus train": ["arimaplus", "train", "small.csv", "model", "--id-cols", "series_id"],
        "arimaplus forecast": ["arimaplus", "forecast", "model"],
    }
    times: dict[str, list[float]] = {name: [] for name in commands}
    for _ in range(7):
        for name, command in commands.items():
            started = time.monotonic()
            subprocess.run(command, cwd=scratch, capture_output=True, check=True)
            times[name].append(time.monotonic() - started)
    medians = [statistics.median(seconds) for seconds in times.values()]
    for name, seconds in zip(times, medians, strict=True):
        print(f"{name}: {seconds:.2f} s, {seconds / medians[0]:.1f} times the import")


def compilation(scratch: Path) -> None:
    started, before = time.monotonic(), psutil.Process().cpu_times()
    subprocess.run(["arimaplus", "compile"], env=os.environ | {"NUMBA_CACHE_DIR": str(scratch)}, check=True)
    print(
        f"The first compile: {time.monotonic() - started:.0f} s, "
        f"{psutil.Process().cpu_times().children_user - before.children_user:.0f} s of CPU"
    )


PARTS = {part.__name__: part for part in (cores, engines, sizes, paper, startup, compilation)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    confine()
    for part in parser.parse_args().parts or PARTS:
        with tempfile.TemporaryDirectory() as folder:
            PARTS[part](Path(folder))

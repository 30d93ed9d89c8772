"""A model's size, and the time that reading all of it takes on one core and on all. Prints Markdown."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

from .accuracy import print_table
from .synthetic import write_folder

CALLS = {
    "forecast": ("forecast", {}),
    "sums": ("forecast", {"cumulative": True}),
    "paths": ("sample_paths", {"n": 10}),
    "detect_anomalies": ("detect_anomalies", {}),
    "component_shares": ("component_shares", {}),
    "explain_forecast": ("explain_forecast", {}),
}
_TRAIN = """
import sys, arimaplus_ray
columns = {"timestamp_col": "ts", "data_col": "value", "id_cols": ["series_id"]}
arimaplus_ray.train(*sys.argv[1:3], horizon=int(sys.argv[3]), **columns, engine="local", quiet=True)
"""
_READ = """
import functools, json, os, sys, time, arimaplus_ray
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: int(sys.argv[3])])
name, arguments = json.loads(sys.argv[2])
method = functools.partial(getattr(arimaplus_ray.Model.load(sys.argv[1]), name), **arguments)
method(series={"series_id": "s0000000"})  # imports what the method needs
wall, cpu = time.perf_counter(), time.process_time()
frame = method()
print(json.dumps([time.perf_counter() - wall, time.process_time() - cpu]))
"""


def run(code: str, *arguments: object) -> str:
    """Run a program in a process of its own."""
    return subprocess.check_output([sys.executable, "-c", code, *map(str, arguments)], text=True)


def megabytes(model: Path, pattern: str) -> float:
    """Return the size of a model's files that match."""
    return sum(file.stat().st_size for file in model.rglob(pattern) if file.is_file()) / 1e6


def print_sizes(model: Path) -> None:
    patterns = {table: f"*.{table}.arrow" for table in ("forecast", "components", "rows")} | {"The model": "*"}
    print_table([["Table", "MB"], *([name, f"{megabytes(model, pattern):.0f}"] for name, pattern in patterns.items())])


def print_times(model: Path, calls: list[str], rounds: int) -> None:
    """Print the medians of rounds in which one core and all take turns."""
    rows, cores = [["Call", "Seconds on one core", "On all", "Cores kept busy"]], (1, len(os.sched_getaffinity(0)))
    for call in calls:
        runs = [
            [json.loads(run(_READ, model, json.dumps(CALLS[call]), count)) for count in cores] for _ in range(rounds)
        ]
        one, every = (median(each[side][0] for each in runs) for side in range(2))
        rows.append([call, f"{one:.2f}", f"{every:.2f}", f"{median(cpu / wall for _, (wall, cpu) in runs):.1f}"])
    print_table(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=20_000, help="each is daily, and two years long")
    parser.add_argument("--horizon", type=int, default=28)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--calls", nargs="*", default=list(CALLS))
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        data = write_folder(folder / "input", given.series, 730, "D")
        run(_TRAIN, data, folder / "model", given.horizon)
        print_sizes(folder / "model")
        print_times(folder / "model", given.calls, given.rounds)


if __name__ == "__main__":
    main()

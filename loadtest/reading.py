"""A model's size and the time that reading all of it takes, beside the last release's. Prints Markdown."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

from .accuracy import print_table
from .release import COMMIT, release_environment
from .synthetic import write_folder

METHODS = ("detect_anomalies", "forecast", "component_shares", "explain_forecast")
_TRAIN = """
import sys, arimaplus_ray
columns = {"timestamp_col": "ts", "data_col": "value", "id_cols": ["series_id"]}
arimaplus_ray.train(*sys.argv[1:3], horizon=int(sys.argv[3]), **columns, engine="local", quiet=True)
"""
_READ = """
import json, sys, time, arimaplus_ray
method = getattr(arimaplus_ray.Model.load(sys.argv[1]), sys.argv[2])
method(series={"series_id": "s0000000"})  # imports what the method needs
wall, cpu = time.perf_counter(), time.process_time()
frame = method()
print(json.dumps([time.perf_counter() - wall, time.process_time() - cpu]))
"""


def run(code: str, environment: dict[str, str], *arguments: object) -> str:
    """Run a program in a process of its own, which imports the code that `environment` leads to."""
    return subprocess.check_output([sys.executable, "-P", "-c", code, *map(str, arguments)], env=environment, text=True)


def megabytes(model: Path, pattern: str) -> float:
    """Return the size of a model's files that match."""
    return sum(file.stat().st_size for file in model.rglob(pattern) if file.is_file()) / 1e6


def print_sizes(ours: Path, theirs: Path) -> None:
    rows = [["MB", "Now", COMMIT, "Share"]]
    patterns = {table: f"*.{table}.arrow" for table in ("forecast", "components", "rows")} | {"The model": "*"}
    for name, pattern in patterns.items():
        now, then = megabytes(ours, pattern), megabytes(theirs, pattern)
        rows.append([name, f"{now:.0f}", f"{then:.0f}", f"{now / then:.3f}"])
    print_table(rows)


def print_times(models: dict[Path, dict[str, str]], methods: list[str], rounds: int) -> None:
    """Print the medians of rounds in which the two take turns."""
    rows = [["Seconds", "Now", "Its CPU", COMMIT, "Its CPU", "Times faster"]]
    for method in methods:
        runs = [[json.loads(run(_READ, models[model], model, method)) for model in models] for _ in range(rounds)]
        seconds = [median(each[side][clock] for each in runs) for side in range(2) for clock in range(2)]
        rows.append([method, *(f"{each:.2f}" for each in seconds), f"{seconds[2] / seconds[0]:.1f}"])
    print_table(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=20_000, help="each is daily, and two years long")
    parser.add_argument("--horizon", type=int, default=28)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--methods", nargs="*", default=list(METHODS))
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        data = write_folder(folder / "input", given.series, 730, "D")
        models = {folder / "now": dict(os.environ), folder / "release": release_environment()}
        for model, environment in models.items():
            run(_TRAIN, environment, data, model, given.horizon)
        print_sizes(*models)
        print_times(models, given.methods, given.rounds)


if __name__ == "__main__":
    main()

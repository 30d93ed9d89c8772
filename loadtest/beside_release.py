"""Training's CPU time and the wait for a first forecast, beside the last release's, in alternating rounds."""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from .accuracy import print_table
from .monash import COLUMNS, Split
from .release import ROOT, release_environment
from .speed import COPIES, write_copies
from .synthetic import make_table

# Trains once for each line that it reads, and prints the CPU seconds.
TRAINER = """
import json, sys, time
from arimaplus_ray import train
for line in sys.stdin:
    started = time.process_time()
    train(**json.loads(line), quiet=True)
    print(time.process_time() - started, flush=True)
"""
SMALL_TRAINER = """
import statistics, time, timeit, pandas
from arimaplus_ray import train
rows = pandas.read_pickle("rows.pickle")
print(statistics.median(timeit.repeat(lambda: train(rows, quiet=True), timer=time.process_time, repeat=60, number=1)))
"""


def _timed(trainer: subprocess.Popen, arguments: dict) -> float:
    print(json.dumps(arguments), file=trainer.stdin, flush=True)
    seconds = float(trainer.stdout.readline())
    shutil.rmtree(arguments["uri"])
    return seconds


def training(scratch: Path, rounds: int) -> None:
    """Each side keeps one process. A first round, which loads the kernels, is not counted."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": scratch}
    rows = [["Preset", "Set", "Release, CPU ms a series", "Today", "Ratio"]]
    with (
        subprocess.Popen([sys.executable, "-P", "-c", TRAINER], env=release_environment(), **pipes) as release,
        subprocess.Popen([sys.executable, "-P", "-c", TRAINER], **pipes) as today,
    ):
        for preset in ("auto", "paper"):
            ratios = []
            for name, copies in COPIES.items():
                split = Split.load(name)
                count = write_copies(split, copies, scratch / "rows.parquet")
                arguments = {"data": "rows.parquet", "uri": str(scratch / "model"), "horizon": split.horizon}
                arguments |= {"preset": preset, **COLUMNS}
                pairs = [[_timed(side, arguments) for side in (release, today)] for _ in range(1 + rounds)][1:]
                ratios.append(statistics.median(new / old for old, new in pairs))
                medians = (f"{1e3 * statistics.median(side) / count:.3f}" for side in zip(*pairs, strict=True))
                rows.append([preset, name, *medians, f"{ratios[-1]:.2f}"])
            rows.append([preset, "Geometric mean", "", "", f"**{statistics.geometric_mean(ratios):.2f}**"])
    print_table(rows)


def small(scratch: Path, rounds: int) -> None:
    """Time a warm training of one daily series of two years, from a frame and without a URI."""
    make_table(0, 1, 730, "D").to_pandas().drop(columns="series_id").to_pickle(scratch / "rows.pickle")
    command, sides = [sys.executable, "-P", "-c", SMALL_TRAINER], (release_environment(), None)
    pairs = [[float(subprocess.check_output(command, env=side, cwd=scratch)) for side in sides] for _ in range(rounds)]
    medians = (f"{1e3 * statistics.median(side):.1f}" for side in zip(*pairs, strict=True))
    ratio = f"{statistics.median(new / old for old, new in pairs):.2f}"
    print_table([["Small training", "Release, CPU ms", "Today", "Ratio"], ["One series", *medians, ratio]])


def _first_forecast(data: Path, environment: dict[str, str], scratch: Path) -> float:
    """Return the seconds that the command `forecast` takes with an empty kernel cache."""
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        command, started = [sys.executable, "-P", "-m", "arimaplus_ray", "forecast", data], time.monotonic()
        settings = environment | {"NUMBA_CACHE_DIR": folder}
        subprocess.run([*command, "--output", "out.parquet"], env=settings, cwd=folder, capture_output=True, check=True)
        return time.monotonic() - started


def first(scratch: Path, rounds: int) -> None:
    """Time a small job, which is interpreted, and a large one, which is compiled."""
    files = {"examples/sales.csv": ROOT / "examples" / "sales.csv"}
    for count in (5, 1000):
        files[f"{count:,} daily series of two years"] = path = scratch / f"{count}.parquet"
        make_table(0, count, 730, "D").to_pandas().to_parquet(path)
    rows, sides = [["First forecast", "Release, s", "Today", "Ratio"]], (release_environment(), dict(os.environ))
    for name, path in files.items():
        pairs = [[_first_forecast(path, side, scratch) for side in sides] for _ in range(rounds)]
        medians = (f"{statistics.median(side):.1f}" for side in zip(*pairs, strict=True))
        rows.append([name, *medians, f"{statistics.median(new / old for old, new in pairs):.2f}"])
    print_table(rows)


PARTS = {"training": (training, 7), "small": (small, 5), "first": (first, 3)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--rounds", type=int)
    given = parser.parse_args()
    for part, usual in (PARTS[name] for name in given.parts or PARTS):
        with tempfile.TemporaryDirectory() as folder:
            part(Path(folder), given.rounds or usual)

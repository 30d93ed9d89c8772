"""Training's CPU time and the wait for a first forecast, beside the first release's, in alternating rounds."""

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


def _first_forecast(data: Path, key: str, environment: dict[str, str], scratch: Path) -> float:
    """Return the seconds that the commands `train` and `forecast` take with an empty kernel cache."""
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        command, started = [sys.executable, "-P", "-m", "arimaplus_ray"], time.monotonic()
        for arguments in (["train", data, "model", "--id-cols", key], ["forecast", "model"]):
            settings = environment | {"NUMBA_CACHE_DIR": folder}
            subprocess.run([*command, *arguments], env=settings, cwd=folder, capture_output=True, check=True)
        return time.monotonic() - started


def first(scratch: Path, rounds: int) -> None:
    """The release compiles all its kernels whatever the data, so it is timed on one file."""
    monthly, daily = ROOT / "examples" / "sales.csv", scratch / "daily.csv"
    make_table(0, 5, 730, "D").to_pandas().to_csv(daily, index=False)
    cases = {
        "Release": (monthly, "store", release_environment()),
        "Today, monthly data": (monthly, "store", dict(os.environ)),
        "Today, daily data": (daily, "series_id", dict(os.environ)),
    }
    times = [[_first_forecast(*case, scratch) for case in cases.values()] for _ in range(rounds)]
    medians = (f"{statistics.median(column):.0f} s" for column in zip(*times, strict=True))
    print_table([["First forecast", "Takes"], *map(list, zip(cases, medians, strict=True))])


PARTS = {"training": (training, 7), "first": (first, 3)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--rounds", type=int)
    given = parser.parse_args()
    for part, usual in (PARTS[name] for name in given.parts or PARTS):
        with tempfile.TemporaryDirectory() as folder:
            part(Path(folder), given.rounds or usual)

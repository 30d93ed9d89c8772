"""CPU time a series of a whole default `train`, beside its peers', with each one's MASE. Prints Markdown."""

import argparse
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from arimaplus_ray import train

from .accuracy import print_table
from .monash import COLUMNS, Split, index
from .peers import run_peers

COPIES = {"m3_monthly": 3, "nn5_daily": 20, "m4_hourly": 5}
SAMPLES = {"MSTL + AutoARIMA": 30, "AutoETS": 20, "AutoTheta": 20, "augurs": 300, "Prophet": 8}
REPEATS = 3


def write_copies(split: Split, copies: int, path: Path) -> int:
    """Write the training rows so many times over under different ids, and return the number of series."""
    ids = split.train["series_id"]
    frames = [split.train.assign(series_id=ids if copy == 0 else ids + f"~{copy}") for copy in range(copies)]
    pd.concat(frames).to_parquet(path, index=False)
    return ids.nunique() * copies


def time_ours(split: Split, copies: int, folder: Path) -> tuple[float, dict[str, float], pd.DataFrame]:
    """Return the median CPU seconds a series from a Parquet file to a committed model, by stage too, and forecasts."""
    runs, count = [], write_copies(split, copies, folder / "rows.parquet")
    for _ in range(1 + REPEATS):  # the first loads the kernels
        shutil.rmtree(folder / "model", ignore_errors=True)
        started = time.process_time()
        model = train(folder / "rows.parquet", folder / "model", horizon=split.horizon, quiet=True, **COLUMNS)
        runs.append((time.process_time() - started) / count)
    stages = {stage: seconds / count for stage, seconds in model.info["timings"]["cpu_seconds_by_stage"].items()}
    return float(np.median(runs[1:])), stages | {"other": runs[-1] - sum(stages.values())}, model.forecast()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--peers", nargs="*", default=list(SAMPLES), help="the ones to run; with no names, only we are timed"
    )
    samples = {peer: SAMPLES[peer] for peer in parser.parse_args().peers}
    rows, stages = [["Set", "Forecaster", "CPU ms a series", "Times ours", "MASE", "Ours on those series"]], {}
    for name, copies in COPIES.items():
        split = Split.load(name)
        with tempfile.TemporaryDirectory() as folder:
            ours, stages[name], forecast = time_ours(split, copies, Path(folder))
        rows.append([name, "**arimaplus-ray**", f"**{1e3 * ours:.3f}**", "1", f"{split.mase(forecast):.3f}", ""])
        for peer, (seconds, theirs) in run_peers(split, index()[name]["frequency"], samples).items():
            sample = split.sample(samples[peer])
            rows.append(
                [
                    name,
                    peer,
                    f"{1e3 * seconds:.1f}",
                    f"{seconds / ours:.1f}",
                    f"{sample.mase(theirs):.3f}",
                    f"{sample.mase(forecast):.3f}",
                ]
            )
    print_table(rows)
    names = list(next(iter(stages.values())))
    print_table(
        [
            ["CPU µs a series", *stages],
            *([stage, *(f"{1e6 * each[stage]:.0f}" for each in stages.values())] for stage in names),
        ]
    )


if __name__ == "__main__":
    main()

"""Series with known contents, and ways to run the product as a user does."""

import contextlib
import re
import shutil
import subprocess
import sys
from pathlib import Path

import click
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from arimaplus_ray.cli import main
from loadtest.monash import DATA

REPOSITORY = Path(__file__).parents[1]
COLUMNS = {"timestamp_col": "ts", "data_col": "y", "id_cols": ["id"], "quiet": True}
FLAGS = ["--timestamp-col", "ts", "--data-col", "y", "--id-cols", "id"]
WEEK = np.array([3.0, 5.0, 4.0, 2.0, 6.0, -9.0, -11.0])
both_presets = pytest.mark.parametrize("preset", ["auto", "paper"])


def series(values, freq="D", start="2020-01-06", **more):
    return pd.DataFrame(
        {"ts": pd.date_range(start, periods=len(values), freq=freq), "y": np.asarray(values, float), **more}
    )


def panel(rows, freq="D", start="2020-01-06"):
    """Return a long frame with a series for each row of a matrix."""
    count, length = np.shape(rows)
    times = pd.date_range(start, periods=length, freq=freq)
    return pd.DataFrame(
        {"id": np.repeat([f"s{i:04d}" for i in range(count)], length), "ts": np.tile(times, count), "y": np.ravel(rows)}
    )


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def weekly(length):
    return np.resize(WEEK, length)


def shops(count=6, length=120, seed=0):
    return panel(50 + 10 * np.arange(count)[:, None] + weekly(length) + noise(count, length, seed=seed))


def program(name):
    if not (path := shutil.which(name)):
        pytest.skip(f"needs the program {name}; `make programs servers` installs it")
    return path


def real_data(path):
    if not (DATA / path).exists():
        pytest.skip(f"needs the public data file {path}; see docs/benchmarks.md")
    return DATA / path


def component_sum(explained):
    names = [
        name
        for name in explained.columns
        if name in ("trend", "holiday_effect", "spikes_and_dips", "step_changes", "reconciliation", "residual")
        or name.startswith(("seasonal_", "attribution_"))
    ]
    return explained[names].sum(axis=1)


def assert_same_answers(one, other, methods=("explain_forecast", "arima_evaluate", "arima_coefficients"), exact=True):
    for method in methods:
        pd.testing.assert_frame_equal(getattr(one, method)(), getattr(other, method)(), check_exact=exact)


def run_python(code, *arguments, **settings):
    done = subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)], capture_output=True, text=True, timeout=300, **settings
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def run_command(*arguments, cwd=".", input=None):
    """Run a command in this process, which saves the seconds that a new one spends on imports."""
    words = [str(argument) for argument in arguments]
    command = click.Command("main", callback=lambda: main(words))
    with contextlib.chdir(cwd):
        done = CliRunner().invoke(command, [], input, catch_exceptions=False)
    return subprocess.CompletedProcess(words, done.exit_code, done.stdout, done.stderr)


def run_process(*arguments, **settings):
    """Run a command in a process of its own."""
    return subprocess.run(
        [sys.executable, "-m", "arimaplus_ray", *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=300,
        **settings,
    )


def manual_blocks(page):
    """Return a page's runnable examples, each as its language and its text."""
    return re.findall(r"```(python|sh)\n(.*?)```", page.read_text(), re.DOTALL)

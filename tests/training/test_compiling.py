"""Each kernel is compiled when a job first needs it, and `arimaplus compile` leaves none for later."""

import os
import subprocess
import sys

import numpy as np

from arimaplus_ray.kernels.jit import kernel
from tests.helpers import run_python, shops

LOADED = """
import sys
def loaded():
    from arimaplus_ray.kernels.jit import _Kernel
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("arimaplus_ray.")]
    kernels = {each for module in modules for each in vars(module).values() if isinstance(each, _Kernel)}
    return {(each.py_func.__name__, str(types)) for each in kernels for types in each.signatures}
"""


def test_the_helper_compiles_only_what_a_job_would_with_the_same_types():
    code = """
from arimaplus_ray.training.shard import compiling, warm_up
warm_up.compile_usual()
usual = loaded()
assert {each.py_func.__name__ for each in compiling.USUAL} <= {name for name, _ in usual}
warm_up.compile_all()
before = loaded()
compiling.compile_later_stages()
print(loaded() - before)
"""
    assert run_python(LOADED + code).strip() == "set()"


def test_the_compile_command_leaves_nothing_for_a_job_to_compile():
    code = """
import numpy as np, pandas as pd
from arimaplus_ray import train
from arimaplus_ray.cli.compile import compile_kernels
compile_kernels.callback()
before, rng = loaded(), np.random.default_rng(0)
for frequency, size in (("MS", 70), ("W", 170), ("D", 800), ("B", 300), ("h", 900), ("SMS", 90)):
    t, times = np.arange(size), pd.date_range("2018-01-01", periods=size, freq=frequency)
    shapes = [50 + 9 * np.sin(t) + 30 * (t > 40), 9 * (t % 11 == 0), 20.0 * (t < size - 20), np.exp(t / size) * (t % 7)]
    frames = [pd.DataFrame({"id": at, "ts": times, "y": rng.poisson(each)}) for at, each in enumerate(shapes)]
    rows = pd.concat([*frames, frames[0].assign(id=9)[-9:]]).sample(frac=0.99, random_state=0)
    rows["price"] = rng.normal(size=len(rows))
    for options in ({}, {"preset": "paper"}, {"feature_cols": ["price"], "hierarchy_cols": ["id"]}):
        options["holiday_region"] = "US" if frequency in "DW" else None
        train(rows, timestamp_col="ts", data_col="y", id_cols=["id"], horizon=9, quiet=True, **options)
print(loaded() - before)
"""
    assert run_python(LOADED + code).strip() == "set()"


def test_a_first_job_shows_its_progress_and_compiles_no_more_than_it_needs(fit, tmp_path):
    """Only two kernels are made to look new, as compiling all of them would take a minute."""
    fit(shops())
    shops().to_csv(tmp_path / "rows.csv", index=False)
    code = """
import pathlib
from arimaplus_ray import train
from arimaplus_ray.stages.outliers.spikes import find_spikes
from arimaplus_ray.stages.profiles.forecast import forecast_by_profiles
for each in (find_spikes, forecast_by_profiles):
    each.marker = pathlib.Path(each.py_func.__name__)
train("rows.csv", id_cols=["id"], preset="paper")
"""
    command = [sys.executable, "-c", LOADED + code]
    first, second = (
        subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True) for _ in range(2)
    )
    assert "Compiling" in first.stderr
    assert "Compiling" not in second.stderr
    assert {"find_spikes", "forecast_by_profiles"} & set(os.listdir(tmp_path)) == {"find_spikes"}


def test_a_constant_index_still_counts_from_the_end():
    @kernel
    def corners(table, row):
        return table[-1, -1] + table[row, -2] + table[row][-1] + table[row, row]

    assert corners(np.arange(9.0).reshape(3, 3), 1) == 8 + 4 + 5 + 4

"""Each kernel is compiled when a job first needs it, and `arimaplus compile` leaves none for later."""

import os
import shutil
import subprocess
import sys

import pytest

from arimaplus_ray.kernels.cache import cache_root
from tests.helpers import run_python, shops

pytestmark = pytest.mark.slow

LOADED = """
import sys
def loaded():
    from arimaplus_ray.kernels.jit import Kernel
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("arimaplus_ray.")]
    kernels = {each for module in modules for each in vars(module).values() if isinstance(each, Kernel)}
    ready = [each for each in kernels if each.compiled]
    return {(each.function.__name__, str(types)) for each in ready for types in each.compiled.signatures}
"""


def test_the_helper_compiles_only_what_a_job_would_with_the_same_types():
    code = """
from arimaplus_ray.training.shard import compiling, warm_up
warm_up.compile_usual()
usual = loaded()
assert {each.function.__name__ for each in compiling.USUAL} <= {name for name, _ in usual}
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
    """Only two kernels are taken out of a copy of the cache, as compiling all of them would take a minute."""
    fit(shops())
    shops().to_csv(tmp_path / "rows.csv", index=False)
    cache = shutil.copytree(cache_root(), tmp_path / "arimaplus")
    needed, unneeded = "*/merge_rows-*/filled", "*/forecast_by_profiles-*/filled"
    for marker in [*cache.glob(needed), *cache.glob(unneeded)]:
        shutil.rmtree(marker.parent)
    command = [sys.executable, "-m", "arimaplus_ray", "forecast", "rows.csv", "--preset", "paper"]
    settings = {"cwd": tmp_path, "env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "text": True}
    first, second = (subprocess.run(command, capture_output=True, check=True, **settings) for _ in range(2))
    assert "Compiling" in first.stderr
    assert "Compiling" not in second.stderr
    assert (len(list(cache.glob(needed))), list(cache.glob(unneeded))) == (1, [])

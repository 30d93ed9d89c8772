"""With nothing in the cache, small work is interpreted, and the rest is compiled."""

import os
import time

import numpy as np
import pandas as pd
import pytest

from arimaplus_ray import backtest, train
from arimaplus_ray.kernels import cache, jit
from tests.helpers import COLUMNS, REPOSITORY, run_python, shops

SALES = REPOSITORY / "examples" / "sales.csv"


def add_one(values, repeats):
    for _ in range(repeats):
        increment(values)
    return values[0]


@jit.kernel
def increment(values):
    for t in range(values.size):
        values[t] += 1.0


def whole_ratio(values, divisor):
    values[0] += 1.0
    return values.size / divisor


@pytest.fixture
def cold(monkeypatch, tmp_path):
    """Return the allowance of a new process on a new machine."""
    monkeypatch.delenv("ARIMAPLUS_KERNELS")
    monkeypatch.setattr(jit, "allowance", jit.Allowance())
    monkeypatch.setattr(cache, "cache_root", lambda: tmp_path / "new")
    monkeypatch.setattr(cache, "_trusted_roots", lambda: [tmp_path / "image", tmp_path / "new"])
    return jit.allowance


def test_a_newcomer_s_forecast_monitor_and_query_never_import_the_compiler(tmp_path):
    code = """
import sys
from arimaplus_ray import run_sql, train
model = train(sys.argv[1], horizon=3)
model.forecast().to_parquet("forecast.parquet")
alerts = model.monitor().observe([{"store": "north", "month": "2026-01-01", "units": 9000}])
rows = run_sql(f"SELECT * FROM ML.TREND(TABLE `{sys.argv[1]}`, data_col => 'units', timestamp_col => 'month', "
               "id_cols => ['store'])")
print(alerts.is_alert[0], len(rows), "numba" in sys.modules)
"""
    settings = {name: value for name, value in os.environ.items() if name != "ARIMAPLUS_KERNELS"}
    printed = run_python(code, SALES, cwd=tmp_path, env=settings | {"NUMBA_CACHE_DIR": str(tmp_path)})
    assert printed.split() == ["True", "216", "False"]
    compiled = train(SALES, horizon=3, quiet=True).forecast()
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "forecast.parquet"), compiled, rtol=1e-7)


def test_a_kernel_is_interpreted_until_large_work_is_announced(cold):
    kernel = jit.kernel(add_one)
    cold.expect(1000)
    assert (kernel(np.zeros(10), 3), jit.is_compiled(kernel)) == (3, False)
    cold.expect(10**6)
    assert (kernel(np.zeros(10), 3), jit.is_compiled(kernel)) == (3, True)


def test_a_job_is_as_large_as_the_history_that_it_fits(fit, monkeypatch):
    def is_small(job):
        monkeypatch.setattr(jit.allowance, "seconds", 1e9)
        job()
        return jit.allowance.seconds > 0

    large = fit(shops(60, 1000), horizon=2)
    assert is_small(lambda: train(shops(70, 14), horizon=1000, **COLUMNS))
    assert is_small(lambda: backtest(shops(10, 500), horizon=7, windows=2, **COLUMNS))
    assert is_small(lambda: large.monitor().observe(shops(1, 1001)[-1:]))
    assert not is_small(lambda: train(shops(30, 1000), **COLUMNS))
    assert not is_small(lambda: backtest(shops(10, 500), horizon=7, windows=8, **COLUMNS))
    assert not is_small(lambda: large.monitor().observe(shops(60, 1001)[1000::1001]))


def test_a_process_that_keeps_working_compiles_once_it_has_spent_its_allowance(cold, monkeypatch):
    ticks = iter(range(10**6))
    monkeypatch.setattr(time, "thread_time", lambda: 1.5 * next(ticks))  # so that each call lasts 1.5 s
    kernel, calls = jit.kernel(add_one), 0
    while not jit.is_compiled(kernel):
        assert kernel(np.zeros(3), 1) == 1
        calls += 1
    assert calls == pytest.approx(jit.Allowance().seconds / 1.5, abs=2)


def test_a_call_that_outlasts_the_allowance_is_undone_and_compiled(cold):
    cold.seconds, kernel, values = 0.05, jit.kernel(add_one), np.zeros(2)
    assert kernel(values, 10**8) == 10**8
    assert (values.tolist(), jit.is_compiled(kernel)) == ([10**8] * 2, True)


def test_arithmetic_that_only_python_refuses_is_undone_and_compiled(cold):
    kernel, values = jit.kernel(whole_ratio), np.zeros(2)
    assert (kernel(values, 0), values.tolist()) == (np.inf, [1, 0])


def test_a_warm_cache_that_is_read_only_is_used_and_not_written_to(cold, monkeypatch, tmp_path):
    cold.expect(np.inf)
    with monkeypatch.context() as building:
        building.setattr(cache, "cache_root", lambda: tmp_path / "image")
        jit.kernel(add_one)(np.zeros(1), 1)

    def written():
        return {file: file.stat().st_mtime_ns for file in (tmp_path / "image").rglob("*")}

    before, kernel = written(), jit.kernel(add_one)
    assert kernel(np.zeros(1), 2) == 2
    assert (len(kernel.compiled.stats.cache_hits), len(kernel.compiled.stats.cache_misses)) == (1, 0)
    assert written() == before

"""A container's limits, and systems without POSIX's calls."""

from pathlib import Path

import psutil
import pytest

from arimaplus_ray.engines import cluster, limits
from arimaplus_ray.engines.cluster import private_home
from arimaplus_ray.engines.launcher import wants_ray
from tests.helpers import run_python, shops

SMALL = 1 << 29


@pytest.fixture
def container(tmp_path, monkeypatch):
    def enter(membership, files):
        for name, text in {"membership": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(limits, "CGROUPS", tmp_path)
    monkeypatch.setattr(limits, "MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr("os.sched_getaffinity", lambda process: range(64))
    monkeypatch.delenv("RAY_ADDRESS", raising=False)
    return enter


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/", {"cpu.max": "250000 100000", "memory.max": SMALL}),
        ("0::/pod/box", {"pod/cpu.max": "300 100", "pod/box/cpu.max": "max 100", "pod/memory.max": SMALL}),
        (
            "4:cpu,cpuacct:/docker/abc\n3:memory:/docker/abc",
            {
                "cpu,cpuacct/cpu.cfs_quota_us": 300,
                "cpu,cpuacct/cpu.cfs_period_us": 100,
                "memory/memory.limit_in_bytes": SMALL,
            },
        ),
    ],
    ids=["version 2", "set on a parent", "version 1"],
)
def test_a_container_s_limits_size_the_engines(container, membership, files):
    container(membership, files)
    assert (limits.usable_cpus(), limits.usable_memory()) == (3, SMALL)
    assert wants_ray("auto", SMALL / 50, None)
    assert sum(cluster._memory_settings().values()) == SMALL


def test_without_limits_the_machine_s_size_holds(container):
    container(
        "0::/\n1:cpu:/",
        {"cpu.max": "max 100000", "memory.max": "max", "cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100},
    )
    assert (limits.usable_cpus(), limits.usable_memory()) == (64, psutil.virtual_memory().total)
    assert cluster._memory_settings() == {}


@pytest.mark.slow
def test_training_and_reading_in_process_need_no_posix_call(fit, tmp_path):
    shops().to_csv(tmp_path / "rows.csv", index=False)
    fit(shops())  # so that the kernels are compiled
    code = """
import os, signal, sys
import filelock, fsspec, numba, pandas, psutil, pyarrow, scipy.special, rich.console
for name in ("sysconf", "getuid", "sched_getaffinity"):
    delattr(os, name)
del signal.SIGPIPE
sys.modules.update(fcntl=None, resource=None)
from arimaplus_ray import Model, train
train(sys.argv[1], sys.argv[2], id_cols=["id"], horizon=2, quiet=True)
print(len(Model.load(sys.argv[2]).forecast()))
"""
    assert run_python(code, tmp_path / "rows.csv", tmp_path / "m").split() == ["12"]


def test_ray_s_private_home_keeps_the_user_signed_in(tmp_path, monkeypatch):
    for folder in (".aws", ".config/gcloud"):
        (tmp_path / "user" / folder).mkdir(parents=True)
        (tmp_path / "user" / folder / "credentials").write_text(folder)
    monkeypatch.setenv("HOME", str(tmp_path / "user"))
    home = Path(private_home(tmp_path)["HOME"])
    assert [(home / folder / "credentials").read_text() for folder in (".aws", ".config/gcloud")] == [
        ".aws",
        ".config/gcloud",
    ]

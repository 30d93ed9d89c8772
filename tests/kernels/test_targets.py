"""Kernels work on a numba that was never tested, and are compiled for no more than the processor has."""

import os
import platform

import pytest
from llvmlite import binding

from arimaplus_ray.kernels.processor import _X86_V3, baseline
from tests.helpers import run_python

PROGRAM = """
import sys
import numpy as np
from arimaplus_ray.kernels.numerics import magnitude
assert magnitude(np.arange(-30.0, 11.0)) == 30
import numba
print("arimaplus_ray.kernels.shortcuts" in sys.modules, numba.config.CPU_NAME, magnitude.cache.folder.name)
"""


def compiled_with(folder, before="", **settings):
    settings = {"NUMBA_CACHE_DIR": str(folder), "ARIMAPLUS_KERNELS": "compiled"} | settings
    return run_python(before + PROGRAM, env=os.environ | settings).split()


@pytest.mark.slow
def test_an_untested_numba_never_meets_the_shortcuts_nor_their_machine_code(tmp_path):
    tested = compiled_with(tmp_path)
    later = compiled_with(tmp_path, "import numba; numba.__version__ = '0.999.0'")
    assert later[0] == "False"
    assert later[2] != tested[2]


@pytest.mark.slow
def test_a_portable_cache_is_for_this_machine_s_own_baseline(tmp_path):
    own = baseline(platform.machine(), binding.get_host_cpu_features())
    _, target, folder = compiled_with(tmp_path, ARIMAPLUS_PORTABLE="1")
    assert (target, folder.rpartition("-")[0]) == (own, f"magnitude-{own}")


def test_a_baseline_has_no_instruction_that_the_processor_lacks():
    modern = dict.fromkeys(_X86_V3.split(), True)
    assert baseline("x86_64", modern) == "x86-64-v3"
    assert {baseline("x86_64", modern | {name: False}) for name in modern} == {"x86-64"}
    assert baseline("aarch64", {"neon": True}) == "generic"
    if platform.machine() == "x86_64":  # a misspelt name would silently cost every machine its AVX2
        assert modern.keys() <= binding.get_host_cpu_features().keys()

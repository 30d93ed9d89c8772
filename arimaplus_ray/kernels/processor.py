"""Which kind of processor the kernels are compiled for."""

import os
import platform
import sys

PORTABLE_VARIABLE = "ARIMAPLUS_PORTABLE"
# What the level x86-64-v3 adds to the first, in LLVM's names. Servers have had it since about 2015.
_X86_V3 = "avx avx2 bmi bmi2 cx16 f16c fma lzcnt movbe popcnt sahf sse3 sse4.1 sse4.2 ssse3 xsave"


def baseline(machine: str, features: dict[str, bool]) -> str:
    """Return LLVM's name for a common kind of processor, all of whose instructions this one has."""
    if machine.lower() not in ("x86_64", "amd64"):
        return "generic"
    return "x86-64-v3" if all(features.get(name) for name in _X86_V3.split()) else "x86-64"


def choose_target() -> None:
    """Compile for this very processor; or, if asked, for its `baseline`, so that one cache serves many models.

    Each machine works out its own baseline. One that lacks the builder's thus compiles again, and does not crash.
    """
    is_settled = "numba" in sys.modules or "NUMBA_CPU_NAME" in os.environ
    if os.environ.get(PORTABLE_VARIABLE) == "1" and not is_settled:
        from llvmlite import binding

        name = baseline(platform.machine(), binding.get_host_cpu_features())
        os.environ.update(NUMBA_CPU_NAME=name, NUMBA_CPU_FEATURES="")

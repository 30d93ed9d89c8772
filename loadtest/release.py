"""The last release, unpacked from this repository's history, to be measured beside today's code."""

import os
import subprocess
from pathlib import Path

COMMIT = "40f110b"
ROOT = Path(__file__).resolve().parents[1]


def release_environment() -> dict[str, str]:
    """Return an environment in which `python -P` imports the release. Its kernels stay compiled between runs."""
    folder = ROOT / f".venv-release-{COMMIT}"
    if not (folder / "registry").exists():
        folder.mkdir(exist_ok=True)
        archive = ["git", "-C", str(ROOT), "archive", COMMIT, "arimaplus_ray", "registry"]
        subprocess.run(["tar", "-x", "-C", folder], input=subprocess.check_output(archive), check=True)
    return os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), str(folder / "registry")])}

"""Run other forecasters in an environment of their own, since statsforecast needs an older pandas."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from .monash import Split

_HERE = Path(__file__).parent
ENVIRONMENT = Path(os.environ.get("ARIMAPLUS_PEERS", _HERE.parent / ".venv-peers"))
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS", "RAYON_NUM_THREADS"), "1")


def _python() -> Path:
    if not (ENVIRONMENT / "installed").exists():
        print(f"Installing the peers into {ENVIRONMENT}", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", ENVIRONMENT], check=True)
        subprocess.run(
            [ENVIRONMENT / "bin" / "python", "-m", "pip", "install", "-q", "-r", _HERE / "peers.txt"], check=True
        )
        (ENVIRONMENT / "installed").touch()
    return ENVIRONMENT / "bin" / "python"


def run_peers(
    split: Split, frequency: str, samples: dict[str, int], intervals: bool = False
) -> dict[str, tuple[float, pd.DataFrame]]:
    """Return each peer's CPU seconds a series, and its forecasts for `split.sample` of the given size."""
    results = {}
    with tempfile.TemporaryDirectory() as folder:
        for peer, size in samples.items():
            sample = split.sample(size)
            sample.train.to_parquet(f"{folder}/train.parquet")
            sample.test[["series_id", "ts"]].to_parquet(f"{folder}/future.parquet")
            command = [
                _python(),
                _HERE / "peer_worker.py",
                folder,
                peer,
                frequency,
                *(["intervals"] if intervals else []),
            ]
            done = subprocess.run(command, env=os.environ | _ONE_THREAD, capture_output=True, text=True)
            if done.returncode:
                raise RuntimeError(f"{peer} failed:\n{done.stderr[-2000:]}")
            results[peer] = json.loads(done.stdout.splitlines()[-1]), pd.read_parquet(f"{folder}/forecast.parquet")
    return results

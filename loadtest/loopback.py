"""Keep Ray and S3 clients on this machine, in tests and benchmarks. Call `confine` before importing Ray."""

import atexit
import contextlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from arimaplus_ray.engines.cluster import QUIET_SETTINGS


def confine() -> None:
    """Give this process and its children a scratch home, quiet Ray settings and dummy AWS credentials."""
    home = Path(tempfile.mkdtemp(prefix="arimaplus-home-"))
    atexit.register(shutil.rmtree, home, ignore_errors=True)
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")  # or a Ray head probes the cloud metadata addresses
    for name in [name for name in os.environ if name.startswith(("AWS_", "RAY_ADDRESS", "PYTHONDONTWRITEBYTECODE"))]:
        del os.environ[name]
    os.environ.update(
        QUIET_SETTINGS,
        HOME=str(home),
        PATH=os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]]),
        AWS_EC2_METADATA_DISABLED="true",
        AWS_ACCESS_KEY_ID="test",
        AWS_SECRET_ACCESS_KEY="testtest",
        AWS_DEFAULT_REGION="us-east-1",
        AWS_ENDPOINT_URL=f"http://127.0.0.1:{free_port()}",
    )


def free_port() -> int:
    """Return a loopback port that nothing listens on."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def listening(port: int) -> bool:
    """Tell whether a loopback port accepts connections."""
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_until(condition: Callable[[], Any], seconds: float = 90.0, pause: float = 0.1) -> Any:
    """Return the first true result of `condition`, or fail after `seconds`."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"Still waiting after {seconds} s")
        time.sleep(pause)
    return result


@contextlib.contextmanager
def running(command: Sequence[object], **settings: Any) -> Iterator[subprocess.Popen]:
    """Run a command in its own process group, and end that group afterwards."""
    process = subprocess.Popen([str(word) for word in command], start_new_session=True, **settings)
    try:
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError, subprocess.TimeoutExpired):
            process.terminate()
            process.wait(40)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@contextlib.contextmanager
def s3_server(bucket: str = "bucket") -> Iterator[str]:
    """Run moto where `AWS_ENDPOINT_URL` points, and yield the URL of an empty bucket."""
    import s3fs

    port = int(os.environ["AWS_ENDPOINT_URL"].rpartition(":")[2])
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port]
    with running(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL):
        wait_until(lambda: listening(port))
        s3fs.S3FileSystem(skip_instance_cache=True).mkdir(bucket)
        yield f"s3://{bucket}"
